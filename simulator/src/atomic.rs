//! The standard library's atomics, with the same layout, which charge for each access.

use std::sync::atomic as real;
pub use std::sync::atomic::Ordering;

use crate::memory::{self, Access, charge};

/// As the standard library's. Only a sequentially consistent fence takes time.
pub fn fence(ordering: Ordering) {
    if ordering == Ordering::SeqCst {
        memory::drain_stores();
    }
}

macro_rules! atomic {
    ($name:ident $(<$generic:ident>)?, $value:ty, [$($exchange:ident),*]) => {
        /// As the standard library's.
        #[derive(Debug, Default)]
        #[repr(transparent)]
        pub struct $name$(<$generic>)?(real::$name$(<$generic>)?);

        #[allow(missing_docs, reason = "each method is that of the standard library")]
        impl$(<$generic>)? $name$(<$generic>)? {
            pub const fn new(value: $value) -> Self {
                Self(real::$name::new(value))
            }

            /// The value, for an access that takes no time.
            pub fn uncharged(&self) -> &real::$name$(<$generic>)? {
                &self.0
            }

            fn charged(&self, access: Access) -> &real::$name$(<$generic>)? {
                charge(access, std::ptr::from_ref(self).addr());
                &self.0
            }

            pub fn load(&self, ordering: Ordering) -> $value {
                self.charged(Access::Load).load(ordering)
            }

            pub fn store(&self, value: $value, ordering: Ordering) {
                self.charged(Access::Store).store(value, ordering);
                fence(ordering);
            }

            pub fn compare_exchange(
                &self,
                old: $value,
                new: $value,
                success: Ordering,
                failure: Ordering,
            ) -> Result<$value, $value> {
                self.charged(Access::Exchange).compare_exchange(old, new, success, failure)
            }

            pub fn compare_exchange_weak(
                &self,
                old: $value,
                new: $value,
                success: Ordering,
                failure: Ordering,
            ) -> Result<$value, $value> {
                self.compare_exchange(old, new, success, failure)
            }

            pub fn fetch_update(
                &self,
                success: Ordering,
                failure: Ordering,
                mut change: impl FnMut($value) -> Option<$value>,
            ) -> Result<$value, $value> {
                let mut old = self.load(failure);
                loop {
                    match self.compare_exchange(old, change(old).ok_or(old)?, success, failure) {
                        Ok(old) => return Ok(old),
                        Err(now) => old = now,
                    }
                }
            }

            $(pub fn $exchange(&self, value: $value, ordering: Ordering) -> $value {
                self.charged(Access::Exchange).$exchange(value, ordering)
            })*
        }
    };
}

macro_rules! integers {
    ($($name:ident $value:ty),*) => {
        $(atomic!($name, $value, [swap, fetch_add, fetch_sub, fetch_and, fetch_or, fetch_xor, fetch_min, fetch_max]);)*
    };
}

integers!(AtomicU8 u8, AtomicU32 u32, AtomicU64 u64, AtomicUsize usize);
atomic!(AtomicBool, bool, [swap, fetch_and, fetch_or]);
atomic!(AtomicPtr<T>, *mut T, [swap]);
