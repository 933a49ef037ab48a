//! The Lennard-Jones kernel.
//!
//! Each lane sums one particle's neighbours in the order of its list, so the width of the vectors does not
//! change a bit.

use pulp::bytemuck::Zeroable;

use super::block::{BLOCK, Lanes};
use super::encoding::Encoding;
use super::neighbours::{List, RUN};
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
}

impl<E: Encoding> Kernel<E> {
    pub(super) fn new(encoding: E, potential: &Potential) -> Self {
        let [length, energy] = encoding.units();
        let terms = potential.terms(length, energy).map(|terms| terms.map(Real::nearest)).collect();
        Self { encoding, terms, types: potential.types }
    }

    /// The forces on block `number`, and with `measure` its energies and virials. The forces are the same either way.
    #[inline(always)]
    pub(super) fn sums<S: Isa>(
        &self,
        simd: S,
        records: &[[E::Real; 4]],
        number: usize,
        list: &List,
        measure: bool,
    ) -> Sums {
        let own = &records.as_chunks().0[number];
        let mut sums = match (measure, self.terms.len() > 1) {
            (false, false) => self.sum::<S, false, false>(simd, records, own, list),
            (false, true) => self.sum::<S, false, true>(simd, records, own, list),
            (true, false) => self.sum::<S, true, false>(simd, records, own, list),
            (true, true) => self.sum::<S, true, true>(simd, records, own, list),
        };
        let [length, energy] = self.encoding.units();
        for force in sums.force.as_flattened_mut() {
            *force *= energy / length;
        }
        for value in sums.energy.iter_mut().chain(&mut sums.virial) {
            *value *= energy;
        }
        sums
    }

    #[inline(always)]
    fn sum<S: Isa, const MEASURE: bool, const MIXTURE: bool>(
        &self,
        simd: S,
        records: &[[E::Real; 4]],
        own: &Lanes<[E::Real; 4]>,
        list: &List,
    ) -> Sums {
        let (lanes, encoding, crosses) = (Pack::<S, E::Real>::LANES, self.encoding, list.crosses);
        let [zero, one, sixth, twelfth] =
            constants(simd, [0.0, 1.0, 1.0 / 6.0, 1.0 / 12.0].map(Real::nearest));
        let common_terms = constants(simd, self.terms[0]);
        let rows = own.map(|record| E::decode_type(record[3]) * self.types);
        let mut centres: [Lanes<E::Real>; 3] = Zeroable::zeroed();
        for first in (0..BLOCK).step_by(lanes) {
            let fields = Pack::gather(simd, |lane| &own[first + lane]);
            for axis in 0..3 {
                fields[axis].store(&mut centres[axis][first..]);
            }
        }
        let mut sums = Sums::default();
        for (number, chunk) in list.chunks.iter().enumerate() {
            let length = RUN.min(list.length - number * RUN);
            for part in 0..BLOCK / lanes {
                let first = part * lanes;
                let runs = &chunk.0[first..first + lanes];
                let centre = [
                    Pack::load(simd, &centres[0][first..]),
                    Pack::load(simd, &centres[1][first..]),
                    Pack::load(simd, &centres[2][first..]),
                ];
                let mut force = [zero; 3];
                #[allow(clippy::needless_range_loop, reason = "`k` picks a column of `runs`")]
                for k in 0..length {
                    let neighbour = |lane: usize| &records[runs[lane][k] as usize];
                    let other = Pack::gather(simd, neighbour);
                    let apart = [
                        encoding.separation(simd, 0, crosses[0], [centre[0], other[0]]),
                        encoding.separation(simd, 1, crosses[1], [centre[1], other[1]]),
                        encoding.separation(simd, 2, crosses[2], [centre[2], other[2]]),
                    ];
                    let [repulsion, attraction, cutoff_squared, offset] = if MIXTURE {
                        Pack::gather(simd, |lane| {
                            &self.terms[rows[first + lane] + E::decode_type(neighbour(lane)[3])]
                        })
                    } else {
                        common_terms
                    };
                    let squared = Pack::length_squared(apart);
                    let inverse =
                        (one / squared).where_less(squared, cutoff_squared).where_less(zero, squared);
                    let inverse_sixth = inverse * inverse * inverse;
                    let virial = inverse_sixth.mul_add(repulsion, zero - attraction) * inverse_sixth;
                    let strength = virial * inverse;
                    for axis in 0..3 {
                        force[axis] = strength.mul_add(apart[axis], force[axis]);
                    }
                    if MEASURE {
                        let energy =
                            (inverse_sixth * repulsion * twelfth - attraction * sixth) * inverse_sixth;
                        add(&mut sums.energy[first..], energy - offset.where_less(zero, inverse));
                        add(&mut sums.virial[first..], virial);
                    }
                }
                for (sum, force) in sums.force.iter_mut().zip(force) {
                    add(&mut sum[first..], force);
                }
            }
        }
        sums
    }
}

#[inline(always)]
fn constants<S: Isa, T: Real>(simd: S, [a, b, c, d]: [T; 4]) -> [Pack<S, T>; 4] {
    [Pack::splat(simd, a), Pack::splat(simd, b), Pack::splat(simd, c), Pack::splat(simd, d)]
}

#[inline(always)]
fn add<S: Isa, T: Real>(sums: &mut [f64], terms: Pack<S, T>) {
    for (sum, term) in sums[..Pack::<S, T>::LANES].iter_mut().zip(terms.lanes()) {
        *sum += term.widen();
    }
}
