//! A data-parallel phase runtime.
