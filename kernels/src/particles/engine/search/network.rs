//! Sorting each lane of some rows, all lanes at once, with Batcher's odd-even merge sort.
//!
//! Groups of rows are sorted in registers. The same network then runs over the groups, and merges two of them where
//! it would compare two values.

use crate::particles::engine::block::BLOCK;
use crate::particles::engine::lists::Neighbours;
use crate::simd::{Isa, Job, Pack};

/// Rows in a group. Two groups fill half the registers of AVX-512.
pub(super) const GROUP: usize = 8;

/// Puts each of the given pairs of `rows` in order. The numbers are constants, so that the rows stay in registers.
macro_rules! exchange {
    ($simd:ident, $rows:ident, $(($a:literal, $b:literal)),*) => {
        $(($rows[$a], $rows[$b]) = ($simd.max_u32s($rows[$a], $rows[$b]), $simd.min_u32s($rows[$a], $rows[$b]));)*
    };
}

#[inline(always)]
#[rustfmt::skip]
fn sort_group<S: Isa>(simd: S, rows: &mut [S::u32s; GROUP]) {
    exchange!(simd, rows, (0, 1), (2, 3), (4, 5), (6, 7), (0, 2), (1, 3), (4, 6), (5, 7), (1, 2), (5, 6));
    exchange!(simd, rows, (0, 4), (1, 5), (2, 6), (3, 7), (2, 4), (3, 5), (1, 2), (3, 4), (5, 6));
}

#[inline(always)]
#[rustfmt::skip]
fn merge_groups<S: Isa>(simd: S, groups: &mut [[S::u32s; GROUP]; 2]) {
    let rows = groups.as_flattened_mut();
    exchange!(simd, rows, (0, 8), (1, 9), (2, 10), (3, 11), (4, 12), (5, 13), (6, 14), (7, 15));
    exchange!(simd, rows, (4, 8), (5, 9), (6, 10), (7, 11));
    exchange!(simd, rows, (2, 4), (3, 5), (6, 8), (7, 9), (10, 12), (11, 13));
    exchange!(simd, rows, (1, 2), (3, 4), (5, 6), (7, 8), (9, 10), (11, 12), (13, 14));
}

#[inline(always)]
fn load<S: Isa>(simd: S, group: &[Neighbours; GROUP], first: usize) -> [S::u32s; GROUP] {
    let mut vectors = [simd.splat_u32s(0); GROUP];
    for (vector, row) in vectors.iter_mut().zip(group) {
        *vector = simd.load_words(&row[first..]);
    }
    vectors
}

#[inline(always)]
fn store<S: Isa>(simd: S, vectors: [S::u32s; GROUP], group: &mut [Neighbours; GROUP], first: usize) {
    for (vector, row) in vectors.into_iter().zip(group) {
        simd.store_words(&mut row[first..], vector);
    }
}

/// The pairs that Batcher's network compares to sort `count` values.
fn network(count: usize, pairs: &mut Vec<[usize; 2]>) {
    for sorted in (0..usize::BITS).map(|power| 1 << power).take_while(|&sorted| sorted < count) {
        for apart in (0..=usize::ilog2(sorted)).rev().map(|power| 1 << power) {
            let lows =
                (apart % sorted..count - apart).step_by(2 * apart).flat_map(|start| start..start + apart);
            let is_compared =
                |&[low, high]: &[usize; 2]| high < count && low / (2 * sorted) == high / (2 * sorted);
            pairs.extend(lows.map(|low| [low, low + apart]).filter(is_compared));
        }
    }
}

/// The networks over each number of groups, as far as they have been needed.
#[derive(Debug, Default)]
pub(super) struct Networks(Vec<Vec<[usize; 2]>>);

impl Networks {
    /// The job that sorts each lane of `rows`, which are whole groups, into falling order.
    pub(super) fn sort<'a>(&'a mut self, rows: &'a mut [Neighbours]) -> impl Job<Output = ()> {
        let groups = rows.as_chunks_mut().0;
        if self.0.len() <= groups.len() {
            self.0.resize(groups.len() + 1, Vec::new());
        }
        let pairs = &mut self.0[groups.len()];
        if pairs.is_empty() {
            network(groups.len(), pairs);
        }
        Sort { groups, pairs }
    }
}

struct Sort<'a> {
    groups: &'a mut [[Neighbours; GROUP]],
    pairs: &'a [[usize; 2]],
}

impl Job for Sort<'_> {
    type Output = ();

    #[inline(always)]
    fn run<S: Isa>(self, simd: S) {
        let Self { groups, pairs } = self;
        for first in (0..BLOCK).step_by(Pack::<S, f32>::LANES) {
            for group in &mut *groups {
                let mut rows = load(simd, group, first);
                sort_group(simd, &mut rows);
                store(simd, rows, group, first);
            }
            for &[low, high] in pairs {
                let mut both = [load(simd, &groups[low], first), load(simd, &groups[high], first)];
                merge_groups(simd, &mut both);
                store(simd, both[0], &mut groups[low], first);
                store(simd, both[1], &mut groups[high], first);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::VectorPath;

    #[test]
    fn every_lane_of_any_number_of_groups_is_sorted() {
        let (mut networks, mut state) = (Networks::default(), 1u32);
        let mut draw = |_| {
            state = state.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
            state >> 22
        };
        for (groups, path) in
            (0..70).flat_map(|groups| VectorPath::available().map(move |path| (groups, path)))
        {
            let before: Vec<Neighbours> =
                (0..groups * GROUP).map(|_| std::array::from_fn(&mut draw)).collect();
            let mut after = before.clone();
            path.run(networks.sort(&mut after));
            for lane in 0..BLOCK {
                let mut expected: Vec<u32> = before.iter().map(|row| row[lane]).collect();
                expected.sort_unstable();
                assert!(after.iter().rev().map(|row| row[lane]).eq(expected), "{groups} groups on {path}");
            }
        }
    }
}
