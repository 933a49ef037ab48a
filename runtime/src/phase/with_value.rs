//! A run's state together with a value that the step reads and the completion function sets.

use std::fmt;
use std::ops::Deref;
use std::ptr::NonNull;

use super::State;

/// Adds a value to the state of a run, such as a time step that the completion function adapts.
///
/// The step's second argument is then a pair: what the state shares, and the value.
///
/// ```
/// use std::ops::ControlFlow::{Break, Continue};
/// use phasetree::{DoubleBuffer, Runtime, WithValue};
///
/// let mut cells = DoubleBuffer::new(vec![10.0; 100]);
/// Runtime::global()
///     .over(&mut WithValue::new(&mut cells, 4.0))
///     .step(|tile, (previous, rate), next| {
///         next.iter_mut().zip(&previous[tile.range()]).for_each(|(next, previous)| *next = previous - rate);
///     })
///     .between(|cells, ()| {
///         *cells.value_mut() /= 2.0;
///         if cells.state()[0] < 3.5 { Break(()) } else { Continue(()) }
///     })
///     .run_phases(100);
/// assert_eq!(cells[99], 3.0);
/// ```
pub struct WithValue<'s, S: State + ?Sized, V> {
    state: &'s mut S,
    shared: (SharedRef<S::Shared>, V),
}

impl<'s, S: State + ?Sized, V> WithValue<'s, S, V> {
    /// `state`, and the `value` for the first phase.
    pub fn new(state: &'s mut S, value: V) -> Self {
        Self { state, shared: (SharedRef(None), value) }
    }

    /// The state.
    pub fn state(&self) -> &S {
        self.state
    }

    /// The state, to change.
    pub fn state_mut(&mut self) -> &mut S {
        self.state
    }

    /// The value.
    pub fn value(&self) -> &V {
        &self.shared.1
    }

    /// The value, to set for the next phase.
    pub fn value_mut(&mut self) -> &mut V {
        &mut self.shared.1
    }

    /// The value, once the run is over.
    pub fn into_value(self) -> V {
        self.shared.1
    }
}

impl<S: State + ?Sized, V: Sync> State for WithValue<'_, S, V> {
    type Shared = (SharedRef<S::Shared>, V);
    type Item = S::Item;

    #[inline]
    fn lend(&mut self) -> (&Self::Shared, &mut [S::Item]) {
        let (shared, items) = self.state.lend();
        self.shared.0 = SharedRef(Some(NonNull::from(shared)));
        (&self.shared, items)
    }

    #[inline]
    fn advance(&mut self) {
        self.state.advance();
    }
}

impl<S: State + fmt::Debug + ?Sized, V: fmt::Debug> fmt::Debug for WithValue<'_, S, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WithValue").field("state", &self.state).field("value", self.value()).finish()
    }
}

/// What the state inside a [`WithValue`] shares with the step. It dereferences to that. `WithValue` has an example.
pub struct SharedRef<T: ?Sized>(Option<NonNull<T>>);

// SAFETY: it stands for a `&T`.
unsafe impl<T: Sync + ?Sized> Send for SharedRef<T> {}
// SAFETY: it stands for a `&T`.
unsafe impl<T: Sync + ?Sized> Sync for SharedRef<T> {}

impl<T: ?Sized> Deref for SharedRef<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: users get a `SharedRef` only as a reference from `lend`, which has just set it. That reference keeps the
        // `WithValue` borrowed, and with it the state that the pointer came from.
        unsafe { self.0.unwrap_unchecked().as_ref() }
    }
}

impl<T: fmt::Debug + ?Sized> fmt::Debug for SharedRef<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}
