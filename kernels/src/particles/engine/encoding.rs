//! How positions are published for other tiles, and copied into a halo, in each precision.

use pulp::bytemuck::Zeroable;

use super::block::{BLOCK, Lanes, ParticleBlock};
use super::grid::Grid;
use super::lists::{FIELDS, GROUP, Lists, NARROW_PLACES, NOWHERE, Order};
use super::search::SPAN;
use crate::aligned::Aligned;
use crate::particles::potential::Potential;
use crate::simd::{Isa, Job, Pack, Real};

/// Adding this to a number under 2^51 rounds it to an integer, which then stands in the lowest bits.
const ROUNDER: f64 = (3u64 << 51) as f64;

/// The records of some particles.
#[derive(Debug)]
pub(super) struct Table<T: Real>(Aligned<T>);

impl<T: Real> Table<T> {
    pub(super) fn new(records: usize) -> Self {
        Self(Aligned::zeroed(FIELDS * records))
    }

    /// A halo in which every narrow place is in bounds.
    pub(super) fn halo() -> Self {
        Self::new(NARROW_PLACES / FIELDS + 1)
    }

    #[inline(always)]
    pub(super) fn values(&self) -> &[T] {
        &self.0
    }

    pub(super) fn blocks(&self) -> &[Lanes<[T; FIELDS]>] {
        self.0.as_chunks().0.as_chunks().0
    }

    /// Makes room for so many `blocks`, and may lose the records.
    pub(super) fn make_room(&mut self, blocks: usize) {
        if self.blocks().len() < blocks {
            // The number of ghosts varies a little from one list to the next.
            *self = Self::new((blocks + blocks / 64) * BLOCK);
        }
    }

    pub(super) fn blocks_mut(&mut self) -> &mut [Lanes<[T; FIELDS]>] {
        self.0.as_chunks_mut().0.as_chunks_mut().0
    }

    /// Asks for the records of a block, if there is one of that `number`.
    #[inline(always)]
    pub(super) fn prefetch<S: Isa>(&self, simd: S, number: usize) {
        if let Some(records) = self.blocks().get(number) {
            records
                .as_flattened()
                .chunks_exact(64 / size_of::<T>())
                .for_each(|line| simd.prefetch_to_l2(line.as_ptr()));
        }
    }
}

/// A form of positions, and the arithmetic of pairs that goes with it.
pub(super) trait Encoding: Copy + Send + Sync + std::fmt::Debug + 'static {
    type Real: Real;
    /// The order in which a particle's pairs are summed, which decides the rounding.
    const ORDER: Order;
    /// The record of [`NOWHERE`]. Its squared distance from anything overflows, and it has the first type.
    const FAR: [Self::Real; FIELDS];

    fn new(grid: &Grid, potential: &Potential) -> Self;

    /// The units of length and of energy in the halo and in pairs.
    fn units(&self) -> [f64; 2];

    fn encode(&self, coordinate: f64) -> Self::Real;

    /// As [`encode`](Self::encode), for one vector of the first `coordinates`.
    fn encode_vector<S: Isa>(&self, simd: S, coordinates: &[f64]) -> Pack<S, Self::Real>;

    /// For one vector of the first `kinds`, fields that keep them in their lowest 16 bits when copied to a halo.
    fn encode_types<S: Isa>(simd: S, kinds: &[u32]) -> Pack<S, Self::Real>;

    fn decode_type(field: Self::Real) -> usize;

    /// Part of a group of records, relative to `origin`, in the halo's units. `first` is its offset in the group.
    fn localise<S: Isa>(
        &self,
        simd: S,
        first: usize,
        values_and_origin: [Pack<S, Self::Real>; 2],
    ) -> Pack<S, Self::Real>;

    #[inline(always)]
    fn publish<S: Isa>(&self, simd: S, block: &ParticleBlock, records: &mut Lanes<[Self::Real; FIELDS]>) {
        for first in (0..BLOCK).step_by(Pack::<S, Self::Real>::LANES) {
            let [x, y, z] = &block.position;
            let fields = [
                self.encode_vector(simd, &x[first..]),
                self.encode_vector(simd, &y[first..]),
                self.encode_vector(simd, &z[first..]),
                Self::encode_types(simd, &block.kind[first..]),
            ];
            Pack::scatter(fields, &mut records[first..]);
        }
    }

    /// Copies the windows of `lists` from `published` to `halo`.
    #[inline(always)]
    fn fill_halo<S: Isa>(
        &self,
        simd: S,
        published: &Table<Self::Real>,
        lists: &Lists,
        halo: &mut Table<Self::Real>,
    ) {
        if halo.0.len() < lists.halo_length() {
            *halo = Table::new(lists.halo_length() / 2);
        }
        let (groups, halo) = (published.values().as_chunks::<{ GROUP * FIELDS }>().0, &mut halo.0[..]);
        halo[NOWHERE as usize..][..FIELDS].copy_from_slice(&Self::FAR);
        // The compiler cannot tell that the stores below leave `self` alone, but it can for a copy.
        let (encoding, lanes) = (*self, Pack::<S, Self::Real>::LANES);
        for window in &lists.windows {
            let [x, y, z] = window.origin;
            let origin = [[self.encode(x), self.encode(y), self.encode(z), Zeroable::zeroed()]; GROUP];
            let targets = halo[window.place..].as_chunks_mut::<{ GROUP * FIELDS }>().0;
            for (from, to) in groups[window.groups()].iter().zip(targets) {
                for part in 0..GROUP * FIELDS / lanes {
                    let first = part * lanes;
                    let operands =
                        [Pack::load(simd, &from[first..]), Pack::load(simd, &origin.as_flattened()[first..])];
                    encoding.localise(simd, first, operands).store(&mut to[first..]);
                }
            }
        }
    }
}

