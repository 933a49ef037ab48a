//! The neighbour lists of one tile.
//!
//! Every particle lists all its neighbours, so each pair is computed twice. In return a tile writes only its own
//! forces, and each force is summed in an order that no schedule can change.
//!
//! Each step, a tile copies the windows of particles around it into its worker's *halo*, relative to a nearby
//! origin. Its lists hold *places* in that halo. So the kernel reads from the nearest cache, needs no periodic
//! images, and loses no digits in `f32` however large the box.
//!
//! A list holds every pair that could come within the cutoff before the next is built. Until particles have moved
//! that far, most of those in the skin cannot have. A list that is sorted by distance lets a step skip them.

use std::ops::Range;

use super::block::{BLOCK, Lanes};
use crate::aligned::Aligned;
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

/// The most marks that a block keeps of its list. They fill the cache line of its range of rows.
const MARKS: usize = 24;

/// The order of each particle's neighbours.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Order {
    /// Roughly by x. The bits of `f64`, which stay the same from release to release, depend on it.
    AlongX,
    /// By falling distance at the time of the build, if places are narrow.
    FarthestFirst,
}

/// A squared distance in reaches, rounded down to the upper half of an `f32`. It rises with the distance.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Mark(u16);

impl Mark {
    #[inline(always)]
    pub(super) fn of(squared: f32) -> Self {
        Self((squared.to_bits() >> 16) as u16)
    }
}

/// For some of the first rows of a list, evenly spaced, the least distance in that row and those before it.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Marks([Mark; MARKS]);

impl Marks {
    /// The rows from one mark to the next, in a list of `length`. The marks cover at least two fifths of it.
    #[inline(always)]
    fn spacing(length: usize) -> usize {
        length / (MARKS * 5 / 2) + 1
    }

    /// The marked rows of a list of `length`, each with its mark.
    #[inline(always)]
    pub(super) fn rows_mut(&mut self, length: usize) -> impl Iterator<Item = (usize, &mut Mark)> {
        let spacing = Self::spacing(length);
        (spacing - 1..length).step_by(spacing).zip(&mut self.0)
    }

    /// How many of the first of `length` rows hold only pairs that were beyond `limit`.
    #[inline(always)]
    fn rows_beyond(&self, limit: Mark, length: usize) -> usize {
        self.0.partition_point(|&mark| mark > limit) * Self::spacing(length)
    }
}

/// Consecutive particles, at one periodic image.
#[derive(Clone, Debug)]
#[repr(align(64))]
pub(super) struct PositionWindow {
    pub(super) slots: Range<usize>,
    /// Is subtracted from their positions.
    pub(super) origin: [f64; 3],
    /// Where the first of [`groups`](Self::groups) goes.
    pub(super) place: usize,
}

impl PositionWindow {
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
pub(super) type Neighbours = Lanes<u32>;

/// The list of one block.
#[derive(Clone, Copy, Debug)]
pub(super) struct List<'a> {
    /// The places of the block's own particles.
    pub(super) own: &'a Lanes<u32>,
    pub(super) rows: &'a [Neighbours],
    pub(super) is_narrow: bool,
    marks: &'a Marks,
}

impl List<'_> {
    /// The list without the first rows, whose pairs were all beyond `limit` when it was built.
    #[inline(always)]
    pub(super) fn within(self, limit: Mark) -> Self {
        Self { rows: &self.rows[self.marks.rows_beyond(limit, self.rows.len())..], ..self }
    }

    /// The places of the neighbours of one particle.
    pub(super) fn of_lane(&self, lane: usize) -> impl Iterator<Item = usize> {
        let unpack = |word: u32| if self.is_narrow { [word & 0xFFFF, word >> 16] } else { [word, NOWHERE] };
        let places = self.rows.iter().flat_map(move |row| unpack(row[lane]));
        places.filter(|&place| place != NOWHERE).map(|place| place as usize)
    }
}

#[derive(Clone, Debug)]
#[repr(C, align(64))]
struct ListHeader {
    /// The narrow or wide places of the block's own particles.
    own: Lanes<u32>,
    /// Numbers of rows in the tile's room, or from its length on in the overflow.
    rows: Range<usize>,
    marks: Marks,
}

