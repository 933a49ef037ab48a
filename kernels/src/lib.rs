//! Kernels on the public, safe API of [`phasetree`], each with its file formats.

mod atomic_file;
pub mod nbody;
pub mod particles;
pub mod nn;
mod simd;
pub mod stencil;

pub use atomic_file::AtomicFile;
pub use simd::{UnavailablePath, VectorPath};
