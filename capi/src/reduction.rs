//! Results of tiles, as plain bytes, and how they are combined.

use std::ffi::{c_int, c_void};
use std::mem::MaybeUninit;
use std::ptr;

use crate::callback::Context;
use crate::status::{Failure, Status, required};

/// Makes `left` the combination of `left` and `right`, which come from neighbouring tiles in that order. It runs on
/// any worker, several at a time. It returns 0, or anything else to fail the call.
pub type Combine = Option<
    unsafe extern "C-unwind" fn(context: *mut c_void, left: *mut c_void, right: *const c_void) -> c_int,
>;

/// How the tiles' results become one. A call copies this when it starts.
///
/// Neighbouring tiles are combined, then neighbouring pairs, and so on. So the result has the same bits at any number
/// of workers, and `combine` need not be commutative. Results are moved as plain bytes, and are aligned for any type
/// of their size, up to 64 bytes.
#[repr(C)]
#[derive(Clone, Copy, Debug)]
pub struct Reduction {
    /// The bytes in a result. At least 1.
    pub size: usize,
    /// What each tile's result starts as. Null means all bytes zero.
    pub identity: *const c_void,
    /// Your own function, or one such as `phasetree_add_double`.
    pub combine: Combine,
}

/// A `phasetree_combine` for sums of one double.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn phasetree_add_double(
    _context: *mut c_void,
    left: *mut c_void,
    right: *const c_void,
) -> c_int {
    // SAFETY: by the header's contract, both are null or doubles.
    unsafe { combine_doubles(left, right, |left, right| left + right) }
}

/// A `phasetree_combine` for the largest of one double. Like `fmax`, it ignores a NaN.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn phasetree_max_double(
    _context: *mut c_void,
    left: *mut c_void,
    right: *const c_void,
) -> c_int {
    // SAFETY: by the header's contract, both are null or doubles.
    unsafe { combine_doubles(left, right, f64::max) }
}

/// A `phasetree_combine` for the smallest of one double. Like `fmin`, it ignores a NaN.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn phasetree_min_double(
    _context: *mut c_void,
    left: *mut c_void,
    right: *const c_void,
) -> c_int {
    // SAFETY: by the header's contract, both are null or doubles.
    unsafe { combine_doubles(left, right, f64::min) }
}

/// # Safety
/// Each pointer is null or points to a double, and `left` may be written.
#[inline(always)]
unsafe fn combine_doubles(left: *mut c_void, right: *const c_void, combine: fn(f64, f64) -> f64) -> c_int {
    if left.is_null() || right.is_null() {
        return 1;
    }
    let (left, right) = (left.cast::<f64>(), right.cast::<f64>());
    // SAFETY: neither is null, so both point to doubles.
    unsafe { left.write(combine(left.read(), right.read())) };
    0
}

/// Room for one tile's result.
pub(crate) trait Partial: Send + Sized {
    /// At least `size` bytes, all zero.
    fn zeroed(size: usize) -> Self;

    fn address(&mut self) -> *mut c_void;
}

/// A result that fits in a `T`, and so needs no allocation.
#[derive(Clone, Copy)]
pub(crate) struct Inline<T: Copy>(MaybeUninit<T>);

/// It moves in a register: a wider load of what C has just stored would stall.
pub(crate) type Word = Inline<u64>;
pub(crate) type CacheLine = Inline<AlignedBytes>;

#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub(crate) struct AlignedBytes([u8; 64]);

impl<T: Copy + Send> Partial for Inline<T> {
    #[inline]
    fn zeroed(size: usize) -> Self {
        assert!(size <= size_of::<T>());
        Self(MaybeUninit::zeroed())
    }

    #[inline]
    fn address(&mut self) -> *mut c_void {
        self.0.as_mut_ptr().cast()
    }
}

/// A result of any size.
pub(crate) struct Large(Vec<CacheLine>);

impl Partial for Large {
    fn zeroed(size: usize) -> Self {
        let (mut lines, count) = (Vec::new(), size.div_ceil(size_of::<CacheLine>()));
        if lines.try_reserve_exact(count).is_err() {
            Failure::new(Status::PhasetreeErrorSystem, format!("no memory for a result of {size} bytes"))
                .raise();
        }
        lines.resize(count, Inline(MaybeUninit::zeroed()));
        Self(lines)
    }

    fn address(&mut self) -> *mut c_void {
        self.0.as_mut_ptr().cast()
    }
}

/// A [`Reduction`] that has been checked, with its context.
#[derive(Clone, Copy)]
pub(crate) struct Reducer {
    pub(crate) size: usize,
    identity: *const c_void,
    combine: unsafe extern "C-unwind" fn(*mut c_void, *mut c_void, *const c_void) -> c_int,
    /// Whether `combine` is [`phasetree_add_double`], which is then not worth a call.
    is_sum: bool,
    context: Context,
}

// SAFETY: `identity` is only read, and the header says that `combine` runs on any worker.
unsafe impl Sync for Reducer {}

impl Reducer {
    /// # Safety
    /// While the value is used, `identity` is null or holds `size` bytes, and `combine` may be called with `context`.
    #[inline]
    pub(crate) unsafe fn new(reduction: Reduction, context: Context) -> Result<Self, Failure> {
        let Reduction { size, identity, combine } = reduction;
        if size == 0 {
            return Err(Failure::argument("the reduction's `size` must be at least 1 byte"));
        }
        let combine = required(combine, "reduction->combine")?;
        let is_sum = combine as *const () == phasetree_add_double as *const ();
        Ok(Self { size, identity, combine, is_sum, context })
    }

    /// A tile's result before its step.
    #[inline]
    pub(crate) fn identity<P: Partial>(&self) -> P {
        let mut partial = P::zeroed(self.size);
        if !self.identity.is_null() {
            // SAFETY: `new` was promised `size` bytes there, and the new result has room for them.
            unsafe { copy(self.identity, partial.address(), self.size) };
        }
        partial
    }

    #[inline]
    pub(crate) fn combine<P: Partial>(&self, mut left: P, mut right: P) -> P {
        if self.is_sum {
            // SAFETY: every kind of result has room for a double, and is aligned for one.
            unsafe { combine_doubles(left.address(), right.address(), |left, right| left + right) };
            return left;
        }
        // SAFETY: `new` was promised that it may be called, and both results hold `size` bytes.
        let combine = |context| unsafe { (self.combine)(context, left.address(), right.address()) };
        self.context.call_or_raise(combine, || "the reduction's `combine`".into());
        left
    }
}

/// `memcpy`, without a call for the size of a double.
///
/// # Safety
/// Both hold `size` bytes, and do not overlap.
#[inline]
pub(crate) unsafe fn copy(from: *const c_void, to: *mut c_void, size: usize) {
    // SAFETY: both hold `size` bytes, and do not overlap.
    unsafe {
        match size {
            8 => to.cast::<MaybeUninit<[u8; 8]>>().write(from.cast::<MaybeUninit<[u8; 8]>>().read()),
            _ => ptr::copy_nonoverlapping(from.cast::<u8>(), to.cast(), size),
        }
    }
}