/// For each tile, equal room for the rows of its lists.
///
/// Every step streams through all of them. In one allocation they can lie in huge pages, which saves a walk of the
/// page tables for nearly every block.
#[derive(Debug)]
pub(super) struct Rooms {
    words: Aligned<u32>,
    pub(super) rows_a_tile: usize,
}

impl Rooms {
    /// For `tiles` of `grain` blocks, whose particles have so many `neighbours` on average.
    pub(super) fn new(tiles: usize, grain: usize, neighbours: f64) -> Self {
        // A block's list is as long as that of its most crowded particle.
        let longest = neighbours + neighbours.sqrt() + 2.0;
        let rows_a_tile = (0.5 * longest * grain as f64) as usize;
        Self { words: Aligned::zeroed(tiles * rows_a_tile * BLOCK), rows_a_tile }
    }

    #[inline(always)]
    pub(super) fn of_tile(&self, number: usize) -> &[Neighbours] {
        &self.words.as_chunks().0[number * self.rows_a_tile..][..self.rows_a_tile]
    }

    pub(super) fn rows_mut(&mut self) -> &mut [Neighbours] {
        self.words.as_chunks_mut().0
    }
}

/// All of a tile's lists but the rows that are in its part of [`Rooms`].
#[derive(Clone, Debug, Default)]
#[repr(align(64))]
pub(super) struct Lists {
    pub(super) windows: Vec<PositionWindow>,
    /// In each of three layers, the slot after the last that the tile reads. The next tile reads on from there, and
    /// unlike the rest of its windows, those particles have not been in a near cache for long.
    pub(super) frontier: [usize; 3],
    blocks: Vec<ListHeader>,
    /// The rows of the last blocks, if the tile's room is too small for all.
    overflow: Vec<Neighbours>,
}

impl Lists {
    pub(super) fn clear(&mut self) {
        self.windows.clear();
        self.blocks.clear();
        self.overflow.clear();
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

    /// Asks for what [`of_block`](Self::of_block) reads.
    #[inline(always)]
    pub(super) fn prefetch_header<S: Isa>(&self, simd: S, number: usize) {
        simd.prefetch_whole(&self.blocks[number]);
    }

    /// The list of the tile's block `number`, which has particles. `room` is the tile's part of [`Rooms`].
    #[inline(always)]
    pub(super) fn of_block<'a>(&'a self, room: &'a [Neighbours], number: usize) -> List<'a> {
        let ListHeader { rows, own, marks } = &self.blocks[number];
        let rows =
            room.get(rows.clone()).unwrap_or_else(|| &self.overflow[rows.start - room.len()..][..rows.len()]);
        List { own, rows, is_narrow: self.is_narrow(), marks }
    }

    /// Asks for the rows that the next [`push_block`](Self::push_block) is likely to return.
    #[inline(always)]
    pub(super) fn prefetch_next_rows<S: Isa>(&self, simd: S, room: &[Neighbours]) {
        let Some(ListHeader { rows, .. }) = self.blocks.last() else { return };
        for row in room.iter().skip(rows.end).take(rows.len()) {
            simd.prefetch_to_l2(row);
        }
    }

    pub(super) fn push_window(&mut self, slots: Range<usize>, origin: [f64; 3]) {
        let place = self.halo_length();
        self.windows.push(PositionWindow { slots, origin, place });
    }

    /// Appends a list of `length` rows, and returns them with their marks, which skip none.
    #[inline(always)]
    pub(super) fn push_block<'a>(
        &'a mut self,
        room: &'a mut [Neighbours],
        own: Lanes<u32>,
        length: usize,
    ) -> (&'a mut [Neighbours], &'a mut Marks) {
        let mut start = self.blocks.last().map_or(0, |header| header.rows.end);
        let rows = if start + length <= room.len() {
            &mut room[start..start + length]
        } else {
            let used = self.overflow.len();
            start = room.len() + used;
            if self.overflow.capacity() < used + length {
                // Doubling would leave up to half of it unused.
                self.overflow.reserve_exact(length + used / 4);
            }
            self.overflow.resize(used + length, [NOWHERE; BLOCK]);
            &mut self.overflow[used..]
        };
        let number = self.blocks.len();
        self.blocks.push(ListHeader { rows: start..start + length, own, marks: Marks::default() });
        (rows, &mut self.blocks[number].marks)
    }
}
