//! A vector of `f32` or `f64` with ordinary operators.

use std::fmt::Debug;
use std::ops::{Add, Div, Mul, Sub};

use pulp::bytemuck::{self, Pod};

use super::Isa;

/// `f32` or `f64`, with the operations on vectors of it. Kernels use them through [`Pack`].
pub(crate) trait Real: Pod + Debug + Send + Sync {
    type Vector<S: Isa>: Pod;

    fn nearest(value: f64) -> Self;
    fn add_to<S: Isa>(simd: S, sums: &mut [f64], terms: Self::Vector<S>);
    fn splat<S: Isa>(self, simd: S) -> Self::Vector<S>;
    fn fetch<'a, S: Isa>(simd: S, record: impl Fn(usize) -> &'a [Self; 4]) -> [Self::Vector<S>; 4];
    fn transpose<S: Isa>(simd: S, fetched: [Self::Vector<S>; 4]) -> [Self::Vector<S>; 4];
    fn interleave<S: Isa>(simd: S, vectors: [Self::Vector<S>; 2]) -> [Self::Vector<S>; 2];
    fn min<S: Isa>(simd: S, operands: [Self::Vector<S>; 2]) -> Self::Vector<S>;
    fn max<S: Isa>(simd: S, operands: [Self::Vector<S>; 2]) -> Self::Vector<S>;
    fn add<S: Isa>(simd: S, operands: [Self::Vector<S>; 2]) -> Self::Vector<S>;
    fn sub<S: Isa>(simd: S, operands: [Self::Vector<S>; 2]) -> Self::Vector<S>;
    fn mul<S: Isa>(simd: S, operands: [Self::Vector<S>; 2]) -> Self::Vector<S>;
    fn div<S: Isa>(simd: S, operands: [Self::Vector<S>; 2]) -> Self::Vector<S>;
    fn mul_add<S: Isa>(simd: S, operands: [Self::Vector<S>; 3]) -> Self::Vector<S>;
    fn where_less<S: Isa>(simd: S, operands: [Self::Vector<S>; 3]) -> Self::Vector<S>;
}

macro_rules! real {
    ($real:ty, $vector:ident, $splat:ident, $mul_add:ident, $where_less:ident, $add_to:path,
     $fetch:ident, $transpose:ident, $interleave:ident, $($name:ident = $binary:ident),*) => {
        impl Real for $real {
            type Vector<S: Isa> = S::$vector;

            #[inline(always)]
            fn nearest(value: f64) -> Self {
                value as $real
            }

            #[inline(always)]
            fn add_to<S: Isa>(simd: S, sums: &mut [f64], terms: S::$vector) {
                $add_to(simd, sums, terms);
            }

            #[inline(always)]
            fn splat<S: Isa>(self, simd: S) -> S::$vector {
                simd.$splat(self)
            }

            #[inline(always)]
            fn fetch<'a, S: Isa>(simd: S, record: impl Fn(usize) -> &'a [Self; 4]) -> [S::$vector; 4] {
                simd.$fetch(record)
            }

            #[inline(always)]
            fn transpose<S: Isa>(simd: S, fetched: [S::$vector; 4]) -> [S::$vector; 4] {
                simd.$transpose(fetched)
            }

            #[inline(always)]
            fn interleave<S: Isa>(simd: S, vectors: [S::$vector; 2]) -> [S::$vector; 2] {
                simd.$interleave(vectors)
            }

            $(#[inline(always)]
            fn $name<S: Isa>(simd: S, [a, b]: [S::$vector; 2]) -> S::$vector {
                simd.$binary(a, b)
            })*

            #[inline(always)]
            fn mul_add<S: Isa>(simd: S, [a, b, c]: [S::$vector; 3]) -> S::$vector {
                simd.$mul_add(a, b, c)
            }

            #[inline(always)]
            fn where_less<S: Isa>(simd: S, operands: [S::$vector; 3]) -> S::$vector {
                simd.$where_less(operands)
            }
        }
    };
}

real! {
    f32, f32s, splat_f32s, mul_add_e_f32s, where_less_f32, Isa::add_widened,
    fetch_f32, transpose_f32, interleave_f32,
    add = add_f32s, sub = sub_f32s, mul = mul_f32s, div = div_f32s, min = min_f32s, max = max_f32s
}
real! {
    f64, f64s, splat_f64s, mul_add_e_f64s, where_less_f64, add_in_place,
    fetch_f64, transpose_f64, interleave_f64,
    add = add_f64s, sub = sub_f64s, mul = mul_f64s, div = div_f64s, min = min_f64s, max = max_f64s
}

#[inline(always)]
fn add_in_place<S: Isa>(simd: S, sums: &mut [f64], terms: S::f64s) {
    (Pack::load(simd, sums) + Pack::<S, f64> { simd, vector: terms }).store(sums);
}

/// One register of `T` on the path `S`.
#[derive(Clone, Copy)]
pub(crate) struct Pack<S: Isa, T: Real> {
    simd: S,
    pub(crate) vector: T::Vector<S>,
}

impl<S: Isa, T: Real> Pack<S, T> {
    pub(crate) const LANES: usize = size_of::<T::Vector<S>>() / size_of::<T>();

    #[inline(always)]
    fn with(self, vector: T::Vector<S>) -> Self {
        Self { simd: self.simd, vector }
    }

