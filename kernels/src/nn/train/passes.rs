//! The forward and backward passes of training, as phases.
//!
//! A layer's forward phase and its update are both cut by output unit, so a worker changes the weights it
//! then reads. Each sum over the batch is one chain inside one tile, so no gradient is reduced across workers.
//! Activations are kept both by sample and by unit, which lets every product read its operands in place.

use std::ops::Range;

use phasetree::{Columns, Rows, Runtime, Scratch};

use super::adam::{Adam, flushed};
use super::dataset::{Dataset, brightness};
use super::random::Random;
use crate::VectorPath;
use crate::aligned::Aligned;
use crate::nn::activation::decay;
use crate::nn::error::refuse;
use crate::nn::lines::{self, LINE};
use crate::nn::product::{Bias, InPlace, Product, RowMajor};
use crate::nn::tensor::MOST_VALUES;
use crate::nn::vectorise::vectorise;
use crate::nn::{Block, Error, Tensor};

/// The units or samples in a tile: whole cache lines, whichever way the matrix lies.
const GRAIN: usize = 2 * LINE;

/// A row-major matrix with the slack and the row starts that [`InPlace`] needs.
pub(super) struct Matrix {
    storage: Aligned<f32>,
    starts: Vec<usize>,
    columns: usize,
}

impl Matrix {
    fn new(rows: usize, columns: usize) -> Result<Self, Error> {
        let Some(len @ ..=MOST_VALUES) = rows.checked_mul(columns) else {
            refuse!(
                "a matrix of {rows} x {columns} values is too large; use narrower layers or a smaller batch"
            );
        };
        let mut matrix = Self { storage: lines::zeroed(len + LINE)?, starts: Vec::new(), columns: 0 };
        matrix.resize(rows, columns);
        Ok(matrix)
    }

    /// Takes a shape no larger than the first.
    fn resize(&mut self, rows: usize, columns: usize) {
        if (rows, columns) != (self.rows(), self.columns) {
            self.columns = columns;
            self.starts.clear();
            self.starts.extend((0..rows).map(|row| row * columns));
        }
    }

    fn rows(&self) -> usize {
        self.starts.len()
    }

    pub(super) fn values(&self) -> &[f32] {
        &self.storage[..self.rows() * self.columns]
    }

    pub(super) fn values_mut(&mut self) -> &mut [f32] {
        &mut self.storage[..self.starts.len() * self.columns]
    }

    fn row(&self, row: usize) -> &[f32] {
        &self.storage[row * self.columns..][..self.columns]
    }

    fn by_rows(&mut self) -> Rows<'_, f32> {
        let columns = self.columns;
        Rows::new(self.values_mut(), columns)
    }

    fn by_columns(&mut self) -> Columns<'_, f32> {
        let columns = self.columns;
        Columns::new(self.values_mut(), columns)
    }

    /// `left` times this matrix.
    fn after<'a>(&'a self, left: &'a [f32]) -> Product<'a, RowMajor<'a>, InPlace<'a>> {
        let right = InPlace { values: &self.storage, starts: &self.starts };
        Product::new(RowMajor { values: left, stride: self.rows() }, right, self.rows())
    }
}

/// A dense layer's parameters, each followed by Adam's two moments of it.
pub(super) struct Parameters {
    /// `[outputs][inputs]`.
    pub(super) weights: [Matrix; 3],
    pub(super) bias: [Vec<f32>; 3],
}

/// One batch between two layers.
struct Level {
    by_sample: Matrix,
    by_unit: Matrix,
    /// The derivative of the loss by each unit's sum, by sample. The input's is never needed.
    error: Matrix,
}

pub(super) struct Perceptron {
    runtime: Runtime,
    pub(super) path: VectorPath,
    pub(super) layers: Vec<Parameters>,
    /// Level `l` is the input of layer `l`.
    levels: Vec<Level>,
    scratch: Scratch<Aligned<f32>>,
}

