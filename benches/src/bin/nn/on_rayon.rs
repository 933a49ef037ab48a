//! The same tiles, scheduled by rayon.

use std::cell::RefCell;
use std::ops::Range;

use phasetree::Split;
use phasetree_kernels::nn::Driver;

/// Halves the tiles with `rayon::join`, as parallel iterators do. Use it inside `ThreadPool::install`.
pub struct OnRayon;

thread_local! {
    static SCRATCH: RefCell<Vec<f32>> = const { RefCell::new(Vec::new()) };
}

impl Driver for OnRayon {
    fn workers(&self) -> usize {
        rayon::current_num_threads()
    }

    fn phase<D: Split<Part = D> + Send>(
        &self,
        _name: &'static str,
        data: D,
        grain: usize,
        scratch_len: usize,
        tile: impl Fn(Range<usize>, D, &mut [f32]) + Send + Sync,
    ) {
        halve(0, data, grain, &|items, part| {
            SCRATCH.with_borrow_mut(|scratch| {
                // On a cache line, as the runner's is.
                scratch.resize(scratch.len().max(scratch_len + 16), 0.0);
                let start = scratch.as_ptr().align_offset(64);
                tile(items, part, &mut scratch[start..][..scratch_len]);
            });
        });
    }
}

fn halve<D: Split<Part = D> + Send>(
    first: usize,
    data: D,
    grain: usize,
    tile: &(impl Fn(Range<usize>, D) + Sync),
) {
    let items = data.item_count();
    if items <= grain {
        return tile(first..first + items, data);
    }
    let middle = items.div_ceil(grain).div_ceil(2) * grain;
    let (left, right) = data.split_items(middle);
    rayon::join(|| halve(first, left, grain, tile), || halve(first + middle, right, grain, tile));
}
