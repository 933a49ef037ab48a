//! Seeded cases of every shape, reach, grain, depth, order and number of workers.

use std::ops::Index;

use phasetree::{Order, Tile};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed};

use crate::{WORKERS, mix, runtime};

#[derive(Clone, Copy, Debug)]
pub enum Shape {
    Items,
    Rows(usize),
    Planes(usize, usize),
}

#[derive(Clone, Copy, Debug)]
pub enum Tiles {
    Free,
    Grain(usize),
    Count(usize),
}

#[derive(Clone, Copy, Debug)]
pub struct Case {
    pub workers: usize,
    pub shape: Shape,
    /// Items, rows or planes.
    pub layers: usize,
    pub reach: usize,
    pub periodic: bool,
    pub phases: usize,
    pub tiles: Tiles,
    pub order: Option<Order>,
    pub depth: Option<usize>,
}

pub fn case() -> impl Strategy<Value = Case> {
    let sized = prop_oneof![
        (Just(Shape::Items), prop_oneof![0..9_usize, 0..3000_usize]),
        ((1..20_usize).prop_map(Shape::Rows), 0..300_usize),
        ((1..5_usize, 1..70_usize).prop_map(|(width, height)| Shape::Planes(width, height)), 0..20_usize),
    ];
    let reach = prop_oneof![8 => 0..4_usize, 2 => 0..40_usize, 1 => select(&[5000, usize::MAX][..])];
    let tiles = prop_oneof![
        3 => Just(Tiles::Free),
        1 => (1..50_usize).prop_map(Tiles::Grain),
        1 => (1..200_usize).prop_map(Tiles::Count),
    ];
    let orders = &[None, None, Some(Order::Blocks), Some(Order::Wavefront), Some(Order::Barrier)][..];
    let choices = (tiles, select(orders), prop::option::of(1..12_usize));
    (select(&WORKERS[..]), sized, reach, any::<bool>(), 0..24_usize, choices).prop_map(
        |(workers, (shape, layers), reach, periodic, phases, (tiles, order, depth))| Case {
            workers,
            shape,
            layers,
            reach,
            periodic,
            phases,
            tiles,
            order,
            depth,
        },
    )
}

impl Case {
    pub fn sides(&self) -> (usize, usize) {
        match self.shape {
            Shape::Items => (1, 1),
            Shape::Rows(width) => (width, 1),
            Shape::Planes(width, height) => (width, height),
        }
    }

    pub fn start(&self, seed: u64) -> Vec<u64> {
        (0..self.layers * self.sides().0 * self.sides().1).map(|item| mix(seed, item as u64)).collect()
    }

    /// The two farthest places that `at` may read, on an axis of `len`.
    fn ends(&self, at: usize, len: usize) -> [usize; 2] {
        let reach = self.reach.min(len);
        if self.periodic {
            [(at + len - reach) % len, (at + reach) % len]
        } else {
            [at.saturating_sub(reach), (at + reach).min(len - 1)]
        }
    }

    /// Mixes the phase, the item and the far corners of its reach.
    fn gather(&self, field: &(impl Index<usize, Output = u64> + ?Sized), item: usize, phase: usize) -> u64 {
        let (width, height) = self.sides();
        let (x, y, z) = (item % width, item / width % height, item / width / height);
        let mut sum = mix(phase as u64, field[item]);
        for z in self.ends(z, self.layers) {
            for y in self.ends(y, height) {
                sum = mix(sum, field[(z * height + y) * width + width - 1 - x]);
            }
        }
        sum
    }

    /// Adds to each of `own` what it gathers from `field`.
    pub fn update(&self, tile: Tile, field: &(impl Index<usize, Output = u64> + ?Sized), own: &mut [u64]) {
        assert_eq!((tile.range().len(), tile.rows().len() * self.sides().0), (own.len(), own.len()));
        for (item, value) in tile.range().zip(own) {
            *value = mix(*value, self.gather(field, item, tile.phase()));
        }
    }

    pub fn update_serially(&self, phase: usize, field: &[u64], own: &mut [u64]) {
        for (item, value) in own.iter_mut().enumerate() {
            *value = mix(*value, self.gather(field, item, phase));
        }
    }

    pub fn options(&self) -> phasetree::Phases<'static> {
        match (self.tiles, runtime(self.workers)) {
            (Tiles::Free, runtime) => runtime.named("free"),
            (Tiles::Grain(items), runtime) => runtime.grain(items),
            (Tiles::Count(count), runtime) => runtime.tiles(count),
        }
    }
}

/// The `Stencil` of a case. A function could not name the bound on the state.
macro_rules! stencil {
    ($case:expr, $state:expr) => {{
        use $crate::case::Shape;
        let mut stencil = $case.options().over($state).reach($case.reach);
        stencil = match $case.shape {
            Shape::Items => stencil,
            Shape::Rows(width) => stencil.rows(width),
            Shape::Planes(width, height) => stencil.planes(width, height),
        };
        if $case.periodic {
            stencil = stencil.periodic();
        }
        if let Some(order) = $case.order {
            stencil = stencil.order(order);
        }
        if let Some(depth) = $case.depth {
            stencil = stencil.depth(depth);
        }
        stencil
    }};
}
pub(crate) use stencil;

pub fn seeded(cases: u32) -> Config {
    // The soak multiplies the cases.
    let soak =
        std::env::var("PHASETREE_SOAK_PHASES").map_or(0, |phases| phases.parse::<u64>().unwrap() / 1000);
    Config {
        cases: cases + soak as u32,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    }
}