    #[inline(always)]
    pub(crate) fn splat(simd: S, value: T) -> Self {
        Self { simd, vector: value.splat(simd) }
    }

    /// The first [`LANES`](Self::LANES) of `values`.
    #[inline(always)]
    pub(crate) fn load(simd: S, values: &[T]) -> Self {
        Self { simd, vector: bytemuck::pod_read_unaligned(bytemuck::cast_slice(&values[..Self::LANES])) }
    }

    /// The four fields of `record(lane)`, for every lane.
    #[inline(always)]
    pub(crate) fn gather<'a>(simd: S, record: impl Fn(usize) -> &'a [T; 4]) -> [Self; 4] {
        Fetched::new(simd, record).fields()
    }

    /// The reverse of [`gather`](Self::gather): overwrites the first [`LANES`](Self::LANES) of `records`.
    #[inline(always)]
    pub(crate) fn scatter([a, b, c, d]: [Self; 4], records: &mut [[T; 4]]) {
        let even = T::interleave(a.simd, [a.vector, c.vector]);
        let odd = T::interleave(a.simd, [b.vector, d.vector]);
        for half in 0..2 {
            let [front, back] = T::interleave(a.simd, [even[half], odd[half]]);
            a.with(front).store(&mut records.as_flattened_mut()[2 * half * Self::LANES..]);
            a.with(back).store(&mut records.as_flattened_mut()[(2 * half + 1) * Self::LANES..]);
        }
    }

    /// The lesser of each lane. Paths differ if one is not a number.
    #[inline(always)]
    pub(crate) fn min(self, other: Self) -> Self {
        self.with(T::min(self.simd, [self.vector, other.vector]))
    }

    /// The greater of each lane. Paths differ if one is not a number.
    #[inline(always)]
    pub(crate) fn max(self, other: Self) -> Self {
        self.with(T::max(self.simd, [self.vector, other.vector]))
    }

    #[inline(always)]
    pub(crate) fn lanes(&self) -> &[T] {
        bytemuck::cast_slice(std::slice::from_ref(&self.vector))
    }

    /// Overwrites the first [`LANES`](Self::LANES) of `values`.
    #[inline(always)]
    pub(crate) fn store(self, values: &mut [T]) {
        values[..Self::LANES].copy_from_slice(self.lanes());
    }

    /// Adds each lane to one of the first [`LANES`](Self::LANES) of `sums`.
    #[inline(always)]
    pub(crate) fn add_to(self, sums: &mut [f64]) {
        T::add_to(self.simd, sums, self.vector);
    }

    /// `self * factor + term`, rounded once where the path can.
    #[inline(always)]
    pub(crate) fn mul_add(self, factor: Self, term: Self) -> Self {
        self.with(T::mul_add(self.simd, [self.vector, factor.vector, term.vector]))
    }

    /// `self` in the lanes where `a < b`, and zero in the others.
    #[inline(always)]
    pub(crate) fn where_less(self, a: Self, b: Self) -> Self {
        self.with(T::where_less(self.simd, [self.vector, a.vector, b.vector]))
    }
}

/// The first half of [`Pack::gather`]: records that have been loaded. A loop can leave the second to its next turn.
#[derive(Clone, Copy)]
pub(crate) struct Fetched<S: Isa, T: Real> {
    simd: S,
    vectors: [T::Vector<S>; 4],
}

impl<S: Isa, T: Real> Fetched<S, T> {
    #[inline(always)]
    pub(crate) fn new<'a>(simd: S, record: impl Fn(usize) -> &'a [T; 4]) -> Self {
        Self { simd, vectors: T::fetch(simd, record) }
    }

    /// Records with `value` in every field.
    #[inline(always)]
    pub(crate) fn splat(simd: S, value: T) -> Self {
        Self { simd, vectors: [value.splat(simd); 4] }
    }

    #[inline(always)]
    pub(crate) fn fields(self) -> [Pack<S, T>; 4] {
        let [a, b, c, d] = T::transpose(self.simd, self.vectors);
        let first = Pack { simd: self.simd, vector: a };
        [first, first.with(b), first.with(c), first.with(d)]
    }
}

impl<S: Isa> Pack<S, f64> {
    #[inline(always)]
    pub(crate) fn sqrt(self) -> Self {
        self.with(self.simd.sqrt_f64s(self.vector))
    }
}

impl<S: Isa> Pack<S, f32> {
    #[inline(always)]
    pub(crate) fn from_bits(simd: S, bits: S::u32s) -> Self {
        Self { simd, vector: bytemuck::cast(bits) }
    }

    /// The wrapping difference of lanes whose bits are integers, as a signed number.
    #[inline(always)]
    pub(crate) fn integer_difference(self, other: Self) -> Self {
        let difference = self.simd.sub_u32s(bytemuck::cast(self.vector), bytemuck::cast(other.vector));
        self.with(self.simd.signed_to_f32(difference))
    }
}

macro_rules! operators {
    ($($operator:ident $method:ident),*) => {$(
        impl<S: Isa, T: Real> $operator for Pack<S, T> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                self.with(T::$method(self.simd, [self.vector, other.vector]))
            }
        }
    )*};
}

operators!(Add add, Sub sub, Mul mul, Div div);
