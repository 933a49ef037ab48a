//! The Lennard-Jones kernel.
//!
//! Each lane sums one particle's neighbours in the order of its list, so the width of the vectors does not
//! change a bit.

use pulp::bytemuck;

use super::block::{BLOCK, Lanes};
use super::encoding::Encoding;
use super::lists::{FIELDS, List, NARROW_PLACES};
use crate::particles::potential::Potential;
use crate::simd::{Isa, Pack, Real};

/// What a block's particles get from their neighbours.
#[derive(Default)]
pub(super) struct Sums {
    pub(super) force: [Lanes; 3],
    /// The energy of all of a particle's pairs, of which half is its own.
    pub(super) energy: Lanes,
    /// Likewise for r.f.
    pub(super) virial: Lanes,
}

#[derive(Debug)]
pub(super) struct Kernel<E: Encoding> {
    pub(super) encoding: E,
    /// [`Potential::terms`], in the encoding's units.
    terms: Vec<[E::Real; 4]>,
    types: usize,
    /// What the kernel's forces are multiplied by.
    force_unit: f64,
}

/// One neighbour for each lane, on its way through the kernel.
#[derive(Clone, Copy)]
struct Pairs<S: Isa, T: Real> {
    apart: [Pack<S, T>; 3],
    terms: [Pack<S, T>; 4],
}

/// The sums for one vector of particles.
///
/// A pair is a chain of some 80 cycles, and too few such chains fit in a core's scheduler to keep it busy. So each
/// turn gathers one neighbour, divides for the one before, and adds up the one before that.
struct Pipeline<'a, S: Isa, T: Real, const MEASURE: bool, const MIXTURE: bool> {
    simd: S,
    gathered: Pairs<S, T>,
    divided: Pairs<S, T>,
    /// One over the squared distances of `divided`, or zero beyond the cutoff.
    inverse: Pack<S, T>,
    force: [Pack<S, T>; 3],
    sums: &'a mut Sums,
    /// The lane of `sums` at which this vector starts.
    first: usize,
}

impl<S: Isa, T: Real, const MEASURE: bool, const MIXTURE: bool> Pipeline<'_, S, T, MEASURE, MIXTURE> {
    /// Moves every pair on by one stage, which leaves `gathered` to be replaced.
    #[inline(always)]
    fn turn(&mut self) {
        let Self { simd, inverse, divided: Pairs { apart, terms: [scale, attraction, _, offset] }, .. } =
            *self;
        let inverse_fourth = inverse * inverse;
        let balance = inverse_fourth.mul_add(inverse, attraction);
        // With one type, the scale is applied to the sum.
        let strength = if MIXTURE { scale * balance } else { balance } * (inverse_fourth * inverse_fourth);
        for (force, apart) in self.force.iter_mut().zip(apart) {
            *force = strength.mul_add(apart, *force);
        }
        if MEASURE {
            let weight = scale * inverse_fourth * inverse;
            let energy = (balance + attraction) * weight * constant(simd, 1.0 / 12.0);
            let shift = offset.where_less(constant(simd, 0.0), inverse);
            (energy - shift).add_to(&mut self.sums.energy[self.first..]);
            (balance * weight).add_to(&mut self.sums.virial[self.first..]);
        }
        let Pairs { apart: [x, y, z], terms: [_, _, cutoff_squared, _] } = self.gathered;
        let squared = z.mul_add(z, y.mul_add(y, x * x));
        self.inverse = (constant(simd, 1.0) / squared).where_less(squared, cutoff_squared);
        self.divided = self.gathered;
    }

    /// Adds the forces so far to the sums in `f64`.
    #[inline(always)]
    fn flush(&mut self) {
        for (sum, force) in self.sums.force.iter_mut().zip(&mut self.force) {
            std::mem::replace(force, constant(self.simd, 0.0)).add_to(&mut sum[self.first..]);
        }
    }
}

impl<E: Encoding> Kernel<E> {
    pub(super) fn new(encoding: E, potential: &Potential) -> Self {
        let [length, energy] = encoding.units();
        let terms: Vec<[f64; 4]> = potential.terms(length, energy).collect();
        let force_unit = energy / length * if let [[scale, ..]] = terms[..] { scale } else { 1.0 };
        let terms = terms.into_iter().map(|terms| terms.map(Real::nearest)).collect();
        Self { encoding, terms, types: potential.types, force_unit }
    }

