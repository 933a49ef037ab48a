//! The neighbours of one block, from a column for each particle to the rows of a list.

use pulp::bytemuck::{self, cast};

use super::network::{GROUP, Networks};
use crate::aligned::Aligned;
use crate::particles::engine::block::{BLOCK, Lanes};
use crate::particles::engine::lists::{FIRST_PLACE, Lists, Mark, NOWHERE, Neighbours, Order};
use crate::simd::{Isa, Pack, run_apart};

/// Where an entry that is to be sorted has its [`Mark`], above a narrow place. Rounding may have made a tiny squared
/// distance negative, so the sign is left out.
pub(super) const DISTANCE_BITS: u32 = 0x7FFF_0000;
/// An entry that pads a column that is to be sorted: nowhere, and farther than any other.
const FARTHEST: u32 = 0x7F00_0000 | NOWHERE;
/// Columns after the last lane, which a search of several particles at once may write.
pub(super) const SPARE_COLUMNS: usize = 3;

/// Room for a vector after the first `count` entries of a `column`.
#[inline(always)]
pub(super) fn room_at(column: &mut [u32], count: usize) -> &mut [u32] {
    // A count of 32 bits cannot overflow here, which saves one of two bounds checks.
    let start = count as u32 as usize;
    &mut column[start..start + BLOCK]
}

#[derive(Debug)]
pub(super) struct Found {
    /// The places of the block's particles. Each finds itself too.
    own: Lanes<u32>,
    counts: Lanes<usize>,
    columns: [Vec<u32>; BLOCK + SPARE_COLUMNS],
    /// The columns, transposed: one entry of each particle in a row.
    rows: Aligned<u32>,
    networks: Networks,
}

impl Default for Found {
    fn default() -> Self {
        Self {
            own: [FIRST_PLACE as u32; BLOCK],
            counts: [0; BLOCK],
            columns: Default::default(),
            rows: Aligned::default(),
            networks: Networks::default(),
        }
    }
}

impl Found {
    /// Makes room for `count` entries in each column.
    #[inline(always)]
    pub(super) fn make_room(&mut self, count: usize) {
        if self.columns[0].len() < count + 4 * BLOCK {
            self.columns.iter_mut().for_each(|column| column.resize(2 * count + 4 * BLOCK, 0));
        }
    }

    #[inline(always)]
    pub(super) fn columns_from<const N: usize>(&mut self, lane: usize) -> [&mut [u32]; N] {
        let room = self.columns[0].len();
        let mut columns = self.columns[lane..].iter_mut();
        std::array::from_fn(|_| &mut columns.next().expect("there are spare columns")[..room])
    }

    #[inline(always)]
    pub(super) fn set_own(&mut self, lane: usize, places: &[u32]) {
        self.own[lane..][..places.len()].copy_from_slice(places);
    }

    #[inline(always)]
    pub(super) fn set_counts(&mut self, lane: usize, counts: &[usize]) {
        for (to, &count) in self.counts[lane..].iter_mut().zip(counts) {
            *to = count;
        }
    }

    /// Appends the block's list to `lists`, and is then ready for the next block.
    #[inline(always)]
    pub(super) fn store<S: Isa>(
        &mut self,
        simd: S,
        order: Order,
        lists: &mut Lists,
        room: &mut [Neighbours],
    ) {
        let longest = self.counts.into_iter().max().unwrap_or(0);
        let padded = longest.next_multiple_of(GROUP);
        let [place_bits, padding] =
            if order == Order::AlongX { [u32::MAX, NOWHERE] } else { [u16::MAX.into(), FARTHEST] };
        self.transpose(simd, padded, place_bits, padding);
        let entries = &mut self.rows.as_chunks_mut().0[..padded];
        if !lists.is_narrow() {
            lists.push_block(room, self.own, longest).0.copy_from_slice(&entries[..longest]);
        } else if order == Order::AlongX {
            pack(simd, entries, lists.push_block(room, self.own, longest.div_ceil(2)).0);
        } else {
            // Each particle's entry for itself has become padding, which the sort puts first.
            let (rows, marks) = lists.push_block(room, self.own, longest / 2);
            run_apart(simd, self.networks.sort(entries));
            let entries = &entries[padded - 2 * rows.len()..];
            pack(simd, entries, rows);
            for (row, mark) in marks.rows_mut(rows.len()) {
                *mark = Mark::of(least(simd, &entries[2 * row + 1]));
            }
        }
        (self.own, self.counts) = ([FIRST_PLACE as u32; BLOCK], [0; BLOCK]);
    }

    /// Fills `length` rows from the columns. `padding` follows their ends, and replaces each particle's own entry.
    #[inline(always)]
    fn transpose<S: Isa>(&mut self, simd: S, length: usize, place_bits: u32, padding: u32) {
        if self.rows.len() < length * BLOCK {
            self.rows = Aligned::zeroed(2 * length * BLOCK);
        }
        let mut columns: Lanes<&[[f32; 4]]> = [&[]; BLOCK];
        for ((quads, column), count) in columns.iter_mut().zip(&mut self.columns).zip(self.counts) {
            // Two vectors are nearly always enough, so this loop is easy to predict.
            for group in 0..=(length - count) / (2 * BLOCK) {
                column[count + group * 2 * BLOCK..][..2 * BLOCK].fill(padding);
            }
            *quads = &bytemuck::cast_slice(column).as_chunks().0[..length / 4];
        }
        let (place_bits, padding) = (simd.splat_u32s(place_bits), simd.splat_u32s(padding));
        for first in (0..BLOCK).step_by(Pack::<S, f32>::LANES) {
            let own = simd.load_words(&self.own[first..]);
            for (quad, rows) in self.rows.as_chunks_mut::<BLOCK>().0.as_chunks_mut::<4>().0[..length / 4]
                .iter_mut()
                .enumerate()
            {
                for (row, entries) in
                    rows.iter_mut().zip(Pack::gather(simd, |lane| &columns[first + lane][quad]))
                {
                    let entries = cast(entries.vector);
                    let is_own = simd.equal_u32s(simd.and_u32s(entries, place_bits), own);
                    simd.store_words(&mut row[first..], simd.select_u32s(is_own, padding, entries));
                }
            }
        }
    }
}

/// Fills each of `rows` with the narrow places of two rows of `entries`.
#[inline(always)]
fn pack<S: Isa>(simd: S, entries: &[Neighbours], rows: &mut [Neighbours]) {
    for (row, [low, high]) in rows.iter_mut().zip(entries.as_chunks().0) {
        for first in (0..BLOCK).step_by(Pack::<S, f32>::LANES) {
            let low = simd.and_u32s(simd.load_words(&low[first..]), simd.splat_u32s(u16::MAX.into()));
            let high = simd.wrapping_dyn_shl_u32s(simd.load_words(&high[first..]), simd.splat_u32s(16));
            simd.store_words(&mut row[first..], simd.or_u32s(low, high));
        }
    }
}

/// The least of some `entries`, which is a squared distance but for its last digits.
#[inline(always)]
fn least<S: Isa>(simd: S, entries: &Neighbours) -> f32 {
    let mut least = simd.load_words(entries);
    for first in (0..BLOCK).step_by(Pack::<S, f32>::LANES) {
        least = simd.min_u32s(least, simd.load_words(&entries[first..]));
    }
    simd.reduce_min_f32s(cast(least))
}
