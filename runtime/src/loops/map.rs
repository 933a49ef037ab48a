//! `for_each` and `map`.
//!
//! Here and in the other forms, a chunk is walked by a function that is never inlined and has the user's closure as
//! an argument. The compiler then knows that the closure's captures do not change, and keeps them in registers.

use std::mem::MaybeUninit;

use super::filled::Filled;
use super::infallible;
use super::items::{IntoItems, Sequence};
use super::units::{Chunk, Growth, Loop};
use crate::Phases;

impl Phases<'_> {
    /// See [`Runtime::for_each`](crate::Runtime::for_each).
    #[inline]
    #[track_caller]
    pub fn for_each<D: IntoItems>(self, data: D, body: impl Fn(D::Item) + Sync) {
        infallible(self.try_for_each(data, move |item| {
            body(item);
            Ok(())
        }));
    }

    /// See [`Runtime::try_for_each`](crate::Runtime::try_for_each).
    ///
    /// # Errors
    /// That of the lowest item that fails.
    #[inline]
    #[track_caller]
    pub fn try_for_each<D: IntoItems, E: Send>(
        self,
        data: D,
        body: impl Fn(D::Item) -> Result<(), E> + Sync,
    ) -> Result<(), E> {
        let (mut items, body) = (Loop::new(&self, data), &body);
        items.start_alone(&self, Growth::Eightfold, |_, chunk| visit_chunk(chunk, body));
        if !items.is_done() {
            // SAFETY: `run` gives each unit that is not done once.
            items.run(&self, move |items, _, units| _ = visit_chunk(unsafe { items.chunk(units) }, body));
        }
        items.into_result()
    }

    /// See [`Runtime::map`](crate::Runtime::map).
    #[inline]
    #[track_caller]
    pub fn map<D: IntoItems, T: Send>(self, data: D, value: impl Fn(D::Item) -> T + Sync) -> Vec<T> {
        infallible(self.try_map(data, move |item| Ok(value(item))))
    }

    /// See [`Runtime::try_map`](crate::Runtime::try_map).
    ///
    /// # Errors
    /// That of the lowest item that fails.
    #[inline]
    #[track_caller]
    pub fn try_map<D: IntoItems, T: Send, E: Send>(
        self,
        data: D,
        value: impl Fn(D::Item) -> Result<T, E> + Sync,
    ) -> Result<Vec<T>, E> {
        let value = &value;
        // SAFETY: each chunk comes with as many slots as items, which outlive the `Filled`. `map_chunk` fills
        // them all unless the loop has failed.
        unsafe {
            Loop::new(&self, data).collect(&self, move |_, chunk, slots| map_chunk(chunk, slots, value))
        }
    }
}

#[inline(never)]
fn visit_chunk<P: Sequence, E>(chunk: Chunk<P, E>, body: &impl Fn(P::Item) -> Result<(), E>) -> Option<()> {
    chunk.walk(body)
}

/// # Safety
/// There is a slot for each item, and they are used for nothing else while the result lives.
#[inline(never)]
unsafe fn map_chunk<P: Sequence, T, E>(
    chunk: Chunk<P, E>,
    slots: &mut [MaybeUninit<T>],
    value: &impl Fn(P::Item) -> Result<T, E>,
) -> Option<Filled<T>> {
    // SAFETY: the caller leaves the slots to the result.
    let mut filled = unsafe { Filled::new(slots) };
    // SAFETY: there is a slot for each item.
    chunk.walk(|item| value(item).map(|value| unsafe { filled.push(value) }))?;
    Some(filled)
}
