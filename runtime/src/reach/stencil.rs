//! The builder of runs with a reach, rows, several fields or stages.

use std::fmt;
use std::num::NonZero;

use super::choice::Order;
use super::fields::{Fields, Geometry, Views};
use super::layout::Setup;
use super::run::{StencilRun, Writes};
use super::stage::Stage;
use super::tuples::{Member, StageViews};
use crate::phase::stages::{Unattended, Unreduced};
use crate::{Over, Rows, Tile};

/// A run over fields that needs its step or its stages. [`Over::reach`] has an example.
///
/// Its state is a [`DoubleBuffer`](crate::DoubleBuffer); a vector, slice, array or [`Rows`], which is updated in
/// place; or a tuple of two to six of these, by value or by `&mut`, with equally many items. Tuples may be nested.
#[must_use = "call `step` or `stage`, and then `run_phases`"]
pub struct Stencil<'a, S: ?Sized> {
    setup: Setup<'a>,
    state: &'a mut S,
}

// The bounds are on the methods, where the compiler prints the traits' own messages.
impl<'a, S: ?Sized> Over<'a, S> {
    /// Declares that a tile reads at most `items` beyond either of its ends, so that the run needs no barrier.
    ///
    /// A tile then runs a phase once the tiles within reach have finished the one before. The runtime takes each
    /// part of the data through several phases while it is in cache, and the bits stay those of a serial loop.
    /// The step reads through a [`Window`](crate::Window), which panics beyond the reach.
    ///
    /// ```
    /// use phasetree::{DoubleBuffer, Runtime};
    ///
    /// // Each cell takes its left neighbour's value.
    /// let mut cells = DoubleBuffer::new((0..1000).collect());
    /// Runtime::new()?
    ///     .over(&mut cells)
    ///     .reach(1)
    ///     .step(|tile, previous, next| {
    ///         tile.range().zip(next).for_each(|(i, cell)| *cell = previous[i.saturating_sub(1)]);
    ///     })
    ///     .run_phases(100);
    /// assert_eq!(cells[999], 899);
    /// # Ok::<(), phasetree::Error>(())
    /// ```
    ///
    /// Tiles of different phases run at the same time, so a step must learn of other tiles only through its
    /// windows. Without a [grain](crate::Runtime::grain), the tiles differ from phase to phase.
    pub fn reach(self, items: usize) -> Stencil<'a, S>
    where
        S: Fields,
    {
        Stencil::new(self).reach(items)
    }

    /// Says that the items are rows of `width`. See [`Stencil::rows`].
    ///
    /// # Panics
    /// If `width` is 0.
    #[track_caller]
    pub fn rows(self, width: usize) -> Stencil<'a, S>
    where
        S: Fields,
    {
        Stencil::new(self).rows(width)
    }

    /// Says that the items are planes of `height` rows of `width`. See [`Stencil::planes`].
    ///
    /// # Panics
    /// If `width` or `height` is 0.
    #[track_caller]
    pub fn planes(self, width: usize, height: usize) -> Stencil<'a, S>
    where
        S: Fields,
    {
        Stencil::new(self).planes(width, height)
    }

    /// Starts a phase of several stages, with a barrier after each. See [`Stencil::stage`].
    pub fn stage<const I: usize, R>(
        self,
        member: Writes<I>,
        step: impl for<'t> Fn(Tile, <S as StageViews<'t, I>>::Reads, <S as StageViews<'t, I>>::Part) -> R
        + Sync
        + 'a,
    ) -> StencilRun<'a, S, R>
    where
        S: Member<I>,
    {
        Stencil::new(self).stage(member, step)
    }
}

/// `Over::step` for the states that are no [`State`](crate::State).
macro_rules! step_without_reach {
    ($([$($generics:tt)*] $state:ty;)*) => {$(
        impl<'a, $($generics)*> Over<'a, $state> {
            /// Sets what each tile does in each phase, with a barrier after each. See [`Stencil::step`].
            pub fn step<R>(
                self,
                step: impl for<'t> Fn(Tile, <$state as Views<'t>>::Previous, <$state as Views<'t>>::Part) -> R + Sync + 'a,
            ) -> StencilRun<'a, $state, R> {
                Stencil::new(self).step(step)
            }
        }
    )*};
}

