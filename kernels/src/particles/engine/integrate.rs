//! Velocity Verlet, with the force kernel and the thermostat in the same phase.

use super::block::{BLOCK, Block, Lanes};
use super::encoding::{Encoding, Table};
use super::forces::{Kernel, Sums};
use super::lists::Lists;
use crate::particles::{Boundary, Settings, System};
use crate::random::Key;
use crate::simd::{Isa, Job};

/// What one phase does. A step is a half kick and a drift, which open it, then the forces and a half kick, which
/// close it. Closing one step and opening the next share a phase, because they touch the same particles.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stage {
    /// Forces and energies, without any motion.
    Measure,
    /// Opens a step, with the forces that `Measure` or `Close` left.
    Open,
    /// Closes a step and opens the next.
    Through,
    /// Closes a step, and measures.
    Close,
}

impl Stage {
    /// Whether it computes energies, and leaves the positions as they are.
    pub(super) fn measures(self) -> bool {
        matches!(self, Self::Measure | Self::Close)
    }
}

/// The result of a phase.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Totals {
    pub(crate) potential: f64,
    pub(crate) kinetic: f64,
    pub(crate) virial: f64,
    /// A particle has moved over half the skin, so the list could miss a pair.
    pub(crate) stale: bool,
    /// A particle is too fast for the time step, or its velocity is not a number.
    pub(crate) wild: bool,
    /// Some rank has been asked to stop.
    pub(crate) stop: bool,
}

impl Totals {
    pub(super) fn merge(self, other: Self) -> Self {
        Self {
            potential: self.potential + other.potential,
            kinetic: self.kinetic + other.kinetic,
            virial: self.virial + other.virial,
            stale: self.stale | other.stale,
            wild: self.wild | other.wild,
            stop: self.stop | other.stop,
        }
    }
}

/// The exact solution of friction and noise over one time step.
#[derive(Clone, Copy, Debug)]
struct Bath {
    decay: f64,
    /// The variance of the noise for a mass of 1.
    variance: f64,
    key: Key,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Integrator {
    dimension: usize,
    /// Where the reflecting sides are.
    walls: [Option<[f64; 2]>; 3],
    time_step: f64,
    half_skin: f64,
    speed_limit: f64,
    bath: Option<Bath>,
}

impl Integrator {
    /// A particle that moves `stride_limit` in one step has blown up.
    pub(super) fn new(settings: &Settings, system: &System, skin: f64, stride_limit: f64) -> Self {
        let (time_step, units, bounds) =
            (settings.time_step(), system.units.unwrap_or_default(), system.bounds);
        let bath = settings.thermostat().map(|bath| Bath {
            decay: libm::exp(-time_step / bath.damping()),
            variance: -units.boltzmann()
                * bath.temperature()
                * libm::expm1(-2.0 * time_step / bath.damping()),
            key: Key::new(bath.seed()),
        });
        let walls = [0, 1, 2].map(|axis| {
            let low = bounds.origin()[axis];
            bounds.has(axis, Boundary::Reflecting).then_some([low, low + bounds.lengths()[axis]])
        });
        Self {
            dimension: bounds.dimension(),
            walls,
            time_step,
            half_skin: 0.5 * skin,
            speed_limit: stride_limit / time_step.abs(),
            bath,
        }
    }

    #[inline(always)]
    fn half_kick(&self, block: &mut Block, force: &[Lanes; 3]) {
        for (velocity, force) in block.velocity.iter_mut().zip(force) {
            for lane in 0..BLOCK {
                velocity[lane] += 0.5 * self.time_step * block.inverse_mass[lane] * force[lane];
            }
        }
    }

    /// At the end of a step, where it leaves the velocities of a harmonic system at exactly the bath's temperature.
    #[inline(always)]
    fn thermalise(&self, block: &mut Block, step: u64) {
        let Some(bath) = self.bath else { return };
        let key = bath.key.child(step);
        let (mut keys, mut amplitudes) = ([key; BLOCK], [0.0; BLOCK]);
        for lane in 0..BLOCK {
            keys[lane] = key.child(block.id[lane]);
            amplitudes[lane] = (bath.variance * block.inverse_mass[lane]).sqrt();
        }
        for (axis, velocity) in (0..).zip(&mut block.velocity[..self.dimension]) {
            for lane in 0..BLOCK {
                velocity[lane] =
                    bath.decay * velocity[lane] + amplitudes[lane] * keys[lane].child(axis).bell();
            }
        }
    }

