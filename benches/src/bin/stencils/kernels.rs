//! The loops that every contestant calls, each compiled once for the best vectors of this processor.
//!
//! They are the stencils of PolyBench, written from their equations. Each updates whole rows, end to end.

use phasetree_examples::channel::Channel;

/// Defines a function that is never inlined, and that runs its body with AVX-512 or AVX2 if there is any.
macro_rules! kernel {
    ($(#[$doc:meta])* fn $name:ident($($argument:ident: $type:ty),*) $body:block) => {
        $(#[$doc])*
        #[inline(never)]
        pub fn $name($($argument: $type),*) {
            #[cfg(target_arch = "x86_64")]
            {
                #[target_feature(enable = "avx512f")]
                fn with_avx512($($argument: $type),*) $body
                #[target_feature(enable = "avx2")]
                fn with_avx2($($argument: $type),*) $body
                if is_x86_feature_detected!("avx512f") {
                    // SAFETY: the processor has the feature.
                    return unsafe { with_avx512($($argument),*) };
                } else if is_x86_feature_detected!("avx2") {
                    // SAFETY: the processor has the feature.
                    return unsafe { with_avx2($($argument),*) };
                }
            }
            $body
        }
    };
}

kernel! {
    /// `around` has one more cell than `next` at either end.
    fn jacobi_1d(around: &[f64], next: &mut [f64]) {
        let [west, here, east] = [0, 1, 2].map(|offset| &around[offset..][..next.len()]);
        for x in 0..next.len() {
            next[x] = 0.33333 * (west[x] + here[x] + east[x]);
        }
    }
}

/// The inner cells of the row of `values` that starts at `start`, moved by `dx - 1`.
#[inline(always)]
fn inner(values: &[f64], start: usize, dx: usize, width: usize) -> &[f64] {
    &values[start + dx..][..width - 2]
}

kernel! {
    /// `around` has one more row than `next` at either end.
    fn jacobi_2d(width: usize, around: &[f64], next: &mut [f64]) {
        for (y, next) in next.chunks_exact_mut(width).enumerate() {
            let at = |dx, dy: usize| inner(around, (y + dy) * width, dx, width);
            let (here, west, east, north, south) = (at(1, 1), at(0, 1), at(2, 1), at(1, 0), at(1, 2));
            let next = &mut next[1..][..width - 2];
            for x in 0..width - 2 {
                next[x] = 0.2 * (here[x] + west[x] + east[x] + south[x] + north[x]);
            }
        }
    }
}

kernel! {
    /// `around` has one more row than `next` at either end. `below` and `above` have the rows of `next`.
    fn heat_3d(width: usize, below: &[f64], around: &[f64], above: &[f64], next: &mut [f64]) {
        for (y, next) in next.chunks_exact_mut(width).enumerate() {
            let at = |dx, dy: usize| inner(around, (y + dy) * width, dx, width);
            let (here, west, east, north, south) = (at(1, 1), at(0, 1), at(2, 1), at(1, 0), at(1, 2));
            let (below, above) = (inner(below, y * width, 1, width), inner(above, y * width, 1, width));
            let next = &mut next[1..][..width - 2];
            for x in 0..width - 2 {
                let curvature = |a: f64, b: f64| 0.125 * (a - 2.0 * here[x] + b);
                next[x] = curvature(above[x], below[x]) + curvature(south[x], north[x]) + curvature(east[x], west[x]) + here[x];
            }
        }
    }
}

kernel! {
    /// `hz` starts one row earlier than `ex` and `ey`, unless their first row is the grid's, which gets `source`.
    fn fdtd_electric(width: usize, source: f64, hz: &[f64], ex: &mut [f64], ey: &mut [f64]) {
        let lead = hz.len() - ex.len();
        for (y, (ex, ey)) in ex.chunks_exact_mut(width).zip(ey.chunks_exact_mut(width)).enumerate() {
            let start = lead + y * width;
            let here = &hz[start..][..width];
            match start.checked_sub(width) {
                Some(above) => ey.iter_mut().zip(here).zip(&hz[above..]).for_each(|((e, h), up)| *e -= 0.5 * (h - up)),
                None => ey.fill(source),
            }
            ex[1..].iter_mut().zip(&here[1..]).zip(here).for_each(|((e, h), left)| *e -= 0.5 * (h - left));
        }
    }
}

kernel! {
    /// `ey` ends one row later than `ex` and `hz`.
    fn fdtd_magnetic(width: usize, ex: &[f64], ey: &[f64], hz: &mut [f64]) {
        for (y, hz) in hz.chunks_exact_mut(width).enumerate() {
            let start = y * width;
            let (left, right) = (&ex[start..][..width - 1], &ex[start + 1..][..width - 1]);
            let (up, down) = (&ey[start..][..width - 1], &ey[start + width..][..width - 1]);
            let hz = &mut hz[..width - 1];
            for x in 0..width - 1 {
                hz[x] -= 0.7 * (right[x] - left[x] + down[x] - up[x]);
            }
        }
    }
}

kernel! {
    /// One row of the lattice Boltzmann example.
    fn boltzmann(channel: Channel, y: usize, around: [&[f64]; 3], next: &mut [f64]) {
        channel.update_row(y, around, next);
    }
}