step_without_reach! {
    ['r, T: Send + Sync] Rows<'r, T>;
    [A: Fields, B: Fields] (A, B);
    [A: Fields, B: Fields, C: Fields] (A, B, C);
    [A: Fields, B: Fields, C: Fields, D: Fields] (A, B, C, D);
    [A: Fields, B: Fields, C: Fields, D: Fields, E: Fields] (A, B, C, D, E);
    [A: Fields, B: Fields, C: Fields, D: Fields, E: Fields, F: Fields] (A, B, C, D, E, F);
}

impl<'a, S: Fields + ?Sized> Stencil<'a, S> {
    fn new(Over { options, state }: Over<'a, S>) -> Self {
        let geometry = Geometry { row: 1, height: None, reach: None, periodic: false };
        Self { setup: Setup { options, geometry, order: None, depth: None, other_bytes: 0 }, state }
    }

    /// Declares how far a tile reads: in items, or in rows and planes if the run has them. See [`Over::reach`].
    pub fn reach(mut self, distance: usize) -> Self {
        self.setup.geometry.reach = Some(distance);
        self
    }

    /// Says that the items are rows of `width`. Each tile is then whole rows, and the reach counts rows.
    ///
    /// Indices, [`Tile::range`] and the grain still count items. [`Window`](crate::Window) has an example.
    ///
    /// # Panics
    /// If `width` is 0. The run panics if the items do not make whole rows.
    #[track_caller]
    pub fn rows(mut self, width: usize) -> Self {
        assert!(width > 0, "a row must have at least 1 item");
        (self.setup.geometry.row, self.setup.geometry.height) = (width, None);
        self
    }

    /// Says that the items are planes of `height` rows of `width`. A tile is then whole planes, or whole rows of
    /// one plane. It may read as many planes away as the reach says, and as many rows away within each of those.
    ///
    /// ```
    /// use phasetree::{DoubleBuffer, Runtime};
    ///
    /// // Each plane of 4 x 3 takes the values of the plane before it.
    /// let mut block = DoubleBuffer::new((0..4 * 3 * 5).collect());
    /// Runtime::new()?
    ///     .over(&mut block)
    ///     .planes(4, 3)
    ///     .reach(1)
    ///     .step(|tile, previous, next| {
    ///         for (number, row) in tile.rows().zip(next.chunks_exact_mut(4)).filter(|(number, _)| *number >= 3) {
    ///             row.copy_from_slice(previous.row(number - 3));
    ///         }
    ///     })
    ///     .run_phases(4);
    /// assert_eq!(block[48..], block[..12]);
    /// # Ok::<(), phasetree::Error>(())
    /// ```
    ///
    /// # Panics
    /// If `width` or `height` is 0. The run panics if the items do not make whole planes.
    #[track_caller]
    pub fn planes(self, width: usize, height: usize) -> Self {
        assert!(
            height > 0 && width.checked_mul(height).is_some(),
            "a plane cannot have {height} rows of {width}"
        );
        let mut stencil = self.rows(width);
        stencil.setup.geometry.height = Some(height);
        stencil
    }

    /// Lets the reach go on from either end of the data to the other, and likewise from the ends of a plane.
    /// The step wraps its own indices.
    ///
    /// ```
    /// let mut ring = phasetree::DoubleBuffer::new(vec![1, 2, 3, 4, 5]);
    /// phasetree::Runtime::new()?
    ///     .over(&mut ring)
    ///     .reach(1)
    ///     .periodic()
    ///     .step(|tile, previous, next| tile.range().zip(next).for_each(|(i, x)| *x = previous[(i + 1) % 5]))
    ///     .run_phases(2);
    /// assert_eq!(*ring, [3, 4, 5, 1, 2]);
    /// # Ok::<(), phasetree::Error>(())
    /// ```
    pub fn periodic(mut self) -> Self {
        self.setup.geometry.periodic = true;
        self
    }

    /// Sets the order of the work. By default it is blocks if the data fits in the workers' caches, and else a
    /// wavefront. Where the reach leaves no room for two blocks a worker, it is a barrier in any case.
    ///
    /// ```
    /// use phasetree::{DoubleBuffer, Order, Runtime};
    ///
    /// let (mut cells, decay) = (DoubleBuffer::new(vec![8.0; 1000]), vec![0.5; 1000]);
    /// Runtime::global()
    ///     .over(&mut cells)
    ///     .reach(1)
    ///     .order(Order::Wavefront)
    ///     .depth(16)
    ///     .other_bytes(size_of::<f64>())
    ///     .step(|tile, previous, next| {
    ///         tile.range().zip(next).for_each(|(i, cell)| *cell = decay[i] * previous[i.saturating_sub(1)]);
    ///     })
    ///     .run_phases(3);
    /// assert_eq!(cells[999], 1.0);
    /// ```
    pub fn order(mut self, order: Order) -> Self {
        self.setup.order = Some(order);
        self
    }

    /// Sets through about how many phases a worker takes a block at a time, as far as the block's width allows.
    /// The default fills the [cache](crate::Builder::cache). [`order`](Self::order) has an example.
    ///
    /// # Panics
    /// If `phases` is 0.
    #[track_caller]
    pub fn depth(mut self, phases: usize) -> Self {
        self.setup.depth = Some(NonZero::new(phases).expect("the depth must be at least 1 phase"));
        self
    }

    /// Says that the steps also use this many bytes for each item outside the state, such as coefficients that
    /// they capture. The runtime leaves room in the cache for them. [`order`](Self::order) has an example.
    pub fn other_bytes(mut self, per_item: usize) -> Self {
        self.setup.other_bytes = per_item;
        self
    }

    /// Sets what each tile does in each phase. It gets the tile, what it may read, and what it writes:
    ///
    /// | of | it reads | it writes |
    /// |---|---|---|
    /// | a `DoubleBuffer<T>` | a `Window<T>` on the current values | `&mut [T]` of the next |
    /// | a vector, slice or array | `()` | `&mut [T]` |
    /// | `Rows<T>` | `()` | `Rows<T>` |
    /// | a tuple | a tuple | a tuple |
    ///
    /// If it returns anything but `()`, the run needs [`reduce`](StencilRun::reduce).
    ///
    /// ```
    /// let (mut x, mut v) = (vec![0.0; 1000], vec![1.0; 1000]);
    /// phasetree::Runtime::new()?
    ///     .over(&mut (&mut x, &mut v))
    ///     .reach(0)
    ///     .step(|_, _, (x, v)| x.iter_mut().zip(v).for_each(|(x, v)| (*x, *v) = (*x + *v, 0.5 * *v)))
    ///     .run_phases(2);
    /// assert_eq!((x[999], v[999]), (1.5, 0.25));
    /// # Ok::<(), phasetree::Error>(())
    /// ```
    pub fn step<R>(
        self,
        step: impl for<'t> Fn(Tile, <S as Views<'t>>::Previous, <S as Views<'t>>::Part) -> R + Sync + 'a,
    ) -> StencilRun<'a, S, R> {
        self.start(Stage::of_all(step))
    }

    /// Sets the first stage of each phase. It writes member `I` of the state's tuple, and reads the others.
    ///
    /// The step gets the tile, the state's tuple with a [`Window`](crate::Window) for each field, and its part of
    /// member `I`. In the tuple, that member is as in [`step`](Self::step): `()` if it is updated in place.
    /// To write several fields in one stage, make them one member: `(e, (hx, hy))`.
    ///
    /// ```
    /// use phasetree::{Runtime, Writes};
    ///
    /// // A wave on a string: velocities lie between the displacements.
    /// let (mut u, mut v) = (vec![0.0; 100], vec![0.0; 100]);
    /// Runtime::new()?
    ///     .over(&mut (&mut u, &mut v))
    ///     .reach(1)
    ///     .stage(Writes::<0>, |tile, (_, v), u| {
    ///         for (i, u) in tile.range().zip(u) {
    ///             *u = if i == 0 { f64::from(tile.phase() == 0) } else { *u + v[i] - v[i - 1] };
    ///         }
    ///     })
    ///     .stage(Writes::<1>, |tile, (u, _), v| {
    ///         tile.range().zip(v).for_each(|(i, v)| *v += u.get(i + 1).unwrap_or(&0.0) - u[i]);
    ///     })
    ///     .run_phases(50);
    /// assert_eq!(u[48..51], [0.0, 1.0, 0.0]);
    /// # Ok::<(), phasetree::Error>(())
    /// ```
    pub fn stage<const I: usize, R>(
        self,
        _: Writes<I>,
        step: impl for<'t> Fn(Tile, <S as StageViews<'t, I>>::Reads, <S as StageViews<'t, I>>::Part) -> R
        + Sync
        + 'a,
    ) -> StencilRun<'a, S, R>
    where
        S: Member<I>,
    {
        self.start(Stage::of_member(step))
    }

    pub(super) fn start<R, E>(
        self,
        first: Stage<'a, S, R, E>,
    ) -> StencilRun<'a, S, R, Unreduced, Unattended, E> {
        StencilRun::new(self.setup, self.state, first)
    }
}

impl<S: ?Sized> fmt::Debug for Stencil<'_, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Stencil").field("setup", &self.setup).finish_non_exhaustive()
    }
}
