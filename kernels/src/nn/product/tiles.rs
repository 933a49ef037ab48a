//! How the output of a product is cut into tiles.

use super::{COLUMNS, Packing, ROWS};
use crate::nn::Cut;
use crate::nn::layer::{TILE_WORK, TileShape};
use crate::nn::lines::LINE;

/// Weights of up to 256 KiB stay in L2, so each worker can keep them all.
const FEW_WEIGHTS: usize = 1 << 16;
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
        let mut strip = if whole { columns } else { COLUMNS.min(columns) };
        loop {
            let tiling = self.tiling(columns, strip, depth, workers);
            let tiles = tiling.bands(self.groups * self.group) * columns.div_ceil(strip);
            let narrower = if strip > COLUMNS { COLUMNS } else { (strip / 2).next_multiple_of(LINE) };
            if tiles >= workers || strip <= LINE || (tiling.rows * narrower).saturating_mul(depth) < TILE_WORK
            {
                return Cut::grid(columns, self.groups, tiling);
            }
            strip = narrower;
        }
    }

    /// Strips of `strip` columns, in as few bands as give each worker the same share.
    pub(in crate::nn) fn tiling(
        self,
        columns: usize,
        strip: usize,
        depth: usize,
        workers: usize,
    ) -> TileShape {
        let (units, across) = (self.group.div_ceil(self.unit), self.groups * columns.div_ceil(strip));
        let mut bands = units.div_ceil(self.most_units);
        if across * bands < 8 * workers {
            let least_rows = TILE_WORK.div_ceil(strip.saturating_mul(depth).max(1)).max(ROWS);
            let even = bands.next_multiple_of(workers / common_divisor(workers, across));
            bands = even.min(units / least_rows.div_ceil(self.unit)).max(bands);
        }
        TileShape {
            group: self.group,
            rows: (units.div_ceil(bands) * self.unit).min(self.group),
            columns: strip,
        }
    }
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
    let has_few_columns = rows >= ROWS * workers && lines < 2 * workers;
    if !has_few_columns && share.saturating_mul(column_work) <= 16 * TILE_WORK {
        return Cut::columns(columns, share);
    }
    Bands::plain(1, rows).cut(weights, workers)
}

fn common_divisor(a: usize, b: usize) -> usize {
    if b == 0 { a } else { common_divisor(b, a % b) }
}
