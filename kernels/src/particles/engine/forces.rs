//! The Lennard-Jones kernel.
//!
//! Each lane sums one particle's neighbours in the order of its list, so the width of the vectors does not
//! change a bit.

use pulp::bytemuck;

use super::block::{BLOCK, Lanes, ParticleBlock};
use super::encoding::Encoding;
use super::lists::{FIELDS, List, NARROW_PLACES, Neighbours};
use crate::particles::potential::Potential;
use crate::simd::{Fetched, Isa, Job, Pack, Real, run_apart};

/// What a block's particles get from their neighbours.
#[derive(Default)]
#[repr(C, align(64))]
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
/// turn works on several neighbours, and moves each on by one stage.
struct Pipeline<'a, S: Isa, T: Real, const MEASURE: bool, const MIXTURE: bool> {
    simd: S,
    centre: [Pack<S, T>; 4],
    /// The stages, from the first to the last. `fetched` and `squared` are used only if the pipeline is deep.
    fetched: Fetched<S, T>,
    subtracted: Pairs<S, T>,
    /// With the squared distances.
    squared: (Pairs<S, T>, Pack<S, T>),
    /// With one over the squared distances, or zero beyond the cutoff.
    divided: (Pairs<S, T>, Pack<S, T>),
    force: [Pack<S, T>; 3],
    sums: &'a mut Sums,
    /// The lane of `sums` at which this vector starts.
    first: usize,
}

impl<S: Isa, T: Real, const MEASURE: bool, const MIXTURE: bool> Pipeline<'_, S, T, MEASURE, MIXTURE> {
    /// Whether there are registers for four stages. Otherwise there are two.
    const IS_DEEP: bool = S::REGISTER_COUNT >= 32 && !MEASURE && !MIXTURE;

    /// Moves every pair on by one stage, which frees the first for [`feed`](Self::feed).
    #[inline(always)]
    fn turn(&mut self) {
        self.add_divided();
        let [x, y, z] = self.subtracted.apart;
        let mut next = (self.subtracted, z.mul_add(z, y.mul_add(y, x * x)));
        if Self::IS_DEEP {
            std::mem::swap(&mut next, &mut self.squared);
            self.subtract(self.fetched);
        }
        let (pairs @ Pairs { terms: [_, _, cutoff_squared, _], .. }, squared) = next;
        self.divided = (pairs, (constant(self.simd, 1.0) / squared).where_less(squared, cutoff_squared));
    }

    #[inline(always)]
    fn feed(&mut self, neighbours: Fetched<S, T>) {
        if Self::IS_DEEP { self.fetched = neighbours } else { self.subtract(neighbours) }
    }

    #[inline(always)]
    fn subtract(&mut self, neighbours: Fetched<S, T>) {
        let (centre, other) = (self.centre, neighbours.fields());
        self.subtracted.apart = [centre[0] - other[0], centre[1] - other[1], centre[2] - other[2]];
    }

    #[inline(always)]
    fn add_divided(&mut self) {
        let (simd, (Pairs { apart, terms: [scale, attraction, _, offset] }, inverse)) =
            (self.simd, self.divided);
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
    }

    /// Adds up the pairs that are still on their way. The last two are summed apart at either depth, so that the
    /// depth changes no bit.
    #[inline(always)]
    fn finish(mut self) {
        if Self::IS_DEEP {
            self.turn();
            self.turn();
        }
        self.flush();
        self.turn();
        self.add_divided();
        self.flush();
    }

    /// Adds the forces so far to the sums in `f64`.
    #[inline(always)]
    fn flush(&mut self) {
        for (sum, force) in self.sums.force.iter_mut().zip(&mut self.force) {
            std::mem::replace(force, constant(self.simd, 0.0)).add_to(&mut sum[self.first..]);
        }
    }
}

/// What the next block will read. The kernel asks for it a line at a time, since all at once would stall the core.
#[derive(Clone, Copy, Debug)]
pub(super) struct Upcoming {
    pub(super) block: *const ParticleBlock,
    pub(super) rows: *const Neighbours,
}

