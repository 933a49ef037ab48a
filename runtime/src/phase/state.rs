//! What a run of phases works on.

use std::mem;
use std::ops::{Deref, DerefMut};

use crate::sync::{note_read, note_write};

/// The state of a run started with [`Runtime::over`](crate::Runtime::over): something that every tile
/// reads, and items of which each tile writes its own.
///
/// It comes for [`DoubleBuffer`], and for slices, vectors and arrays, which are updated in place and
/// share `()`. Implement it to give the completion function more to change:
///
/// ```
/// use std::ops::ControlFlow::Continue;
///
/// struct Cooling {
///     rate: f64,
///     cells: Vec<f64>,
/// }
///
/// impl phasetree::State for Cooling {
///     type Shared = f64;
///     type Item = f64;
///
///     fn lend(&mut self) -> (&f64, &mut [f64]) {
///         (&self.rate, &mut self.cells)
///     }
/// }
///
/// let mut cooling = Cooling { rate: 4.0, cells: vec![10.0; 100] };
/// phasetree::Runtime::new()?
///     .over(&mut cooling)
///     .step(|_, rate, cells| cells.iter_mut().for_each(|cell| *cell -= rate))
///     .between(|cooling, ()| {
///         cooling.rate /= 2.0;
///         Continue::<()>(())
///     })
///     .run_phases(3);
/// assert_eq!(cooling.cells[99], 3.0);
/// # Ok::<(), phasetree::Error>(())
/// ```
pub trait State {
    /// What every tile may read.
    type Shared: ?Sized + Sync;
    /// What the tiles write, each its own run.
    type Item: Send;

    /// Lends both to a phase. The number of items may change from phase to phase.
    fn lend(&mut self) -> (&Self::Shared, &mut [Self::Item]);

    /// Called after each phase, before the completion function.
    fn advance(&mut self) {}

    /// Whether the state is known to be `Send`. Unsafe code relies on it, so users can neither call nor override it.
    #[doc(hidden)]
    #[inline]
    fn is_send(&self, _: Sealed) -> bool {
        false
    }
}

/// An argument that users can neither name nor make.
#[derive(Debug)]
pub struct Sealed(pub(super) ());

macro_rules! in_place {
    ($([$($generics:tt)*] $owner:ty),*) => {$(
        impl<T: Send, $($generics)*> State for $owner {
            type Shared = ();
            type Item = T;

            #[inline]
            fn lend(&mut self) -> (&(), &mut [T]) {
                (&(), self)
            }

            #[inline]
            fn is_send(&self, _: Sealed) -> bool {
                true
            }
        }
    )*};
}

in_place!([] [T], [] Vec<T>, [const N: usize] [T; N]);

/// Two buffers of one length: a phase reads all of the current one and writes the other, and then they swap.
///
/// It dereferences to the current values. The buffer that a step writes holds those from before them, so
/// an item that no step writes keeps its first value. If a step panics, the current values are unchanged.
///
/// Writing through the dereference changes only the current buffer. Unless a step writes that item too, it
/// alternates between its new and its old value, so set fixed boundaries before [`new`](Self::new).
///
/// ```
/// use phasetree::{DoubleBuffer, Runtime};
///
/// let mut ring = DoubleBuffer::new(vec![1, 2, 3, 4]);
/// Runtime::global()
///     .over(&mut ring)
///     .step(|tile, previous, next| tile.range().zip(next).for_each(|(i, cell)| *cell = previous[(i + 1) % 4]))
///     .run_phases(3);
/// assert_eq!(ring.into_vec(), [4, 1, 2, 3]);
/// ```
#[derive(Clone, Debug, Default)]
pub struct DoubleBuffer<T> {
    current: Vec<T>,
    next: Vec<T>,
}

impl<T> DoubleBuffer<T> {
    /// Starts both buffers as `values`.
    pub fn new(values: Vec<T>) -> Self
    where
        T: Clone,
    {
        Self { next: values.clone(), current: values }
    }

    /// Uses two buffers as they are, so that their pages stay where they were first touched.
    ///
    /// ```
    /// let runtime = phasetree::Runtime::global();
    /// let zeros = || runtime.first_touch(100_000, |_| 0.0);
    /// let grid = phasetree::DoubleBuffer::from_parts(zeros()?, zeros()?);
    /// assert_eq!(grid.len(), 100_000);
    /// # Ok::<(), phasetree::Error>(())
    /// ```
    ///
    /// # Panics
    /// If their lengths differ.
    #[track_caller]
    pub fn from_parts(current: Vec<T>, next: Vec<T>) -> Self {
        assert_eq!(current.len(), next.len(), "the two buffers must be equally long");
        Self { current, next }
    }

    /// The current values.
    pub fn into_vec(self) -> Vec<T> {
        self.current
    }

    /// The current buffer and the next.
    pub(crate) fn buffers(&mut self) -> [&mut [T]; 2] {
        [&mut self.current, &mut self.next]
    }
}

impl<T: Clone> From<Vec<T>> for DoubleBuffer<T> {
    fn from(values: Vec<T>) -> Self {
        Self::new(values)
    }
}

impl<T> Deref for DoubleBuffer<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        &self.current
    }
}

impl<T> DerefMut for DoubleBuffer<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.current
    }
}

impl<T: Send + Sync> State for DoubleBuffer<T> {
    type Shared = [T];
    type Item = T;

    #[inline]
    fn lend(&mut self) -> (&[T], &mut [T]) {
        (&self.current, &mut self.next)
    }

    #[inline]
    fn advance(&mut self) {
        note_read(self);
        note_write(self);
        mem::swap(&mut self.current, &mut self.next);
    }

    #[inline]
    fn is_send(&self, _: Sealed) -> bool {
        true
    }
}
