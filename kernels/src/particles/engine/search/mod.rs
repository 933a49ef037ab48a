//! Finding the neighbours of one tile's particles.
//!
//! The tile is cut into segments, each with its windows. For each block, the neighbours of its particles are found
//! among those of the windows, one particle after the other, and then transposed into a list.

mod along_x;
mod by_distance;
mod found;
mod network;
mod offsets;
mod segments;

use std::ops::Range;

use self::along_x::Merged;
use self::by_distance::Nearby;
use self::found::Found;
use self::offsets::Offsets;
use self::segments::Segment;
pub(super) use self::segments::{SPAN, Sorted};
use super::block::BLOCK;
use super::lists::{Lists, Neighbours, Order};
use crate::simd::{Isa, Job};

/// A worker's space for building lists.
#[derive(Debug, Default)]
pub(super) struct Workspace {
    segments: Vec<Segment>,
    offsets: Offsets,
    merged: Merged,
    nearby: Nearby,
    found: Found,
}

/// Builds the lists of one tile.
pub(super) struct Search<'a> {
    pub(super) particles: Sorted<'a>,
    pub(super) slots: Range<usize>,
    pub(super) order: Order,
    pub(super) lists: &'a mut Lists,
    pub(super) room: &'a mut [Neighbours],
    pub(super) workspace: &'a mut Workspace,
}

impl Job for Search<'_> {
    type Output = ();

    #[inline(always)]
    fn run<S: Isa>(self, simd: S) {
        let Self { particles, slots, order, lists, room, workspace } = self;
        let Workspace { segments, offsets, merged, nearby, found } = workspace;
        lists.clear();
        segments.clear();
        let mut next = slots.start;
        while next < slots.end {
            let segment = particles.first_segment(next..slots.end, lists);
            next = segment.slots.end;
            segments.push(segment);
        }
        // A distance and a place must share a word to be sorted.
        let order = if lists.is_narrow() { order } else { Order::AlongX };
        for segment in &*segments {
            offsets.load(simd, particles, segment, &lists.windows);
            found.make_room(offsets.count);
            match order {
                Order::AlongX => merged.merge(simd, offsets),
                Order::FarthestFirst => nearby.survey(simd, offsets),
            }
            let mut slot = segment.slots.start;
            while slot < segment.slots.end {
                let (lane, end) = (slot % BLOCK, (slot + 1).next_multiple_of(BLOCK).min(segment.slots.end));
                let first = offsets.first_own + (slot - segment.slots.start);
                let numbers = first..first + (end - slot);
                found.set_own(lane, &offsets.places[numbers.clone()]);
                lists.prefetch_next_rows(simd, room);
                match order {
                    Order::AlongX => merged.find(simd, offsets, numbers, lane, found),
                    Order::FarthestFirst => nearby.find(simd, offsets, numbers, lane, found),
                }
                slot = end;
                if slot.is_multiple_of(BLOCK) || slot == slots.end {
                    found.store(simd, order, lists, room);
                }
            }
        }
    }
}
