//! How positions are published for the force kernel, in each precision.

use std::ops::Range;

use pulp::bytemuck::Zeroable;

use super::block::{BLOCK, Block, Lanes};
use super::grid::Grid;
use crate::particles::potential::Potential;
use crate::simd::{Isa, Pack, Real};

const CACHE_LINE: usize = 64;

/// Adding this to a number under 2^51 rounds it to an integer, which then stands in the lowest bits.
const ROUNDER: f64 = (3u64 << 51) as f64;

/// For each slot, a record of three coordinates and a type. No record straddles a cache line.
#[derive(Debug)]
pub(super) struct Table<T> {
    values: Vec<T>,
    aligned: Range<usize>,
}

impl<T: Real> Table<T> {
    pub(super) fn new(blocks: usize) -> Self {
        let (length, spare) = (4 * BLOCK * blocks, CACHE_LINE / size_of::<T>());
        let values = vec![T::zeroed(); length + spare];
        let start = values.as_ptr().addr().wrapping_neg() % CACHE_LINE / size_of::<T>();
        Self { values, aligned: start..start + length }
    }

    pub(super) fn records(&self) -> &[[T; 4]] {
        self.values[self.aligned.clone()].as_chunks().0
    }

    pub(super) fn blocks_mut(&mut self) -> &mut [Lanes<[T; 4]>] {
        self.values[self.aligned.clone()].as_chunks_mut().0.as_chunks_mut().0
    }
}

/// A form of positions, and the arithmetic of pairs that goes with it.
pub(super) trait Encoding: Copy + Send + Sync + std::fmt::Debug {
    type Real: Real;
    /// So many pair forces are added as `Real` before they join the sum in `f64`.
    const RUN: usize;
    /// A squared distance, in sigmas, that is lost in any other but whose force does not overflow.
    const PADDING: Option<f64>;
    /// Whether [`separation`](Self::separation) gives the nearest image at no cost.
    const WRAPS_BY_ITSELF: bool;

    fn new(grid: &Grid, potential: &Potential) -> Self;

    /// The units of length and of energy that pairs are computed in.
    fn units(&self) -> [f64; 2];

    fn encode(&self, axis: usize, coordinate: f64) -> Self::Real;

    fn encode_type(kind: u32) -> Self::Real;

    fn decode_type(field: Self::Real) -> usize;

    /// From the nearest image of `other` to `own`, along `axis`. Only if `crosses` can the box's edge be between.
    fn separation<S: Isa>(
        &self,
        simd: S,
        axis: usize,
        crosses: bool,
        own_and_other: [Pack<S, Self::Real>; 2],
    ) -> Pack<S, Self::Real>;

    #[inline(always)]
    fn publish(&self, block: &Block, records: &mut Lanes<[Self::Real; 4]>) {
        let mut fields: [Lanes<Self::Real>; 3] = Zeroable::zeroed();
        for (axis, field) in fields.iter_mut().enumerate() {
            for (encoded, &coordinate) in field.iter_mut().zip(&block.position[axis]) {
                *encoded = self.encode(axis, coordinate);
            }
        }
        for (lane, record) in records.iter_mut().enumerate() {
            *record =
                [fields[0][lane], fields[1][lane], fields[2][lane], Self::encode_type(block.kind[lane])];
        }
    }
}

/// Coordinates as they are.
#[derive(Clone, Copy, Debug)]
pub(super) struct Double {
    lengths: [f64; 3],
    minus_inverses: [f64; 3],
}

impl Encoding for Double {
    type Real = f64;
    const RUN: usize = usize::MAX;
    const PADDING: Option<f64> = Some(1e-24);
    const WRAPS_BY_ITSELF: bool = false;

    fn new(grid: &Grid, _: &Potential) -> Self {
        let lengths = grid.bounds.lengths();
        Self { lengths, minus_inverses: lengths.map(|length| -length.recip()) }
    }

    fn units(&self) -> [f64; 2] {
        [1.0; 2]
    }

    #[inline(always)]
    fn encode(&self, _: usize, coordinate: f64) -> f64 {
        coordinate
    }

    #[inline(always)]
    fn encode_type(kind: u32) -> f64 {
        f64::from_bits(kind.into())
    }

    #[inline(always)]
    fn decode_type(field: f64) -> usize {
        field.to_bits() as u32 as usize
    }

    #[inline(always)]
    fn separation<S: Isa>(
        &self,
        simd: S,
        axis: usize,
        crosses: bool,
        [own, other]: [Pack<S, f64>; 2],
    ) -> Pack<S, f64> {
        let direct = own - other;
        if !crosses {
            return direct;
        }
        let rounder = Pack::splat(simd, ROUNDER);
        let boxes = direct.mul_add(Pack::splat(simd, self.minus_inverses[axis]), rounder) - rounder;
        boxes.mul_add(Pack::splat(simd, self.lengths[axis]), direct)
    }
}

/// Coordinates as 32-bit fractions of a period that divides the box, and pairs in `f32`.
///
/// Subtraction then wraps to the nearest image by itself. The period is a few times the list's reach whatever the
/// box, so a separation is good to 1e-9 of the cutoff before it is rounded to `f32`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Fixed {
    periods_a_length: [f64; 3],
    /// The length of one count, in the unit of length.
    resolution: [f32; 3],
    units: [f64; 2],
}

const COUNTS_A_PERIOD: f64 = (1u64 << 32) as f64;

impl Encoding for Fixed {
    type Real = f32;
    const RUN: usize = 16;
    const PADDING: Option<f64> = None;
    const WRAPS_BY_ITSELF: bool = true;

    fn new(grid: &Grid, potential: &Potential) -> Self {
        // A listed pair is less than the reach and the skin apart, and the skin is at most half the reach.
        let shortest = 3.0 * grid.reach;
        let periods = grid.bounds.lengths().map(|length| length / (length / shortest).floor().max(1.0));
        Self {
            periods_a_length: periods.map(f64::recip),
            resolution: periods.map(|period| (period / COUNTS_A_PERIOD / potential.length_unit) as f32),
            units: [potential.length_unit, potential.energy_unit],
        }
    }

    fn units(&self) -> [f64; 2] {
        self.units
    }

    #[inline(always)]
    fn encode(&self, axis: usize, coordinate: f64) -> f32 {
        let periods = coordinate * self.periods_a_length[axis];
        let fraction = periods - ((periods + ROUNDER) - ROUNDER);
        f32::from_bits((fraction * COUNTS_A_PERIOD + ROUNDER).to_bits() as u32)
    }

    #[inline(always)]
    fn encode_type(kind: u32) -> f32 {
        f32::from_bits(kind)
    }

    #[inline(always)]
    fn decode_type(field: f32) -> usize {
        field.to_bits() as usize
    }

    #[inline(always)]
    fn separation<S: Isa>(
        &self,
        simd: S,
        axis: usize,
        _: bool,
        [own, other]: [Pack<S, f32>; 2],
    ) -> Pack<S, f32> {
        own.integer_difference(other) * Pack::splat(simd, self.resolution[axis])
    }
}
