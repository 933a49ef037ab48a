//! The gravity kernel.
//!
//! Each lane is one body and sums all the others that have mass, in their order. So a body's result does not depend on the range
//! that it is computed with, nor on the width of the vectors.

use std::ops::Range;

use phasetree::Runtime;

use super::{Bodies, Settings};
use crate::simd::{Isa, Job, Pack};

/// Bodies in a tile, unless there are workers for tiles of half as many: the lanes of the widest vector.
pub(super) const GROUP: usize = 8;
/// With no more bodies than this, all pairs take less time than a phase boundary.
const FEW: usize = 2 * GROUP;

/// The gravitational field at a body, from all the others: the acceleration along x, y and z, and the potential.
pub(super) type Field = [f64; 4];

impl Bodies {
    /// Computes the field at the bodies `first..first + fields.len()`.
    ///
    /// A body's field has the same bits whatever the range, so ranges may be shared out among processes.
    ///
    /// # Panics
    /// If the range goes past the last body.
    pub(super) fn fields(&self, runtime: &Runtime, settings: &Settings, first: usize, fields: &mut [Field]) {
        let count = self.masses.len();
        assert!(first + fields.len() <= count, "the range goes past the last of {count} bodies");
        // Square roots and divisions take their time lane by lane, so half a vector is done in half the time.
        let has_idle_workers = count > FEW && fields.len().div_ceil(GROUP / 2) <= runtime.workers();
        let (path, group) = if has_idle_workers {
            (settings.vector_path().at_most_256_bits(), GROUP / 2)
        } else {
            (settings.vector_path(), GROUP)
        };
        let compute = |range: Range<usize>, fields: &mut [Field]| {
            path.run(Attract { bodies: self, settings, first: first + range.start, fields });
        };
        if count <= FEW {
            compute(0..fields.len(), fields);
        } else {
            let grain = group * count.div_ceil(1024 * GROUP);
            runtime.grain(grain).named("gravity").phase(fields, |tile, fields| compute(tile.range(), fields));
        }
    }
}

struct Attract<'a> {
    bodies: &'a Bodies,
    settings: &'a Settings,
    first: usize,
    fields: &'a mut [Field],
}

/// The sums of one vector of bodies.
struct Attracted<S: Isa> {
    simd: S,
    own: [Pack<S, f64>; 3],
    softening_squared: Pack<S, f64>,
    sums: [Pack<S, f64>; 4],
}

impl<S: Isa> Attracted<S> {
    /// Adds the pull of one body. `lanes_apart` is zero in the lane that is this body, if there is one.
    #[inline(always)]
    fn add(&mut self, [x, y, z]: [f64; 3], mass: f64, lanes_apart: Option<Pack<S, f64>>) {
        let (simd, own) = (self.simd, self.own);
        let apart =
            [Pack::splat(simd, x) - own[0], Pack::splat(simd, y) - own[1], Pack::splat(simd, z) - own[2]];
        let mut squared = self.softening_squared;
        for component in apart {
            squared = component.mul_add(component, squared);
        }
        let mut inverse = Pack::splat(simd, 1.0) / squared.sqrt();
        if let Some(lanes_apart) = lanes_apart {
            inverse = inverse.where_less(Pack::splat(simd, 0.0), lanes_apart * lanes_apart);
        }
        let potential = Pack::splat(simd, mass) * inverse;
        let strength = potential * (inverse * inverse);
        for (sum, component) in self.sums.iter_mut().zip(apart) {
            *sum = strength.mul_add(component, *sum);
        }
        self.sums[3] = self.sums[3] - potential;
    }
}

impl Job for Attract<'_> {
    type Output = ();

    #[inline(always)]
    fn run<S: Isa>(self, simd: S) {
        let (Bodies { positions, masses, sources: runs, .. }, lanes) = (self.bodies, Pack::<S, f64>::LANES);
        let sources = |range: Range<usize>| positions[range.clone()].iter().zip(&masses[range]);
        let lane_numbers = Pack::load(simd, &[0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0]);
        for (first, fields) in (self.first..).step_by(lanes).zip(self.fields.chunks_mut(lanes)) {
            let (end, mut own) = (first + fields.len(), [[0.0; GROUP]; 3]);
            for (lane, position) in positions[first..end].iter().enumerate() {
                [own[0][lane], own[1][lane], own[2][lane]] = *position;
            }
            let mut attracted = Attracted {
                simd,
                own: [Pack::load(simd, &own[0]), Pack::load(simd, &own[1]), Pack::load(simd, &own[2])],
                softening_squared: Pack::splat(simd, self.settings.softening() * self.settings.softening()),
                sums: [Pack::splat(simd, 0.0); 4],
            };
            for run in runs {
                let own = first.clamp(run.start, run.end)..end.clamp(run.start, run.end);
                for (&position, &mass) in sources(run.start..own.start) {
                    attracted.add(position, mass, None);
                }
                for (index, (&position, &mass)) in own.clone().zip(sources(own.clone())) {
                    attracted.add(
                        position,
                        mass,
                        Some(lane_numbers - Pack::splat(simd, (index - first) as f64)),
                    );
                }
                for (&position, &mass) in sources(own.end..run.end) {
                    attracted.add(position, mass, None);
                }
            }
            for (lane, field) in fields.iter_mut().enumerate() {
                *field = attracted.sums.map(|sum| self.settings.gravity() * sum.lanes()[lane]);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::VectorPath;

    #[test]
    fn tiles_of_half_a_vector_give_the_same_bits() {
        phasetree_testkit::watchdog(|| {
            let (bodies, settings) = (Bodies::plummer(23, 2).unwrap(), Settings::default());
            let [alone, shared] = [1, 6].map(|workers| {
                let (runtime, mut fields) =
                    (Runtime::builder().threads(workers).build().unwrap(), [[0.0; 4]; 23]);
                bodies.fields(&runtime, &settings, 0, &mut fields);
                fields
            });
            assert_eq!(alone, shared);
        });
    }

    #[test]
    fn a_field_has_the_same_bits_in_any_range() {
        let (runtime, bodies) =
            (Runtime::builder().threads(1).build().unwrap(), Bodies::plummer(45, 2).unwrap());
        for (path, softening) in VectorPath::available().flat_map(|path| [(path, 0.0), (path, 0.3)]) {
            let settings = Settings::default().with_vector_path(path).with_softening(softening);
            let mut whole = [[0.0; 4]; 45];
            bodies.fields(&runtime, &settings, 0, &mut whole);
            for range in [0..0, 0..1, 3..22, 22..45, 44..45] {
                let mut part = vec![[0.0; 4]; range.len()];
                bodies.fields(&runtime, &settings, range.start, &mut part);
                assert_eq!(part, whole[range]);
            }
        }
    }
}
