//! What a layer is: a rule for shapes, a cut into tiles, and the work of one tile.

use std::fmt::Debug;

use super::{Activation, Block, Error};
use crate::VectorPath;

/// One phase of a forward pass. Shapes are those of one sample, without the batch axis.
///
/// ```
/// use phasetree_kernels::nn::{Block, Context, Cut, Error, Layer, Network, Tensor};
///
/// #[derive(Debug, Default)]
/// struct Reverse {
///     width: usize,
/// }
///
/// impl Layer for Reverse {
///     fn name(&self) -> &'static str {
///         "reverse"
///     }
///
///     fn connect(&mut self, input: &[usize]) -> Result<Vec<usize>, Error> {
///         self.width = input.iter().product();
///         Ok(input.to_vec())
///     }
///
///     fn cut(&self, _batch: usize, _workers: usize) -> Cut {
///         Cut::rows(self.width, 64)
///     }
///
///     fn compute(&self, input: &[f32], output: &mut Block<'_>, _: &mut Context<'_>) {
///         for row in output.rows() {
///             output.row_mut(row).copy_from_slice(&input[row * self.width..][..self.width]);
///             output.row_mut(row).reverse();
///         }
///     }
/// }
///
/// let mut network = Network::new([3])?;
/// network.push(Reverse::default())?;
/// let output = network.run(&phasetree::Runtime::new()?, &Tensor::new([3], vec![1.0, 2.0, 3.0])?)?;
/// assert_eq!(output.values(), [3.0, 2.0, 1.0]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub trait Layer: Debug + Send + Sync + 'static {
    /// The kind of layer, for messages and traces.
    fn name(&self) -> &'static str;

    /// Learns the shape of its input, and returns that of its output. It is called once.
    ///
    /// # Errors
    /// If the layer cannot take that shape. Say what it needs; the network adds the layer and the shape found.
    fn connect(&mut self, input: &[usize]) -> Result<Vec<usize>, Error>;

    /// How to cut the output for `batch` samples into tiles.
    ///
    /// For the same bits at any number of workers, no value may depend on the cut.
    fn cut(&self, batch: usize, workers: usize) -> Cut;

    /// Writes one tile of the output, from the input of the whole batch.
    fn compute(&self, input: &[f32], output: &mut Block<'_>, context: &mut Context<'_>);

    /// The values that a tile needs in [`Context::scratch`].
    fn scratch_len(&self) -> usize {
        0
    }

    /// Offers the layer the activation that follows it. If it declines, as it does by default, the
    /// activation is applied to each tile after [`compute`](Self::compute), still in the same phase.
    fn absorb(&mut self, _activation: Activation) -> bool {
        false
    }
}

/// The output of a batch, seen as a row-major matrix and cut into tiles.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cut {
    pub(super) width: usize,
    pub(super) division: Division,
}

/// With the rows or the columns in a tile.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Division {
    Rows(usize),
    Columns(usize),
    Grid(TileShape),
}

/// Tiles of up to `rows` by `columns`. The bands of rows begin anew with each `group` rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct TileShape {
    pub(super) group: usize,
    pub(super) rows: usize,
    pub(super) columns: usize,
}

impl TileShape {
    /// The bands in a matrix of `height` rows.
    pub(super) fn bands(&self, height: usize) -> usize {
        height / self.group * self.group.div_ceil(self.rows)
    }

    pub(super) fn first_row(&self, band: usize) -> usize {
        let per_group = self.group.div_ceil(self.rows);
        band / per_group * self.group + band % per_group * self.rows
    }
}

/// The multiply-adds that take about as long as a phase boundary and the cache misses after it. Sharing
/// less work than this a tile gains nothing.
pub(super) const TILE_WORK: usize = 32 * 1024;

impl Cut {
    /// Rows of `width` values, `rows_per_tile` of them a tile. The width must divide one sample's output.
    pub fn rows(width: usize, rows_per_tile: usize) -> Self {
        Self { width, division: Division::Rows(rows_per_tile.max(1)) }
    }

    /// Rows of `width` values, of which a tile has `columns_per_tile` columns in every row.
    pub fn columns(width: usize, columns_per_tile: usize) -> Self {
        Self { width, division: Division::Columns(columns_per_tile.max(1)) }
    }

    /// The tiles of `tiling` over `groups` of its groups. Plain rows or columns are cheaper to hand out.
    pub(super) fn grid(width: usize, groups: usize, tiling: TileShape) -> Self {
        if tiling.columns >= width && (groups == 1 || tiling.group.is_multiple_of(tiling.rows)) {
            Self::rows(width, tiling.rows)
        } else if groups == 1 && tiling.rows >= tiling.group {
            Self::columns(width, tiling.columns)
        } else {
            Self { width, division: Division::Grid(tiling) }
        }
    }

    /// The tiles in an output of `len` values.
    pub(super) fn tiles(&self, len: usize) -> usize {
        match self.division {
            Division::Rows(rows) => (len / self.width).div_ceil(rows),
            Division::Columns(columns) => self.width.div_ceil(columns),
            Division::Grid(tiling) => tiling.bands(len / self.width) * self.width.div_ceil(tiling.columns),
        }
    }

    /// Rows that each cost as much as `work` multiply-adds, in tiles that are worth sharing.
    pub(super) fn rows_costing(width: usize, work: usize) -> Self {
        Self::rows(width, (2 * TILE_WORK).div_ceil(work))
    }

    /// As [`rows_costing`](Self::rows_costing), for a known number of `rows`: each worker gets the same few tiles.
    pub(super) fn rows_shared(width: usize, rows: usize, work: usize, workers: usize) -> Self {
        let worth_sharing = rows / (2 * TILE_WORK).div_ceil(work.max(1));
        let tiles =
            if worth_sharing < workers { worth_sharing } else { (worth_sharing / workers).min(8) * workers };
        Self::rows(width, rows.div_ceil(tiles.max(1)))
    }
}

/// What a worker lends to a tile.
#[derive(Debug)]
pub struct Context<'a> {
    pub(super) path: VectorPath,
    pub(super) workers: usize,
    pub(super) scratch: &'a mut [f32],
}

impl Context<'_> {
    /// [`Layer::scratch_len`] values of the worker's own, holding leftovers.
    pub fn scratch(&mut self) -> &mut [f32] {
        self.scratch
    }
}
