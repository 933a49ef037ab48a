//! Kernels on the public, safe API of [`phasetree`], each with its file formats.

mod atomic_file;
mod simd;

pub use atomic_file::AtomicFile;
pub use simd::{UnavailablePath, VectorPath};