    /// Fills the empty `sums` with the forces on a block, and with `measure` its energies and virials.
    /// The forces are the same either way.
    #[inline(always)]
    pub(super) fn add_up<S: Isa>(
        &self,
        simd: S,
        halo: &[E::Real],
        list: List<'_>,
        measure: bool,
        sums: &mut Sums,
    ) {
        match (measure, self.terms.len() > 1, list.is_narrow) {
            (false, false, true) => self.sum::<S, false, false, true>(simd, halo, list, sums),
            (false, true, true) => self.sum::<S, false, true, true>(simd, halo, list, sums),
            (true, false, true) => self.sum::<S, true, false, true>(simd, halo, list, sums),
            (true, true, true) => self.sum::<S, true, true, true>(simd, halo, list, sums),
            // Wide places take a cutoff of some nine particle spacings, which is too rare for four more copies.
            (_, false, false) => self.sum::<S, true, false, false>(simd, halo, list, sums),
            (_, true, false) => self.sum::<S, true, true, false>(simd, halo, list, sums),
        }
        for force in sums.force.as_flattened_mut() {
            *force *= self.force_unit;
        }
        if measure {
            for value in sums.energy.iter_mut().chain(&mut sums.virial) {
                *value *= self.encoding.units()[1];
            }
        }
    }

    #[inline(always)]
    fn sum<S: Isa, const MEASURE: bool, const MIXTURE: bool, const NARROW: bool>(
        &self,
        simd: S,
        halo: &[E::Real],
        list: List<'_>,
        sums: &mut Sums,
    ) {
        // With this length, narrow places need no bounds check.
        let halo = if NARROW { &halo[..NARROW_PLACES + FIELDS] } else { halo };
        let record = |place: usize| &halo[place..place + FIELDS].as_chunks().0[0];
        let (lanes, zero) = (Pack::<S, E::Real>::LANES, constant(simd, 0.0));
        let idle =
            Pairs { apart: [Pack::splat(simd, E::FAR[0]); 3], terms: Pack::gather(simd, |_| &self.terms[0]) };
        let mut own_terms = [0; BLOCK];
        if MIXTURE {
            own_terms = list.own.map(|place| E::decode_type(record(place as usize)[3]) * self.types);
        }
        for part in 0..BLOCK / lanes {
            let first = part * lanes;
            let centre = Pack::gather(simd, |lane| record(list.own[first + lane] as usize));
            let mut pipeline = Pipeline::<S, E::Real, MEASURE, MIXTURE> {
                simd,
                gathered: idle,
                divided: idle,
                inverse: zero,
                force: [zero; 3],
                sums,
                first,
            };
            for rows in list.rows.chunks(E::RUN) {
                for row in rows {
                    simd.prefetch(std::ptr::from_ref(row).wrapping_add(list.rows.len()));
                    let halves: &Lanes<[u16; 2]> = bytemuck::cast_ref(&row.0);
                    #[allow(clippy::needless_range_loop, reason = "`half` picks a column of `halves`")]
                    for half in 0..1 + usize::from(NARROW) {
                        pipeline.turn();
                        let neighbour = |lane: usize| {
                            record(if NARROW {
                                halves[first + lane][half].into()
                            } else {
                                row.0[first + lane] as usize
                            })
                        };
                        let other = Pack::gather(simd, neighbour);
                        pipeline.gathered.apart =
                            [centre[0] - other[0], centre[1] - other[1], centre[2] - other[2]];
                        if MIXTURE {
                            let terms = |lane: usize| {
                                &self.terms[own_terms[first + lane] + E::decode_type(neighbour(lane)[3])]
                            };
                            pipeline.gathered.terms = Pack::gather(simd, terms);
                        }
                    }
                }
                pipeline.flush();
            }
            pipeline.turn();
            pipeline.turn();
            pipeline.flush();
        }
    }
}

#[inline(always)]
fn constant<S: Isa, T: Real>(simd: S, value: f64) -> Pack<S, T> {
    Pack::splat(simd, T::nearest(value))
}