/// The pairs of one block.
#[derive(Clone, Copy)]
pub(super) struct Neighbourhood<'a, T> {
    pub(super) halo: &'a [T],
    pub(super) list: List<'a>,
    pub(super) upcoming: Upcoming,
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
        pairs: Neighbourhood<'_, E::Real>,
        measure: bool,
        sums: &mut Sums,
    ) {
        match (measure, self.terms.len() > 1, pairs.list.is_narrow) {
            (false, false, true) => run_apart(simd, AddUp::<E, false, false, true>(self, pairs, sums)),
            (false, true, true) => run_apart(simd, AddUp::<E, false, true, true>(self, pairs, sums)),
            (true, false, true) => run_apart(simd, AddUp::<E, true, false, true>(self, pairs, sums)),
            (true, true, true) => run_apart(simd, AddUp::<E, true, true, true>(self, pairs, sums)),
            // Wide places take a cutoff of some nine particle spacings, which is too rare for four more copies.
            (_, false, false) => run_apart(simd, AddUp::<E, true, false, false>(self, pairs, sums)),
            (_, true, false) => run_apart(simd, AddUp::<E, true, true, false>(self, pairs, sums)),
        }
        for forces in sums.force.as_flattened_mut().chunks_exact_mut(Pack::<S, f64>::LANES) {
            (Pack::load(simd, forces) * Pack::splat(simd, self.force_unit)).store(forces);
        }
        if measure {
            for value in sums.energy.iter_mut().chain(&mut sums.virial) {
                *value *= self.encoding.units()[1];
            }
        }
    }
}

/// One variant of the loop over a list.
struct AddUp<'a, E: Encoding, const MEASURE: bool, const MIXTURE: bool, const NARROW: bool>(
    &'a Kernel<E>,
    Neighbourhood<'a, E::Real>,
    &'a mut Sums,
);

impl<E: Encoding, const MEASURE: bool, const MIXTURE: bool, const NARROW: bool> Job
    for AddUp<'_, E, MEASURE, MIXTURE, NARROW>
{
    type Output = ();

    #[inline(always)]
    fn run<S: Isa>(self, simd: S) {
        let Self(kernel, Neighbourhood { halo, list, upcoming }, sums) = self;
        // With this length, narrow places need no bounds check.
        let halo = if NARROW { &halo[..NARROW_PLACES + FIELDS] } else { halo };
        let record = |word: &u32, half: usize| {
            let place =
                if NARROW { bytemuck::cast_ref::<_, [u16; 2]>(word)[half].into() } else { *word as usize };
            &halo[place..place + FIELDS].as_chunks().0[0]
        };
        let own = |lane: usize| record(&list.own[lane], 0);
        let (lanes, zero, far) =
            (Pack::<S, E::Real>::LANES, constant(simd, 0.0), Pack::splat(simd, E::FAR[0]));
        let [a, b, c, d] = kernel.terms[0];
        let terms = [Pack::splat(simd, a), Pack::splat(simd, b), Pack::splat(simd, c), Pack::splat(simd, d)];
        let idle = Pairs { apart: [far; 3], terms };
        let mut own_terms = [0; BLOCK];
        if MIXTURE {
            own_terms = std::array::from_fn(|lane| E::decode_type(own(lane)[3]) * kernel.types);
        }
        let block_bytes_a_row = ParticleBlock::BYTES_A_STEP.div_ceil(list.rows.len().max(1));
        for part in 0..BLOCK / lanes {
            let first = part * lanes;
            let mut pipeline = Pipeline::<S, E::Real, MEASURE, MIXTURE> {
                simd,
                centre: Pack::gather(simd, |lane| own(first + lane)),
                fetched: Fetched::splat(simd, E::FAR[0]),
                subtracted: idle,
                squared: (idle, constant(simd, f64::INFINITY)),
                divided: (idle, zero),
                force: [zero; 3],
                sums,
                first,
            };
            for (number, row) in list.rows.iter().enumerate() {
                simd.prefetch(upcoming.rows.wrapping_add(number));
                simd.prefetch(upcoming.block.wrapping_byte_add(number * block_bytes_a_row));
                for half in 0..1 + usize::from(NARROW) {
                    let neighbour = |lane: usize| record(&row[first + lane], half);
                    pipeline.turn();
                    pipeline.feed(Fetched::new(simd, neighbour));
                    if MIXTURE {
                        let terms = |lane: usize| {
                            &kernel.terms[own_terms[first + lane] + E::decode_type(neighbour(lane)[3])]
                        };
                        pipeline.subtracted.terms = Pack::gather(simd, terms);
                    }
                }
            }
            pipeline.finish();
        }
    }
}

#[inline(always)]
fn constant<S: Isa, T: Real>(simd: S, value: f64) -> Pack<S, T> {
    Pack::splat(simd, T::nearest(value))
}