impl Perceptron {
    pub(super) fn new(
        runtime: &Runtime,
        widths: &[usize],
        batch: usize,
        random: &mut Random,
    ) -> Result<Self, Error> {
        let mut layers = Vec::new();
        for (&inputs, &outputs) in widths.iter().zip(&widths[1..]) {
            let matrix = || Matrix::new(outputs, inputs);
            let mut weights = [matrix()?, matrix()?, matrix()?];
            // He's rule, which keeps the variance through a ReLU.
            let bound = (6.0 / inputs as f32).sqrt();
            weights[0].values_mut().fill_with(|| bound * random.signed_unit());
            layers.push(Parameters { weights, bias: [(); 3].map(|()| vec![0.0; outputs]) });
        }
        let level = |&width| {
            let (by_sample, error) = (Matrix::new(batch, width)?, Matrix::new(batch, width)?);
            Ok(Level { by_sample, by_unit: Matrix::new(width, batch)?, error })
        };
        let levels = widths.iter().map(level).collect::<Result<_, Error>>()?;
        let widest = widths.iter().copied().max().unwrap_or(0);
        let scratch = lines::scratch(runtime, GRAIN * (batch + widest))?;
        Ok(Self { runtime: runtime.clone(), path: VectorPath::best(), layers, levels, scratch })
    }

    /// Each layer's weights and bias.
    pub(super) fn tensors(&self) -> Vec<[Tensor; 2]> {
        let tensor =
            |shape: &[usize], values: &[f32]| Tensor::new(shape, values.to_vec()).expect("it is full");
        let pair = |Parameters { weights: [weights, ..], bias: [bias, ..] }: &Parameters| {
            [tensor(&[weights.rows(), weights.columns], weights.values()), tensor(&[bias.len()], bias)]
        };
        self.layers.iter().map(pair).collect()
    }

