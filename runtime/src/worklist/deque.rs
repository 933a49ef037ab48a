//! The deque for tasks that are added to the running phase: crossbeam's, or a locked one that loom can see into.

#[cfg(not(loom))]
pub(super) use crossbeam_deque::{Stealer, Worker as Deque};
#[cfg(loom)]
pub(super) use locked::{Deque, Deque as Stealer};

#[cfg(loom)]
mod locked {
    use std::collections::VecDeque;
    use std::sync::Arc;

    use crossbeam_deque::Steal;

    use crate::sync::{Mutex, lock};

    pub(crate) struct Deque<T>(Arc<Mutex<VecDeque<T>>>);

    impl<T> Deque<T> {
        pub(crate) fn new_lifo() -> Self {
            Self(Arc::new(Mutex::new(VecDeque::new())))
        }

        pub(crate) fn stealer(&self) -> Self {
            Self(Arc::clone(&self.0))
        }

        pub(crate) fn is_empty(&self) -> bool {
            lock(&self.0).is_empty()
        }

        pub(crate) fn push(&self, task: T) {
            lock(&self.0).push_back(task);
        }

        pub(crate) fn pop(&self) -> Option<T> {
            lock(&self.0).pop_back()
        }

        pub(crate) fn steal_batch_and_pop(&self, _: &Self) -> Steal<T> {
            lock(&self.0).pop_front().map_or(Steal::Empty, Steal::Success)
        }
    }
}
