//! A matrix cut both ways, into bands of rows and then into strips of columns.

use phasetree::{Columns, Split};

use crate::nn::Block;
use crate::nn::layer::TileShape;

/// A run of the tiles of a matrix, which are numbered along each band and then down.
pub(super) struct Tiles<'a> {
    tiling: &'a TileShape,
    width: usize,
    /// The number of the first tile.
    first: usize,
    /// The strips of a band that the run covers only in part, before and after the whole bands.
    head: Option<BandPart<'a>>,
    whole_bands: &'a mut [f32],
    tail: Option<BandPart<'a>>,
    count: usize,
}

struct BandPart<'a> {
    columns: Columns<'a, f32>,
    count: usize,
}

impl<'a> BandPart<'a> {
    fn split(self, mid: usize, strip_width: usize) -> (Option<Self>, Option<Self>) {
        match mid {
            0 => (None, Some(self)),
            _ if mid >= self.count => (Some(self), None),
            _ => {
                let (before, after) = self.columns.split_items(mid * strip_width);
                (
                    Some(Self { columns: before, count: mid }),
                    Some(Self { columns: after, count: self.count - mid }),
                )
            }
        }
    }
}

impl<'a> Tiles<'a> {
    pub(super) fn new(values: &'a mut [f32], width: usize, tiling: &'a TileShape) -> Self {
        let count = tiling.bands(values.len() / width) * width.div_ceil(tiling.columns);
        Self { tiling, width, first: 0, head: None, whole_bands: values, tail: None, count }
    }

    fn strips_per_band(&self) -> usize {
        self.width.div_ceil(self.tiling.columns)
    }

    /// The one tile of this run.
    pub(super) fn into_block(self) -> Block<'a> {
        debug_assert_eq!(self.count, 1);
        let strips = self.strips_per_band();
        let top = self.tiling.first_row(self.first / strips);
        match self.head.or(self.tail) {
            Some(BandPart { columns, .. }) => {
                let left = self.first % strips * self.tiling.columns;
                Block::of_columns(top, left..left + columns.item_count(), columns)
            }
            None => {
                let rows = top..top + self.whole_bands.len() / self.width;
                Block::contiguous(rows, 0..self.width, self.whole_bands, self.width)
            }
        }
    }
}

impl Split for Tiles<'_> {
    type Part = Self;

    fn item_count(&self) -> usize {
        self.count
    }

    fn split_items(self, mid: usize) -> (Self, Self) {
        let strips = self.strips_per_band();
        let Self { tiling, width, first, head, whole_bands, tail, count } = self;
        let run = |first, count, head, whole_bands, tail| Self {
            tiling,
            width,
            first,
            head,
            whole_bands,
            tail,
            count,
        };
        let in_head = head.as_ref().map_or(0, |head| head.count);
        let before_tail = count - tail.as_ref().map_or(0, |tail| tail.count);
        let (second, rest) = (first + mid, count - mid);
        if mid <= in_head {
            let (before, after) = head.map_or((None, None), |head| head.split(mid, tiling.columns));
            return (run(first, mid, before, &mut [], None), run(second, rest, after, whole_bands, tail));
        }
        if mid >= before_tail {
            let (before, after) =
                tail.map_or((None, None), |tail| tail.split(mid - before_tail, tiling.columns));
            return (run(first, mid, head, whole_bands, before), run(second, rest, after, &mut [], None));
        }
        let (first_band, band) = ((first + in_head) / strips, second / strips);
        let start = |band| (tiling.first_row(band) - tiling.first_row(first_band)) * width;
        let (above, below) = whole_bands.split_at_mut(start(band));
        if second.is_multiple_of(strips) {
            return (run(first, mid, head, above, None), run(second, rest, None, below, tail));
        }
        let (shared, below) = below.split_at_mut(below.len().min(start(band + 1) - start(band)));
        let shared = BandPart { columns: Columns::new(shared, width), count: strips };
        let (before, after) = shared.split(second % strips, tiling.columns);
        (run(first, mid, head, above, before), run(second, rest, after, below, tail))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Adds its own place to every value of every tile, after splitting where `middle` says.
    fn mark(grid: Tiles<'_>, middle: fn(usize) -> usize) {
        if grid.count > 1 {
            let mid = middle(grid.count);
            let (before, after) = grid.split_items(mid);
            mark(before, middle);
            return mark(after, middle);
        }
        let mut block = grid.into_block();
        for row in block.rows() {
            for (column, value) in block.columns().zip(block.row_mut(row)) {
                *value += (row * 7 + column + 1) as f32;
            }
        }
    }

    #[test]
    fn any_order_of_splits_covers_the_matrix_once() {
        let middles: [fn(usize) -> usize; 4] = [|_| 1, |n| n - 1, |n| n / 2, |n| (2 * n / 3).max(1)];
        for (group, rows, columns) in [(10, 3, 2), (5, 2, 3), (5, 5, 7), (1, 1, 1), (10, 4, 9)] {
            for middle in middles {
                let (tiling, mut values) = (TileShape { group, rows, columns }, [0.0; 70]);
                mark(Tiles::new(&mut values, 7, &tiling), middle);
                assert!(values.iter().zip(1..).all(|(&value, place)| value == place as f32), "{tiling:?}");
            }
        }
    }
}
