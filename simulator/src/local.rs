//! Values of which each virtual thread has its own.

use std::any::Any;
use std::convert::Infallible;
use std::rc::Rc;

use crate::world;

/// As [`std::thread::LocalKey`]. It must be a `static`, as its address tells it from others.
#[derive(Debug)]
pub struct LocalKey<T>(fn() -> T);

impl<T: 'static> LocalKey<T> {
    /// A key whose value each thread makes with `make`.
    pub const fn new(make: fn() -> T) -> Self {
        Self(make)
    }

    /// Calls `action` with this thread's value.
    pub fn with<R>(&'static self, action: impl FnOnce(&T) -> R) -> R {
        let key = std::ptr::from_ref(self).addr();
        let known =
            world::with(|world| world.context().locals.iter().find(|(found, _)| *found == key).cloned());
        let (_, value) = known.unwrap_or_else(|| {
            let entry: (usize, Rc<dyn Any>) = (key, Rc::new(self.0()));
            world::with(|world| world.context().locals.push(entry.clone()));
            entry
        });
        action(value.downcast_ref().expect("a key has one type"))
    }

    /// As [`with`](Self::with).
    ///
    /// # Errors
    /// Never.
    pub fn try_with<R>(&'static self, action: impl FnOnce(&T) -> R) -> Result<R, Infallible> {
        Ok(self.with(action))
    }
}