/// Writes the records of `blocks`.
pub(super) struct Publish<'a, E: Encoding> {
    pub(super) encoding: E,
    pub(super) blocks: &'a [ParticleBlock],
    pub(super) records: &'a mut [Lanes<[E::Real; FIELDS]>],
}

impl<E: Encoding> Job for Publish<'_, E> {
    type Output = ();

    #[inline(always)]
    fn run<S: Isa>(self, simd: S) {
        for (block, records) in self.blocks.iter().zip(self.records) {
            self.encoding.publish(simd, block, records);
        }
    }
}

/// Coordinates as they are.
#[derive(Clone, Copy, Debug)]
pub(super) struct Double;

impl Encoding for Double {
    type Real = f64;
    const ORDER: Order = Order::AlongX;
    const FAR: [f64; FIELDS] = [1e300, 0.0, 0.0, 0.0];

    fn new(_: &Grid, _: &Potential) -> Self {
        Self
    }

    fn units(&self) -> [f64; 2] {
        [1.0; 2]
    }

    #[inline(always)]
    fn encode(&self, coordinate: f64) -> f64 {
        coordinate
    }

    #[inline(always)]
    fn encode_vector<S: Isa>(&self, simd: S, coordinates: &[f64]) -> Pack<S, f64> {
        Pack::load(simd, coordinates)
    }

    #[inline(always)]
    fn encode_types<S: Isa>(simd: S, kinds: &[u32]) -> Pack<S, f64> {
        let mut fields = [0.0; BLOCK];
        for (field, &kind) in fields.iter_mut().zip(&kinds[..Pack::<S, f64>::LANES]) {
            *field = f64::from_bits(ROUNDER.to_bits() | u64::from(kind));
        }
        Pack::load(simd, &fields)
    }

    #[inline(always)]
    fn decode_type(field: f64) -> usize {
        usize::from(field.to_bits() as u16)
    }

    #[inline(always)]
    fn localise<S: Isa>(&self, _: S, _: usize, [values, origin]: [Pack<S, f64>; 2]) -> Pack<S, f64> {
        values - origin
    }
}

/// Coordinates as 32-bit fractions of a period, and pairs in `f32`.
///
/// Only differences within a halo are needed, and the period is longer than those. So whole periods can be
/// dropped, which leaves a resolution of a few 1e-9 of the cutoff in half the bytes of `f64`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Fixed {
    periods_a_length: f64,
    /// For each coordinate of a group, the length of one count; and 1 for each type.
    scales: [[f32; FIELDS]; GROUP],
    units: [f64; 2],
}

const COUNTS_A_PERIOD: f64 = (1u64 << 32) as f64;

impl Encoding for Fixed {
    type Real = f32;
    const ORDER: Order = Order::FarthestFirst;
    const FAR: [f32; FIELDS] = [1e30, 0.0, 0.0, 0.0];

    fn new(grid: &Grid, potential: &Potential) -> Self {
        // On either side of a segment, its neighbours are within a reach, and move less than another.
        let period = (SPAN[0] + 4.0) * grid.reach;
        let count = (period / COUNTS_A_PERIOD / potential.length_unit) as f32;
        Self {
            periods_a_length: period.recip(),
            scales: [[count, count, count, 1.0]; GROUP],
            units: [potential.length_unit, potential.energy_unit],
        }
    }

    fn units(&self) -> [f64; 2] {
        self.units
    }

    #[inline(always)]
    fn encode(&self, coordinate: f64) -> f32 {
        let periods = coordinate * self.periods_a_length;
        let fraction = periods - ((periods + ROUNDER) - ROUNDER);
        f32::from_bits((fraction * COUNTS_A_PERIOD + ROUNDER).to_bits() as u32)
    }

    #[inline(always)]
    fn encode_vector<S: Isa>(&self, simd: S, coordinates: &[f64]) -> Pack<S, f32> {
        let (rounder, mut counts) = (Pack::splat(simd, ROUNDER), [simd.splat_f64s(0.0); 2]);
        let parts = coordinates[..Pack::<S, f32>::LANES].chunks_exact(Pack::<S, f64>::LANES);
        for (counts, coordinates) in counts.iter_mut().zip(parts) {
            let periods = Pack::load(simd, coordinates) * Pack::splat(simd, self.periods_a_length);
            let fraction = periods - ((periods + rounder) - rounder);
            *counts = (fraction * Pack::splat(simd, COUNTS_A_PERIOD) + rounder).vector;
        }
        Pack::from_bits(simd, simd.low_halves(counts))
    }

    #[inline(always)]
    fn encode_types<S: Isa>(simd: S, kinds: &[u32]) -> Pack<S, f32> {
        let kinds = Pack::<S, f32>::load(simd, bytemuck::cast_slice(kinds));
        // From 2^23 on, the lowest bit of an `f32` is worth 1.
        Pack::from_bits(simd, simd.or_u32s(bytemuck::cast(kinds.vector), simd.splat_u32s(1 << 23)))
    }

    #[inline(always)]
    fn decode_type(field: f32) -> usize {
        usize::from(field.to_bits() as u16)
    }

    #[inline(always)]
    fn localise<S: Isa>(&self, simd: S, first: usize, [values, origin]: [Pack<S, f32>; 2]) -> Pack<S, f32> {
        values.integer_difference(origin) * Pack::load(simd, &self.scales.as_flattened()[first..])
    }
}
