//! What the particle and gravity simulations share.

mod clock;
pub(crate) mod error;
pub(crate) mod format;
pub(crate) mod vectors;

pub(crate) use clock::Clock;
pub use error::Error;

/// A getter and a `with_` setter for each field of a settings type.
macro_rules! accessors {
    ($($(#[doc = $doc:literal])+ $field:ident, $setter:ident: $type:ty;)*) => {$(
        $(#[doc = $doc])+
        pub fn $field(&self) -> $type {
            self.$field
        }

        #[doc = concat!("Sets [`", stringify!($field), "`](Self::", stringify!($field), ").")]
        pub fn $setter(self, $field: $type) -> Self {
            Self { $field, ..self }
        }
    )*};
}

pub(crate) use accessors;
