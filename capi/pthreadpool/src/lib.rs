//! A replacement for `libpthreadpool.so.0` that runs on phasetree: the 30 functions of Debian 12's `pthreadpool.h`.
//!
//! That header documents them. Each loop calls a function for every tile of a grid of one to six dimensions.
//!
//! # Safety
//! As with the original, a pool is null or comes from `pthreadpool_create` and is not destroyed while a call uses it,
//! and any threads may call a loop's function with its context until the loop returns.

mod denormals;
mod grid;
mod loops;
mod pool;
mod share;

use std::sync::atomic;
