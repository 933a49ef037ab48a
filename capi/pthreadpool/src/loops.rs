//! The 27 loops. They differ only in their dimensions, in how many of those have tiles, and in their extra arguments.

use std::ffi::c_void;

use crate::grid::Grid;
use crate::pool::{Pool, parallelize};

/// The pointer that a loop passes on to its function.
#[derive(Clone, Copy)]
struct Context(*mut c_void);

// SAFETY: Rust never follows the pointer, and the interface says that the function gets it on any thread.
unsafe impl Sync for Context {}

impl Context {
    fn pointer(self) -> *mut c_void {
        self.0
    }
}

/// Defines loops. A line gives a loop's name, and then:
///
/// - `uarch(default, max)`, if the function takes a microarchitecture's index. It always gets the default, as from an
///   original that was built without cpuinfo.
/// - Each dimension as `position < range`. The last ones may add `by tile giving size`.
/// - `flags`, unless the loop is one of the deprecated ones.
macro_rules! loops {
    ($(
        $name:ident $(uarch($default:ident, $max:ident))?
        [$($position:ident < $range:ident $(by $tile:ident giving $size:ident)?),+] $($flags:ident)?;
    )+) => {$(
        /// See `pthreadpool.h`.
        ///
        /// # Safety
        /// Any threads may call `function` with `context` until this returns.
        #[unsafe(no_mangle)]
        pub unsafe extern "C-unwind" fn $name(
            pool: Option<&Pool>,
            function: Option<
                unsafe extern "C-unwind" fn(*mut c_void, $($default: u32,)? $($position: usize,)+ $($($size: usize,)?)+),
            >,
            context: *mut c_void,
            $($default: u32, $max: u32,)?
            $($range: usize,)+
            $($($tile: usize,)?)+
            $($flags: u32,)?
        ) {
            let (Some(function), context) = (function, Context(context)) else { return };
            let grid = Grid::new([$($range),+], &[$($($tile,)?)+]);
            parallelize(pool, grid, 0 $(| $flags)?, function as usize, move |[$($position),+], [.., $($($size,)?)+]| {
                // SAFETY: the loop has not returned, so its caller lets any thread make this call.
                unsafe { function(context.pointer(), $($default,)? $($position,)+ $($($size,)?)+) }
            });
        }
    )+};
}

loops! {
    pthreadpool_parallelize_1d [i < range_i] flags;
    pthreadpool_parallelize_1d_with_uarch uarch(uarch, _max_uarch) [i < range_i] flags;
    pthreadpool_parallelize_1d_tile_1d [i < range_i by tile_i giving size_i] flags;
    pthreadpool_parallelize_2d [i < range_i, j < range_j] flags;
    pthreadpool_parallelize_2d_tile_1d [i < range_i, j < range_j by tile_j giving size_j] flags;
    pthreadpool_parallelize_2d_tile_2d
        [i < range_i by tile_i giving size_i, j < range_j by tile_j giving size_j] flags;
    pthreadpool_parallelize_2d_tile_2d_with_uarch uarch(uarch, _max_uarch)
        [i < range_i by tile_i giving size_i, j < range_j by tile_j giving size_j] flags;
    pthreadpool_parallelize_3d [i < range_i, j < range_j, k < range_k] flags;
    pthreadpool_parallelize_3d_tile_1d [i < range_i, j < range_j, k < range_k by tile_k giving size_k] flags;
    pthreadpool_parallelize_3d_tile_2d
        [i < range_i, j < range_j by tile_j giving size_j, k < range_k by tile_k giving size_k] flags;
    pthreadpool_parallelize_3d_tile_2d_with_uarch uarch(uarch, _max_uarch)
        [i < range_i, j < range_j by tile_j giving size_j, k < range_k by tile_k giving size_k] flags;
    pthreadpool_parallelize_4d [i < range_i, j < range_j, k < range_k, l < range_l] flags;
    pthreadpool_parallelize_4d_tile_1d
        [i < range_i, j < range_j, k < range_k, l < range_l by tile_l giving size_l] flags;
    pthreadpool_parallelize_4d_tile_2d [
        i < range_i, j < range_j,
        k < range_k by tile_k giving size_k, l < range_l by tile_l giving size_l
    ] flags;
    pthreadpool_parallelize_4d_tile_2d_with_uarch uarch(uarch, _max_uarch) [
        i < range_i, j < range_j,
        k < range_k by tile_k giving size_k, l < range_l by tile_l giving size_l
    ] flags;
    pthreadpool_parallelize_5d [i < range_i, j < range_j, k < range_k, l < range_l, m < range_m] flags;
    pthreadpool_parallelize_5d_tile_1d
        [i < range_i, j < range_j, k < range_k, l < range_l, m < range_m by tile_m giving size_m] flags;
    pthreadpool_parallelize_5d_tile_2d [
        i < range_i, j < range_j, k < range_k,
        l < range_l by tile_l giving size_l, m < range_m by tile_m giving size_m
    ] flags;
    pthreadpool_parallelize_6d
        [i < range_i, j < range_j, k < range_k, l < range_l, m < range_m, n < range_n] flags;
    pthreadpool_parallelize_6d_tile_1d [
        i < range_i, j < range_j, k < range_k, l < range_l, m < range_m,
        n < range_n by tile_n giving size_n
    ] flags;
    pthreadpool_parallelize_6d_tile_2d [
        i < range_i, j < range_j, k < range_k, l < range_l,
        m < range_m by tile_m giving size_m, n < range_n by tile_n giving size_n
    ] flags;

    pthreadpool_compute_1d [i < range_i];
    pthreadpool_compute_1d_tiled [i < range_i by tile_i giving size_i];
    pthreadpool_compute_2d [i < range_i, j < range_j];
    pthreadpool_compute_2d_tiled [i < range_i by tile_i giving size_i, j < range_j by tile_j giving size_j];
    pthreadpool_compute_3d_tiled [
        i < range_i by tile_i giving size_i, j < range_j by tile_j giving size_j,
        k < range_k by tile_k giving size_k
    ];
    pthreadpool_compute_4d_tiled [
        i < range_i by tile_i giving size_i, j < range_j by tile_j giving size_j,
        k < range_k by tile_k giving size_k, l < range_l by tile_l giving size_l
    ];
}
