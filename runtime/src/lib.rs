//! A data-parallel phase runtime.

mod error;
pub mod plan;
mod settings;
pub mod topology;

pub use error::Error;
pub use plan::Release;
pub use settings::Builder;
