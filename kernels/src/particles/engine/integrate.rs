//! Velocity Verlet, the thermostat and the walls, for one block.

use super::block::{BLOCK, Lanes, ParticleBlock};
use crate::particles::{Boundary, Settings, System};
use crate::random::Key;
use crate::simd::{Isa, Pack};

/// The exact solution of friction and noise over one time step.
#[derive(Clone, Copy, Debug)]
struct Bath {
    decay: f64,
    /// The variance of the noise for a mass of 1.
    variance: f64,
    key: Key,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Verlet {
    dimension: usize,
    /// Where the reflecting sides are.
    walls: [Option<[f64; 2]>; 3],
    time_step: f64,
    /// The least that is too much.
    wild_speed_squared: f64,
    bath: Option<Bath>,
}

impl Verlet {
    /// A particle that moves `stride_limit` in one step has blown up.
    pub(super) fn new(settings: &Settings, system: &System, stride_limit: f64) -> Self {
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
        let speed_limit = stride_limit / time_step.abs();
        Self {
            dimension: bounds.dimension(),
            walls,
            time_step,
            wild_speed_squared: (speed_limit * speed_limit).next_up(),
            bath,
        }
    }

    #[inline(always)]
    pub(super) fn half_kick<S: Isa>(&self, simd: S, block: &mut ParticleBlock, force: &[Lanes; 3]) {
        for first in vectors::<S>() {
            let factor =
                Pack::splat(simd, 0.5 * self.time_step) * Pack::load(simd, &block.inverse_mass[first..]);
            for (velocity, force) in block.velocity.iter_mut().zip(force) {
                (factor * Pack::load(simd, &force[first..])).add_to(&mut velocity[first..]);
            }
        }
    }

    /// At the end of a step, where it leaves the velocities of a harmonic system at exactly the bath's temperature.
    #[inline(always)]
    pub(super) fn thermalise(&self, block: &mut ParticleBlock, step: u64) {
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

    /// Moves the block, and returns for each lane the greatest squared distance of a particle from its anchor.
    #[inline(always)]
    pub(super) fn drift<S: Isa>(
        &self,
        simd: S,
        block: &mut ParticleBlock,
        anchor: [&Lanes; 3],
    ) -> Pack<S, f64> {
        for first in vectors::<S>() {
            for (position, velocity) in block.position.iter_mut().zip(&block.velocity) {
                let stride = Pack::splat(simd, self.time_step) * Pack::load(simd, &velocity[first..]);
                stride.add_to(&mut position[first..]);
            }
        }
        for (axis, walls) in self.walls.iter().enumerate() {
            if let Some(walls) = *walls {
                reflect(block, axis, walls);
            }
        }
        let mut greatest = Pack::splat(simd, 0.0);
        for first in vectors::<S>() {
            let ([x, y, z], from) = (load(simd, block.position.each_ref(), first), load(simd, anchor, first));
            greatest = greatest.max(length_squared([x - from[0], y - from[1], z - from[2]]));
        }
        greatest
    }

    /// Zero in some lane if a particle is too fast or its velocity is not a number, and else `flags`.
    #[inline(always)]
    pub(super) fn check_speeds<S: Isa>(
        &self,
        simd: S,
        block: &ParticleBlock,
        mut flags: Pack<S, f64>,
    ) -> Pack<S, f64> {
        let too_much = Pack::splat(simd, self.wild_speed_squared);
        for first in vectors::<S>() {
            flags = flags.where_less(length_squared(load(simd, block.velocity.each_ref(), first)), too_much);
        }
        flags
    }
}

/// Mirrors the particles that have passed a wall.
#[inline(always)]
fn reflect(block: &mut ParticleBlock, axis: usize, [low, high]: [f64; 2]) {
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

/// The first lane of each of a block's vectors.
#[inline(always)]
fn vectors<S: Isa>() -> impl Iterator<Item = usize> {
    (0..BLOCK / Pack::<S, f64>::LANES).map(|part| part * Pack::<S, f64>::LANES)
}

#[inline(always)]
fn load<S: Isa>(simd: S, [x, y, z]: [&Lanes; 3], first: usize) -> [Pack<S, f64>; 3] {
    [Pack::load(simd, &x[first..]), Pack::load(simd, &y[first..]), Pack::load(simd, &z[first..])]
}

#[inline(always)]
fn length_squared<S: Isa>([x, y, z]: [Pack<S, f64>; 3]) -> Pack<S, f64> {
    x * x + y * y + z * z
}
