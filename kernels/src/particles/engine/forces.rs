//! The Lennard-Jones kernel.
//!
//! Each lane sums one particle's neighbours in the order of its list, so the width of the vectors does not
//! change a bit.

use super::block::{BLOCK, Lanes};
use super::encoding::Encoding;
use super::neighbours::List;
use crate::particles::potential::Potential;
use crate::simd::{Isa, Pack, Real};

/// Sets of axes, a bit each.
const NO_AXIS: u8 = 0;
const ALL_AXES: u8 = 0b111;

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
    /// Is added to every squared distance, if the encoding has room for it.
    padding: E::Real,
}

/// One neighbour for each lane, on its way through the kernel.
#[derive(Clone, Copy)]
struct Pairs<S: Isa, T: Real> {
    apart: [Pack<S, T>; 3],
    terms: [Pack<S, T>; 4],
}

impl<E: Encoding> Kernel<E> {
    pub(super) fn new(encoding: E, potential: &Potential) -> Self {
        let [length, energy] = encoding.units();
        let padding =
            Real::nearest(E::PADDING.unwrap_or(0.0) * potential.length_unit * potential.length_unit);
        let terms = potential.terms(length, energy).map(|terms| terms.map(Real::nearest)).collect();
        Self { encoding, terms, types: potential.types, padding }
    }

    /// The forces on block `number`, and with `measure` its energies and virials. The forces are the same either way.
    #[inline(always)]
    pub(super) fn sums<S: Isa>(
        &self,
        simd: S,
        records: &[[E::Real; 4]],
        number: usize,
        list: List<'_>,
        measure: bool,
    ) -> Sums {
        let (own, mut sums) = (&records.as_chunks().0[number], Sums::default());
        macro_rules! sum {
            ($measure:literal, $mixture:literal, $crossed:expr) => {
                self.sum::<S, $measure, $mixture, { $crossed }>(simd, records, own, list, &mut sums)
            };
        }
        // Taking the nearest image changes no bit where it is not needed, so it is left out only where that pays.
        match (measure, self.terms.len() > 1, if E::WRAPS_BY_ITSELF { NO_AXIS } else { list.crossed }) {
            (false, false, NO_AXIS) => sum!(false, false, NO_AXIS),
            (false, false, 1) => sum!(false, false, 1),
            (false, false, 2) => sum!(false, false, 2),
            (false, false, 4) => sum!(false, false, 4),
            (false, false, _) => sum!(false, false, ALL_AXES),
            (false, true, NO_AXIS) => sum!(false, true, NO_AXIS),
            (false, true, _) => sum!(false, true, ALL_AXES),
            (true, false, _) => sum!(true, false, ALL_AXES),
            (true, true, _) => sum!(true, true, ALL_AXES),
        }
        let [length, energy] = self.encoding.units();
        for force in sums.force.as_flattened_mut() {
            *force *= energy / length;
        }
        for value in sums.energy.iter_mut().chain(&mut sums.virial) {
            *value *= energy;
        }
        sums
    }

