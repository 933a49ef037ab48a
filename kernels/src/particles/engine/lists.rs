//! The neighbour lists of one tile.
//!
//! Every particle lists all its neighbours, so each pair is computed twice. In return a tile writes only its own
//! forces, and each force is summed in an order that no schedule can change.
//!
//! Each step, a tile copies the windows of particles around it into its worker's *halo*, relative to a nearby
//! origin. Its lists hold *places* in that halo. So the kernel reads from the nearest cache, needs no periodic
//! images, and loses no digits in `f32` however large the box.

use std::ops::Range;

use super::block::Lanes;
use crate::simd::Isa;

/// The values in a record: three coordinates and a type. A place is the offset of a record's first value.
pub(super) const FIELDS: usize = 4;
/// Records that are copied at a time.
pub(super) const GROUP: usize = 4;
/// The place of a record that is beyond any cutoff, which pads the lists.
pub(super) const NOWHERE: u32 = 0;
/// The place of the first window.
pub(super) const FIRST_PLACE: usize = GROUP * FIELDS;
/// A halo with no more values than this has places of 16 bits.
pub(super) const NARROW_PLACES: usize = 1 << 16;

/// Consecutive particles, at one periodic image.
#[derive(Clone, Debug)]
pub(super) struct Window {
    pub(super) slots: Range<usize>,
    /// Is subtracted from their positions.
    pub(super) origin: [f64; 3],
    /// Where the first of [`groups`](Self::groups) goes.
    pub(super) place: usize,
}

impl Window {
    /// The whole groups of slots that cover the window.
    #[inline(always)]
    pub(super) fn groups(&self) -> Range<usize> {
        self.slots.start / GROUP..self.slots.end.div_ceil(GROUP)
    }

    #[inline(always)]
    pub(super) fn place_of(&self, slot: usize) -> usize {
        self.place + FIELDS * (slot - self.groups().start * GROUP)
    }
}

/// For each particle of a block, the place of one neighbour, or of two if places are narrow.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C, align(64))]
pub(super) struct Neighbours(pub(super) Lanes<u32>);

/// The list of one block.
#[derive(Clone, Copy, Debug)]
pub(super) struct List<'a> {
    /// The places of the block's own particles.
    pub(super) own: &'a Lanes<u32>,
    pub(super) rows: &'a [Neighbours],
    pub(super) is_narrow: bool,
}

impl List<'_> {
    /// The places of the neighbours of one particle.
    pub(super) fn of_lane(&self, lane: usize) -> impl Iterator<Item = usize> {
        let unpack = |word: u32| if self.is_narrow { [word & 0xFFFF, word >> 16] } else { [word, NOWHERE] };
        let places = self.rows.iter().flat_map(move |row| unpack(row.0[lane]));
        places.filter(|&place| place != NOWHERE).map(|place| place as usize)
    }
}

#[derive(Clone, Debug, Default)]
#[repr(align(64))]
pub(super) struct Lists {
    pub(super) windows: Vec<Window>,
    /// One block after the other, and longer than they need, so that it seldom grows.
    rows: Vec<Neighbours>,
    blocks: Vec<(Range<usize>, Lanes<u32>)>,
}

impl Lists {
    pub(super) fn clear(&mut self) {
        self.windows.clear();
        self.blocks.clear();
    }

    /// The values in the halo.
    #[inline(always)]
    pub(super) fn halo_length(&self) -> usize {
        self.windows.last().map_or(FIRST_PLACE, |last| last.place + last.groups().len() * GROUP * FIELDS)
    }

    #[inline(always)]
    pub(super) fn is_narrow(&self) -> bool {
        self.halo_length() <= NARROW_PLACES
    }

    /// How many of the tile's blocks have particles.
    #[inline(always)]
    pub(super) fn block_count(&self) -> usize {
        self.blocks.len()
    }

    /// Asks for what the tile will read first.
    #[inline(always)]
    pub(super) fn prefetch<S: Isa>(&self, simd: S) {
        simd.prefetch_whole(&self.windows[..]);
        simd.prefetch_whole(&self.blocks[..]);
        simd.prefetch_whole(&self.rows[..self.rows.len().min(16)]);
    }

    /// The list of the tile's block `number`, which has particles.
    #[inline(always)]
    pub(super) fn of_block(&self, number: usize) -> List<'_> {
        let (rows, own) = &self.blocks[number];
        List { own, rows: &self.rows[rows.clone()], is_narrow: self.is_narrow() }
    }

    pub(super) fn push_window(&mut self, slots: Range<usize>, origin: [f64; 3]) {
        let place = self.halo_length();
        self.windows.push(Window { slots, origin, place });
    }

    /// Appends a list of `length` rows, and returns them, rounded up to a multiple of four.
    #[inline(always)]
    pub(super) fn push_block(
        &mut self,
        own: Lanes<u32>,
        length: usize,
        blocks_to_come: usize,
    ) -> &mut [Neighbours] {
        let start = self.blocks.last().map_or(0, |(rows, _)| rows.end);
        let end = start + length.next_multiple_of(4);
        if self.rows.len() < end {
            // Doubling would leave up to half of the largest allocation unused.
            let likely = end + end / (self.blocks.len() + 1) * blocks_to_come;
            if self.rows.capacity() < end {
                self.rows.reserve_exact(likely + likely / 6 - self.rows.len());
            }
            self.rows.resize(end, Neighbours::default());
        }
        self.blocks.push((start..start + length, own));
        &mut self.rows[start..end]
    }
}
