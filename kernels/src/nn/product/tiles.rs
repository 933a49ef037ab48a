//! How the output of a product is cut into tiles.

use super::{COLUMNS, Packing, ROWS};
use crate::nn::Cut;
use crate::nn::layer::{TILE_WORK, TileShape};
use crate::nn::lines::LINE;

/// Weights of up to 256 KiB stay in L2, so each worker can keep them all.
pub(in crate::nn) const FEW_WEIGHTS: usize = 1 << 16;
/// With so many tiles for each worker, one more hardly matters.
const PLENTY: usize = 8;
/// The most rows in a tile. Reading the weights once for so many costs nothing, and a tile stays short.
pub(in crate::nn) const MOST_ROWS: usize = 256;

/// The rows of a product: `groups` of `group` rows, such as the pixels of each image. A tile stays within a
/// group, and has 1 to `most_units` times `unit` rows.
#[derive(Clone, Copy, Debug)]
pub(in crate::nn) struct Bands {
    pub(in crate::nn) groups: usize,
    pub(in crate::nn) group: usize,
    pub(in crate::nn) unit: usize,
    pub(in crate::nn) most_units: usize,
}

impl Bands {
    /// Rows that may be cut anywhere within their groups.
    pub(in crate::nn) fn plain(groups: usize, group: usize) -> Self {
        Self { groups, group, unit: 2, most_units: MOST_ROWS / 2 }
    }

    /// The cut for a product with `weights`: by rows if they are few, and otherwise first by columns, so that
    /// no two workers read the same ones.
    pub(in crate::nn) fn cut(self, weights: Packing, workers: usize) -> Cut {
        let Packing { depth, columns } = weights;
        let whole = weights.len() <= FEW_WEIGHTS && self.groups * self.group >= 4 * ROWS * workers;
        let mut latest =
            self.tiling(columns, if whole { columns } else { COLUMNS.min(columns) }, depth, workers);
        let mut best = latest;
        while !is_even(self.tiles(latest, columns), workers) && latest.columns > LINE {
            let strip = latest.columns;
            let narrower = if strip > COLUMNS { COLUMNS } else { (strip / 2).next_multiple_of(LINE) };
            if (latest.rows * narrower).saturating_mul(depth) < TILE_WORK {
                break;
            }
            latest = self.tiling(columns, narrower, depth, workers);
            if self.duration(latest, columns, workers) < self.duration(best, columns, workers) {
                best = latest;
            }
        }
        Cut::grid(columns, self.groups, best)
    }

    /// Strips of `strip` columns, in the bands with which the workers finish soonest.
    pub(in crate::nn) fn tiling(
        self,
        columns: usize,
        strip: usize,
        depth: usize,
        workers: usize,
    ) -> TileShape {
        let (units, across) = (self.group.div_ceil(self.unit), self.groups * columns.div_ceil(strip));
        let shape = |bands: usize| {
            let rows = (units.div_ceil(bands) * self.unit).min(self.group);
            TileShape { group: self.group, rows, columns: strip }
        };
        let least_rows = TILE_WORK.div_ceil(strip.saturating_mul(depth).max(1)).max(ROWS);
        let (fewest, most) = (units.div_ceil(self.most_units), units / least_rows.div_ceil(self.unit));
        let mut best = shape(fewest);
        for tiles_each in 1..=PLENTY {
            if is_even(self.tiles(best, columns), workers) {
                break;
            }
            let other = shape((tiles_each * workers / across).min(most).max(fewest));
            if self.duration(other, columns, workers) < self.duration(best, columns, workers) {
                best = other;
            }
        }
        best
    }

    fn tiles(self, shape: TileShape, columns: usize) -> usize {
        self.groups * self.group.div_ceil(shape.rows) * columns.div_ceil(shape.columns)
    }

    /// The work of the worker that has the most, for each step of the depth. Reading a tile's operands costs about as
    /// much as 4 more rows and 8 more columns.
    fn duration(self, shape: TileShape, columns: usize, workers: usize) -> usize {
        self.tiles(shape, columns).div_ceil(workers).saturating_mul((shape.rows + 4) * (shape.columns + 8))
    }
}

/// Whether the workers' shares of `tiles` are the same, or nearly.
fn is_even(tiles: usize, workers: usize) -> bool {
    tiles >= PLENTY * workers || tiles.is_multiple_of(workers)
}

/// The cut for `rows` times `weights`.
pub(in crate::nn) fn dense_cut(rows: usize, weights: Packing, workers: usize) -> Cut {
    let columns = weights.columns;
    // Reading a weight from L2 takes as long as two multiply-adds.
    let column_work = weights.depth.saturating_mul(rows.max(2));
    let lines = columns.div_ceil(LINE);
    if workers == 1 || column_work.saturating_mul(lines * LINE) < 2 * TILE_WORK {
        return Cut::rows(columns, rows.div_ceil(rows.div_ceil(MOST_ROWS).max(1)));
    }
    // A share that takes only microseconds is over before adopting a part of it could help.
    let share = columns.div_ceil(workers).next_multiple_of(LINE);
    let has_few_columns =
        (rows >= ROWS * workers && lines < 2 * workers) || (rows >= 2 * ROWS && 2 * lines <= workers);
    if !has_few_columns && share.saturating_mul(column_work) <= 16 * TILE_WORK {
        return Cut::columns(columns, share);
    }
    Bands::plain(1, rows).cut(weights, workers)
}