    /// A pair is a chain of some 80 cycles, and too few such chains fit in a core's scheduler to keep it busy.
    /// So each turn of the loop gathers one neighbour, divides for the one before, and adds up the one before that.
    #[inline(always)]
    fn sum<S: Isa, const MEASURE: bool, const MIXTURE: bool, const CROSSED: u8>(
        &self,
        simd: S,
        records: &[[E::Real; 4]],
        own: &Lanes<[E::Real; 4]>,
        list: List<'_>,
        sums: &mut Sums,
    ) {
        let (lanes, encoding) = (Pack::<S, E::Real>::LANES, self.encoding);
        let (zero, common_terms) = (constant(simd, 0.0), Pack::gather(simd, |_| &self.terms[0]));
        for part in 0..BLOCK / lanes {
            let first = part * lanes;
            let centre = Pack::gather(simd, |lane| &own[first + lane]);
            let own_terms = |lane: usize| E::decode_type(own[first + lane][3]) * self.types;
            let mut gathered = Pairs { apart: [zero; 3], terms: common_terms };
            let (mut divided, mut inverse, mut force) = (gathered, zero, [zero; 3]);
            for rows in list.rows.chunks(E::RUN) {
                for row in rows {
                    simd.prefetch(std::ptr::from_ref(row).wrapping_add(list.rows.len()));
                    self.add_pairs::<S, MEASURE>(simd, divided, inverse, &mut force, sums, first);
                    (divided, inverse) = (gathered, self.inverse_square::<S, MEASURE>(simd, gathered));
                    let neighbour = |lane: usize| &records[row.0[first + lane] as usize];
                    let other = Pack::gather(simd, neighbour);
                    gathered.apart = [
                        encoding.separation(simd, 0, CROSSED & 1 != 0, [centre[0], other[0]]),
                        encoding.separation(simd, 1, CROSSED & 2 != 0, [centre[1], other[1]]),
                        encoding.separation(simd, 2, CROSSED & 4 != 0, [centre[2], other[2]]),
                    ];
                    if MIXTURE {
                        let terms =
                            |lane: usize| &self.terms[own_terms(lane) + E::decode_type(neighbour(lane)[3])];
                        gathered.terms = Pack::gather(simd, terms);
                    }
                }
                for (sum, force) in sums.force.iter_mut().zip(&mut force) {
                    add(&mut sum[first..], std::mem::replace(force, zero));
                }
            }
            self.add_pairs::<S, MEASURE>(simd, divided, inverse, &mut force, sums, first);
            inverse = self.inverse_square::<S, MEASURE>(simd, gathered);
            self.add_pairs::<S, MEASURE>(simd, gathered, inverse, &mut force, sums, first);
            for (sum, force) in sums.force.iter_mut().zip(force) {
                add(&mut sum[first..], force);
            }
        }
    }

    /// One over the squared distance, or zero beyond the cutoff. A particle's pair with itself gives no force: it
    /// gets zero too, or with padding a finite value, which its separation of zero then cancels.
    #[inline(always)]
    fn inverse_square<S: Isa, const MEASURE: bool>(
        &self,
        simd: S,
        pairs: Pairs<S, E::Real>,
    ) -> Pack<S, E::Real> {
        let ([x, y, z], padding) = (pairs.apart, Pack::splat(simd, self.padding));
        let (start, floor) = if E::PADDING.is_some() {
            (x.mul_add(x, padding), padding)
        } else {
            (x * x, constant(simd, 0.0))
        };
        let squared = z.mul_add(z, y.mul_add(y, start));
        let inverse = (constant(simd, 1.0) / squared).where_less(squared, pairs.terms[2]);
        if MEASURE || E::PADDING.is_none() { inverse.where_less(floor, squared) } else { inverse }
    }

    #[inline(always)]
    fn add_pairs<S: Isa, const MEASURE: bool>(
        &self,
        simd: S,
        Pairs { apart, terms: [repulsion, attraction, _, offset] }: Pairs<S, E::Real>,
        inverse: Pack<S, E::Real>,
        force: &mut [Pack<S, E::Real>; 3],
        sums: &mut Sums,
        first: usize,
    ) {
        let inverse_sixth = inverse * inverse * inverse;
        let balance = inverse_sixth.mul_add(repulsion, attraction);
        let strength = balance * (inverse_sixth * inverse);
        for (force, apart) in force.iter_mut().zip(apart) {
            *force = strength.mul_add(apart, *force);
        }
        if MEASURE {
            let energy = (balance + attraction) * inverse_sixth * constant(simd, 1.0 / 12.0);
            add(&mut sums.energy[first..], energy - offset.where_less(constant(simd, 0.0), inverse));
            add(&mut sums.virial[first..], balance * inverse_sixth);
        }
    }
}

#[inline(always)]
fn constant<S: Isa, T: Real>(simd: S, value: f64) -> Pack<S, T> {
    Pack::splat(simd, T::nearest(value))
}

#[inline(always)]
fn add<S: Isa, T: Real>(sums: &mut [f64], terms: Pack<S, T>) {
    for (sum, term) in sums[..Pack::<S, T>::LANES].iter_mut().zip(terms.lanes()) {
        *sum += term.widen();
    }
}
