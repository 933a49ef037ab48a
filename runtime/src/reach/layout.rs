//! From what the user has declared to tiles and a schedule.

use std::num::NonZero;
use std::ops::Range;

use super::choice::{Conditions, Line, Order};
use super::fields::{Fields, Geometry, Size};
use super::schedule::Schedule;
use crate::phase::Cut;
use crate::{Phases, Tile};

/// What the user has set, apart from the steps.
#[derive(Clone, Copy, Debug)]
pub(super) struct Setup<'a> {
    pub(super) options: Phases<'a>,
    pub(super) geometry: Geometry,
    pub(super) order: Option<Order>,
    pub(super) depth: Option<NonZero<usize>>,
    pub(super) other_bytes: usize,
}

/// How the numbers of units become tiles.
#[derive(Clone, Copy)]
pub(super) struct Tiling {
    /// Of layers, or of rows.
    pub(super) cut: Cut,
    /// The items in one of the things that are cut.
    scale: usize,
    row: usize,
    /// Whether neighbouring units may be one tile.
    joins: bool,
}

impl Tiling {
    #[inline]
    pub(super) fn tile(&self, phase: usize, units: Range<usize>, worker: usize) -> Tile {
        let (start, end) = (self.cut.range(units.start).start, self.cut.range(units.end - 1).end);
        self.cut.tile(phase, units.start, worker).covering(start * self.scale..end * self.scale, self.row)
    }

    /// Calls `step` with tiles that cover `units`, which are not empty.
    #[inline]
    pub(super) fn each_tile(&self, phase: usize, units: Range<usize>, worker: usize, step: impl Fn(Tile)) {
        if self.joins {
            step(self.tile(phase, units, worker));
        } else {
            units.for_each(|unit| step(self.tile(phase, unit..unit + 1, worker)));
        }
    }
}

impl Setup<'_> {
    /// The state's size, which must fit the geometry.
    #[track_caller]
    pub(super) fn size_of(&self, state: &(impl Fields + ?Sized)) -> Size {
        let (size, Geometry { row, height, .. }) = (state.size(), self.geometry);
        let items = size.items;
        if !items.is_multiple_of(self.geometry.layer()) {
            let planes = height.map(|height| format!("planes of {height} ")).unwrap_or_default();
            panic!("{items} items do not make {planes}rows of {row}");
        }
        Size { item_bytes: size.item_bytes.saturating_add(self.other_bytes), ..size }
    }

    /// The tiles of a phase with a barrier. They decide the bits of a reduction, so they never depend on the machine.
    pub(super) fn fixed_tiling(&self, size: Size) -> Tiling {
        let Geometry { row, reach, .. } = self.geometry;
        let (layer, has_own_tiles) = (self.geometry.layer(), self.options.has_own_tiles());
        let layers = size.items / layer;
        let in_layers = |values: usize, values_in_item: usize| {
            Cut::new(layers, NonZero::new(values.div_ceil(layer.saturating_mul(values_in_item))))
        };
        let cut = match self.options.grain {
            Some(items) => in_layers(items.get(), 1),
            None if has_own_tiles => self.options.cut(layers),
            None => in_layers(Cut::new(size.items * size.item_values, None).grain, size.item_values),
        };
        Tiling { cut, scale: layer, row, joins: reach.is_some() && !has_own_tiles }
    }

    /// A schedule for `phases` of `stages` each, and its tiles. `None` if barriers are needed or better.
    pub(super) fn schedule(
        &self,
        size: Size,
        phases: usize,
        stages: usize,
        workers: usize,
    ) -> Option<(Schedule, Tiling)> {
        let Geometry { row, height, reach, periodic } = self.geometry;
        let (layer, joins) = (self.geometry.layer(), !self.options.has_own_tiles());
        let layers = size.items / layer;
        let reach = reach?.min(layers.max(height.unwrap_or(0)));
        let conditions = Conditions {
            workers,
            cache: self.options.runtime.resolved().cache,
            levels: phases * stages,
            periodic,
            order: self.order,
            depth: self.depth.map(|depth| depth.get().saturating_mul(stages)),
        };
        if let Some(height) = height.filter(|_| joins && layers > 0)
            && let rows = (Line { units: height, unit_bytes: row.saturating_mul(size.item_bytes), reach })
            && let Some(schedule) = conditions.across(layers, rows)
        {
            let cut = Cut::new(layers * height, NonZero::new(1));
            return Some((schedule, Tiling { cut, scale: row, row, joins }));
        }
        let cut = if joins { Cut::new(layers, NonZero::new(1)) } else { self.fixed_tiling(size).cut };
        // A short last unit does not count towards the reach across a periodic edge.
        let is_last_short = cut.range(cut.count - 1).len() < cut.grain;
        let line = Line {
            units: cut.count,
            unit_bytes: cut.grain.saturating_mul(layer).saturating_mul(size.item_bytes),
            reach: reach.div_ceil(cut.grain) + usize::from(periodic && is_last_short),
        };
        Some((conditions.along(line)?, Tiling { cut, scale: layer, row, joins }))
    }
}
