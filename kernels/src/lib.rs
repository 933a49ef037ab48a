//! Kernels on the public, safe API of [`phasetree`], each with its file formats.

mod atomic_file;

pub use atomic_file::AtomicFile;
