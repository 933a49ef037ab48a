//! One tile's part of a step: its forces and its motion, in the same phase.

use super::block::{BLOCK, Lanes, ParticleBlock, vector_in};
use super::encoding::{Encoding, Table};
use super::forces::{Kernel, Neighbourhood, Sums, Upcoming};
use super::integrate::Verlet;
use super::lists::{List, Lists, Mark, Neighbours};
use crate::simd::{Isa, Job, Pack};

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
    /// The greatest squared distance of a particle from its anchor, if the stage has moved them.
    pub(super) moved_squared: f64,
    /// A particle is too fast for the time step, or its velocity is not a number.
    pub(crate) wild: bool,
    /// Some rank has been asked to stop.
    pub(crate) stop: bool,
}

impl Totals {
    fn add_energies(&mut self, block: &ParticleBlock, sums: &Sums) {
        for lane in 0..block.live {
            let [x, y, z] = vector_in(&block.velocity, lane);
            self.potential += 0.5 * sums.energy[lane];
            self.virial += 0.5 * sums.virial[lane];
            self.kinetic += 0.5 * (x * x + y * y + z * z) / block.inverse_mass[lane];
        }
    }

    pub(super) fn merge(self, other: Self) -> Self {
        Self {
            potential: self.potential + other.potential,
            kinetic: self.kinetic + other.kinetic,
            virial: self.virial + other.virial,
            moved_squared: self.moved_squared.max(other.moved_squared),
            wild: self.wild | other.wild,
            stop: self.stop | other.stop,
        }
    }
}

/// Tells which of the listed pairs may be within the cutoff by now.
#[derive(Clone, Copy, Debug)]
pub(super) struct Horizon {
    pub(super) cutoff: f64,
    pub(super) skin: f64,
    /// The greatest squared distance of any particle, on any rank, from its anchor.
    pub(super) moved_squared: f64,
}

impl Horizon {
    /// Whether a particle has moved over half the skin, so that the list could miss a pair.
    pub(super) fn is_stale(&self) -> bool {
        self.moved_squared > (0.5 * self.skin) * (0.5 * self.skin)
    }

    /// The distance at the list build beyond which a pair of one tile is still outside the cutoff. `own_squared` is
    /// at least the squared distance that any of the tile's particles has moved.
    pub(super) fn of_tile(&self, own_squared: f64) -> Mark {
        let closed_in = self.moved_squared.sqrt() + own_squared.min(self.moved_squared).sqrt();
        // The reach is a little more than this divisor, which gives the result the same margin for rounding.
        let reaches = (self.cutoff + closed_in) / (self.cutoff + self.skin);
        Mark::of((reaches * reaches) as f32)
    }
}

/// A tile's lists, with the room that holds their rows.
pub(super) type TileLists<'a> = (&'a Lists, &'a [Neighbours]);

/// One stage, for one tile.
pub(super) struct Advance<'a, E: Encoding> {
    pub(super) stage: Stage,
    /// The number of the step that is being closed.
    pub(super) step: u64,
    pub(super) integrator: &'a Verlet,
    pub(super) kernel: &'a Kernel<E>,
    /// Pairs that were farther apart when the lists were built are skipped.
    pub(super) horizon: Mark,
    pub(super) published: &'a Table<E::Real>,
    pub(super) halo: &'a mut Table<E::Real>,
    pub(super) anchors: [&'a [Lanes]; 3],
    pub(super) lists: TileLists<'a>,
    /// The lists of the next tile, which the same worker is likely to run.
    pub(super) following: TileLists<'a>,
    pub(super) blocks: &'a mut [ParticleBlock],
    pub(super) forces: &'a mut [[Lanes; 3]],
    pub(super) next_records: &'a mut [Lanes<[E::Real; 4]>],
}

impl<'a, E: Encoding> Advance<'a, E> {
    /// The tile of the block at `place`, which may be past this tile's last, and the block's number there.
    #[inline(always)]
    fn locate(&self, place: usize) -> (TileLists<'a>, usize) {
        match place.checked_sub(self.lists.0.block_count()) {
            None => (self.lists, place),
            Some(beyond) => (self.following, beyond.min(self.following.0.block_count() - 1)),
        }
    }

    #[inline(always)]
    fn list_at(&self, place: usize) -> List<'a> {
        let ((lists, room), number) = self.locate(place);
        lists.of_block(room, number).within(self.horizon)
    }

    /// Asks for what is needed after the forces on the block at `place`, and arrives while they are computed.
    #[inline(always)]
    fn prefetch<S: Isa>(&self, simd: S, place: usize) {
        let ((lists, _), number) = self.locate(place + 2);
        lists.prefetch_header(simd, number);
        for along in self.anchors {
            simd.prefetch_whole(&along[place]);
        }
        simd.prefetch_whole(&self.next_records[place]);
        for slot in self.lists.0.frontier {
            self.published.prefetch(simd, slot / BLOCK + place);
        }
    }

    /// Adds up the `list` of the block at `place`, and replaces it by the next block's.
    #[inline(always)]
    fn add_up<S: Isa>(&self, simd: S, place: usize, list: &mut List<'a>, sums: &mut Sums) {
        self.prefetch(simd, place);
        let next = self.list_at(place + 1);
        let upcoming =
            Upcoming { block: self.blocks.as_ptr().wrapping_add(place + 1), rows: next.rows.as_ptr() };
        let pairs = Neighbourhood { halo: self.halo.values(), list: std::mem::replace(list, next), upcoming };
        self.kernel.add_up(simd, pairs, self.stage.measures(), sums);
        if place + 2 == self.lists.0.block_count() {
            simd.prefetch_whole(&self.following.0.windows[..]);
        }
    }
}

impl<E: Encoding> Job for Advance<'_, E> {
    type Output = Totals;

    #[inline(always)]
    fn run<S: Isa>(self, simd: S) -> Totals {
        let Self { stage, integrator, kernel, lists: (lists, _), anchors: [xs, ys, zs], .. } = self;
        let (mut totals, mut moved_squared, mut is_calm) =
            (Totals::default(), Pack::splat(simd, 0.0), Pack::splat(simd, 1.0));
        if stage != Stage::Open {
            kernel.encoding.fill_halo(simd, self.published, lists, self.halo);
        }
        let mut list = self.list_at(0);
        for place in 0..lists.block_count() {
            let mut sums = Sums::default();
            if stage == Stage::Open {
                sums.force = self.forces[place];
            } else {
                self.add_up(simd, place, &mut list, &mut sums);
            }
            let block = &mut self.blocks[place];
            if matches!(stage, Stage::Through | Stage::Close) {
                integrator.half_kick(simd, block, &sums.force);
                integrator.thermalise(block, self.step);
            }
            if stage.measures() {
                self.forces[place] = sums.force;
                totals.add_energies(block, &sums);
            } else {
                integrator.half_kick(simd, block, &sums.force);
                moved_squared =
                    moved_squared.max(integrator.drift(simd, block, [&xs[place], &ys[place], &zs[place]]));
                kernel.encoding.publish(simd, block, &mut self.next_records[place]);
            }
            is_calm = integrator.check_speeds(simd, block, is_calm);
        }
        totals.moved_squared = simd.reduce_max_f64s(moved_squared.vector);
        totals.wild = stage != Stage::Measure && simd.reduce_min_f64s(is_calm.vector) == 0.0;
        totals
    }
}
