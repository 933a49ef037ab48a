//! Kernels on the public, safe API of [`phasetree`], each with its file formats.

mod aligned;
mod atomic_file;
mod dynamics;
pub mod nbody;
pub mod nn;
pub mod particles;
mod random;
mod simd;
pub mod stencil;

pub use atomic_file::AtomicFile;
pub use simd::{ParseVectorPathError, VectorPath};