    /// Returns the mean loss of `samples`, and leaves what [`backward`](Self::backward) needs.
    pub(super) fn forward(&mut self, data: &Dataset, samples: &[usize]) -> f64 {
        let (phases, path, batch) = (self.runtime.grain(GRAIN), self.path, samples.len());
        for level in &mut self.levels {
            let width = level.by_sample.columns;
            level.by_sample.resize(batch, width);
            level.by_unit.resize(width, batch);
            level.error.resize(batch, width);
        }

        let Level { by_sample, by_unit, .. } = &mut self.levels[0];
        phases.named("gather").phase(
            (by_sample.by_rows(), by_unit.by_columns()),
            |tile, (rows, mut columns)| {
                let rows = rows.into_slice();
                for (row, &sample) in rows.chunks_exact_mut(data.features()).zip(&samples[tile.range()]) {
                    row.iter_mut()
                        .zip(data.image(sample))
                        .for_each(|(value, &pixel)| *value = brightness(pixel));
                }
                transpose(rows, data.features(), &mut columns);
            },
        );

        for (index, Parameters { weights: [weights, ..], bias: [bias, ..] }) in self.layers.iter().enumerate()
        {
            let (below, above) = self.levels.split_at_mut(index + 1);
            let relu = index + 1 < self.layers.len();
            let product =
                Product { bias: Bias::Rows(bias), relu, ..below[index].by_unit.after(weights.values()) };
            let Level { by_sample, by_unit, .. } = &mut above[0];
            phases.named("forward").phase(
                (by_unit.by_rows(), by_sample.by_columns()),
                |tile, (rows, mut columns)| {
                    let rows = rows.into_slice();
                    product.write(path, &mut Block::contiguous(tile.range(), 0..batch, rows, batch));
                    transpose(rows, batch, &mut columns);
                },
            );
        }

        let Level { by_sample: logits, error, .. } = &mut self.levels[self.layers.len()];
        let losses = |tile: phasetree::Tile, errors: Rows<'_, f32>| -> f64 {
            let errors = errors.into_slice().chunks_exact_mut(logits.columns);
            let loss = |(row, error)| cross_entropy(logits.row(row), data.label(samples[row]), batch, error);
            tile.range().zip(errors).map(loss).sum()
        };
        phases.named("loss").phase_reduce(error.by_rows(), losses, |a, b| a + b) / batch as f64
    }

    /// Carries the error down the layers, and updates each once the error has passed through it.
    pub(super) fn backward(&mut self, adam: &Adam) {
        let (phases, path, scratch) = (self.runtime.grain(GRAIN), self.path, &self.scratch);
        for (index, Parameters { weights, bias }) in self.layers.iter_mut().enumerate().rev() {
            let (below, above) = self.levels.split_at_mut(index + 1);
            let (Level { by_sample: input, error: input_error, .. }, error) =
                (&mut below[index], &above[0].error);
            let (batch, inputs) = (input.rows(), input.columns);

            if index > 0 {
                let product = weights[0].after(error.values());
                phases.named("backward").phase(input_error.by_rows(), |tile, rows| {
                    let rows = rows.into_slice();
                    product.write(path, &mut Block::contiguous(tile.range(), 0..inputs, rows, inputs));
                    for (error, &value) in rows.iter_mut().zip(&input.values()[tile.range().start * inputs..])
                    {
                        *error = if value > 0.0 { *error } else { 0.0 };
                    }
                });
            }

            let ([w, w_mean, w_square], [b, b_mean, b_square]) = (weights, bias);
            let parts = (w.by_rows(), w_mean.by_rows(), w_square.by_rows(), b, b_mean, b_square);
            phases.named("update").phase(parts, |tile, (w, w_mean, w_square, b, b_mean, b_square)| {
                scratch.with(tile, |scratch| {
                    let units = tile.range().len();
                    let (errors, gradient) = scratch.split_at_mut(GRAIN * batch);
                    let errors = by_unit(error, tile.range(), errors);
                    input
                        .after(errors)
                        .write(path, &mut Block::contiguous(0..units, 0..inputs, gradient, inputs));
                    vectorise(
                        path,
                        #[inline(always)]
                        || {
                            let moments = w_mean.into_slice().iter_mut().zip(w_square.into_slice());
                            for ((w, &gradient), (mean, square)) in
                                w.into_slice().iter_mut().zip(&*gradient).zip(moments)
                            {
                                adam.update(w, mean, square, gradient);
                            }
                        },
                    );
                    for (unit, errors) in errors.chunks_exact(batch).enumerate() {
                        adam.update(
                            &mut b[unit],
                            &mut b_mean[unit],
                            &mut b_square[unit],
                            errors.iter().sum(),
                        );
                    }
                });
            });
        }
    }
}

/// Writes each of `rows`, which are `width` long, down one column of `columns`.
fn transpose(rows: &[f32], width: usize, columns: &mut Columns<'_, f32>) {
    for index in 0..width {
        for (row, value) in columns.row_mut(index).iter_mut().enumerate() {
            *value = rows[row * width + index];
        }
    }
}

/// The columns `units` of `matrix`, as rows at the start of `scratch`.
fn by_unit<'a>(matrix: &Matrix, units: Range<usize>, scratch: &'a mut [f32]) -> &'a [f32] {
    let rows = &mut scratch[..units.len() * matrix.rows()];
    for (unit, row) in units.zip(rows.chunks_exact_mut(matrix.rows())) {
        row.iter_mut()
            .enumerate()
            .for_each(|(sample, value)| *value = matrix.storage[sample * matrix.columns + unit]);
    }
    rows
}

/// One sample's loss. `error` gets the derivative of the batch's mean loss by each logit.
fn cross_entropy(logits: &[f32], label: usize, batch: usize, error: &mut [f32]) -> f64 {
    let largest = logits.iter().copied().fold(f32::NEG_INFINITY, f32::max);
    error.iter_mut().zip(logits).for_each(|(error, logit)| *error = decay(logit - largest));
    let total: f32 = error.iter().sum();
    for (class, error) in error.iter_mut().enumerate() {
        *error = flushed((*error / total - f32::from(class == label)) / batch as f32);
    }
    f64::from(total).ln() + f64::from(largest - logits[label])
}