    /// Moves the block, and says whether that took a particle over half the skin from its anchor.
    #[inline(always)]
    fn drift(&self, block: &mut Block, anchor: [&Lanes; 3]) -> bool {
        let mut moved = [[0.0; BLOCK]; 3];
        for axis in 0..3 {
            for lane in 0..BLOCK {
                block.position[axis][lane] += self.time_step * block.velocity[axis][lane];
            }
            if let Some(walls) = self.walls[axis] {
                reflect(block, axis, walls);
            }
            for lane in 0..BLOCK {
                moved[axis][lane] = block.position[axis][lane] - anchor[axis][lane];
            }
        }
        !all_within(&moved, self.half_skin)
    }
}

/// Mirrors the particles that have passed a wall.
#[inline(always)]
fn reflect(block: &mut Block, axis: usize, [low, high]: [f64; 2]) {
    for lane in 0..BLOCK {
        let position = block.position[axis][lane];
        let wall = if position < low { low } else { high };
        let has_passed = ((position < low) | (position > high)) & (lane < block.live);
        // A box that is thinner than one stride still keeps its particles.
        block.position[axis][lane] =
            if has_passed { (wall + (wall - position)).max(low).min(high) } else { position };
        block.velocity[axis][lane] *= if has_passed { -1.0 } else { 1.0 };
    }
}

#[inline(always)]
fn lengths_squared([x, y, z]: &[Lanes; 3]) -> Lanes {
    let mut squares = [0.0; BLOCK];
    for lane in 0..BLOCK {
        squares[lane] = x[lane] * x[lane] + y[lane] * y[lane] + z[lane] * z[lane];
    }
    squares
}

/// False if a component is not a number.
#[inline(always)]
fn all_within(vectors: &[Lanes; 3], length: f64) -> bool {
    let mut within = true;
    for square in lengths_squared(vectors) {
        within &= square <= length * length;
    }
    within
}

/// One stage, for one tile.
pub(super) struct Advance<'a, E: Encoding> {
    pub(super) stage: Stage,
    /// The number of the step that is being closed.
    pub(super) step: u64,
    pub(super) integrator: &'a Integrator,
    pub(super) kernel: &'a Kernel<E>,
    pub(super) published: &'a Table<E::Real>,
    pub(super) halo: &'a mut Table<E::Real>,
    pub(super) anchors: [&'a [Lanes]; 3],
    pub(super) lists: &'a Lists,
    /// The lists of the next tile, which the same worker is likely to run.
    pub(super) following: Option<&'a Lists>,
    pub(super) blocks: &'a mut [Block],
    pub(super) forces: &'a mut [[Lanes; 3]],
    pub(super) next_records: &'a mut [Lanes<[E::Real; 4]>],
}

impl<E: Encoding> Job for Advance<'_, E> {
    type Output = Totals;

    #[inline(always)]
    fn run<S: Isa>(self, simd: S) -> Totals {
        let Self { stage, integrator, kernel, .. } = self;
        let measure = stage.measures();
        let mut totals = Totals::default();
        if stage != Stage::Open {
            kernel.encoding.fill_halo(simd, self.published, self.lists, self.halo);
        }
        for (place, block) in self.blocks[..self.lists.block_count()].iter_mut().enumerate() {
            if let Some(following) = self.following.filter(|_| place + 1 == self.lists.block_count()) {
                following.prefetch(simd);
            }
            let anchor = [&self.anchors[0][place], &self.anchors[1][place], &self.anchors[2][place]];
            let mut sums = Sums::default();
            let force = if stage == Stage::Open {
                &self.forces[place]
            } else {
                // These arrive while the forces are computed.
                simd.prefetch_whole(block);
                simd.prefetch_whole(&self.next_records[place]);
                anchor.into_iter().for_each(|along| simd.prefetch_whole(along));
                kernel.add_up(simd, self.halo.values(), self.lists.of_block(place), measure, &mut sums);
                if stage != Stage::Measure {
                    integrator.half_kick(block, &sums.force);
                    integrator.thermalise(block, self.step);
                }
                if measure {
                    self.forces[place] = sums.force;
                    for (lane, squared) in
                        lengths_squared(&block.velocity).into_iter().enumerate().take(block.live)
                    {
                        totals.potential += 0.5 * sums.energy[lane];
                        totals.virial += 0.5 * sums.virial[lane];
                        totals.kinetic += 0.5 * squared / block.inverse_mass[lane];
                    }
                }
                &sums.force
            };
            if !measure {
                integrator.half_kick(block, force);
                totals.stale |= integrator.drift(block, anchor);
                kernel.encoding.publish(simd, block, &mut self.next_records[place]);
            }
            totals.wild |= stage != Stage::Measure && !all_within(&block.velocity, integrator.speed_limit);
        }
        totals
    }
}
