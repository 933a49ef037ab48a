//! Runs a program, one phase a step.

use std::ops::Range;
use std::time::{Duration, Instant};

use phasetree::{Columns, Rows, Runtime, Scratch, Split};

use super::grid::Tiles;
use super::{MOST_OPERANDS, Operand, Operands, Placement, Program, Source, Step};
use crate::VectorPath;
use crate::aligned::Aligned;
use crate::nn::layer::Division;
use crate::nn::lines;
use crate::nn::{Block, Context, Error};

/// What runs the tiles of a pass. Not a stable interface.
#[doc(hidden)]
pub trait Driver {
    fn workers(&self) -> usize;

    /// Calls `tile` with each `grain` items of `data`, their part, and `scratch_len` values.
    fn phase<D: Split<Part = D> + Send>(
        &self,
        name: &'static str,
        data: D,
        grain: usize,
        scratch_len: usize,
        tile: impl Fn(Range<usize>, D, &mut [f32]) + Send + Sync,
    );
}

/// A runtime, with scratch for each of its workers.
#[derive(Debug)]
pub(in crate::nn) struct OnRuntime {
    runtime: Runtime,
    scratch: Scratch<Aligned<f32>>,
    scratch_len: usize,
}

impl OnRuntime {
    pub(in crate::nn) fn new(runtime: &Runtime) -> Self {
        Self { runtime: runtime.clone(), scratch: Scratch::new(runtime, Aligned::default), scratch_len: 0 }
    }

    /// Makes the scratch that `program` needs.
    pub(in crate::nn) fn prepare(&mut self, program: &Program) -> Result<(), Error> {
        let len = program.scratch_len();
        if len > self.scratch_len {
            (self.scratch, self.scratch_len) = (lines::scratch(&self.runtime, len)?, len);
        }
        Ok(())
    }
}

impl Driver for OnRuntime {
    fn workers(&self) -> usize {
        self.runtime.workers()
    }

    fn phase<D: Split<Part = D> + Send>(
        &self,
        name: &'static str,
        data: D,
        grain: usize,
        scratch_len: usize,
        work: impl Fn(Range<usize>, D, &mut [f32]) + Send + Sync,
    ) {
        let scratch = &self.scratch;
        self.runtime.grain(grain).named(name).phase(data, move |tile, part| match scratch_len {
            0 => work(tile.range(), part, &mut []),
            len => scratch.with(tile, |scratch| work(tile.range(), part, &mut scratch[..len])),
        });
    }
}

/// One run of a program.
pub(in crate::nn) struct Pass<'a> {
    pub(in crate::nn) program: &'a Program,
    pub(in crate::nn) placement: &'a Placement,
    pub(in crate::nn) path: VectorPath,
    /// What the lengths and places of the steps are multiplied by.
    pub(in crate::nn) batch: usize,
}

impl<'a> Pass<'a> {
    /// Runs every step, and adds its time to its entry in `times`, if there is one.
    pub(in crate::nn) fn run<'b>(
        &self,
        driver: &impl Driver,
        input: impl Fn(usize) -> &'b [f32],
        buffer: &mut Aligned<f32>,
        times: &mut [Duration],
    ) -> Result<(), Error> {
        lines::grow(buffer, self.placement.len.saturating_mul(self.batch))?;
        if self.batch == 0 {
            return Ok(());
        }
        for (index, step) in self.program.steps.iter().enumerate() {
            let start = (index < times.len()).then(Instant::now);
            let place = self.place(index);
            let (before, rest) = buffer.split_at_mut(place.start);
            let (output, after) = rest.split_at_mut(place.len());
            let mut operands: [&[f32]; MOST_OPERANDS] = Default::default();
            for (words, Operand { source, offset }) in operands.iter_mut().zip(&step.operands) {
                let whole: &[f32] = match *source {
                    Source::Input(index) => input(index),
                    Source::Constant(ref constant) => constant,
                    Source::Step(index) => match self.place(index) {
                        other if other.start < place.start => &before[other],
                        other => &after[other.start - place.end..other.end - place.end],
                    },
                };
                *words = &whole[*offset..];
            }
            let operands = Operands::new(&operands);
            step.kernel.check(operands).map_err(|error| error.at(format_args!("node {:?}", step.node)))?;
            step.run(driver, self.path, operands, output);
            if let Some(start) = start {
                times[index] += start.elapsed();
            }
        }
        Ok(())
    }

    fn place(&self, step: usize) -> Range<usize> {
        let start = self.placement.starts[step] * self.batch;
        start..start + self.program.steps[step].len * self.batch
    }

    /// The words of a result from its first on, after [`run`](Self::run).
    pub(in crate::nn) fn result<'b: 'a>(
        &self,
        index: usize,
        input: impl Fn(usize) -> &'b [f32],
        buffer: &'a Aligned<f32>,
    ) -> &'a [f32] {
        let Operand { source, offset } = &self.program.results[index];
        let whole: &[f32] = match source {
            Source::Input(index) => input(*index),
            Source::Constant(constant) => constant,
            Source::Step(step) => &buffer[self.place(*step)],
        };
        &whole[*offset..]
    }
}

impl Step {
    fn run(&self, driver: &impl Driver, path: VectorPath, operands: Operands<'_>, output: &mut [f32]) {
        let (name, scratch_len) = (self.kernel.name(), self.kernel.scratch_len());
        let cut = self.kernel.cut(output.len(), driver.workers());
        // The narrow number shares a word with the path.
        let (width, workers) = (cut.width, driver.workers() as u32);
        // By value, so that a worker finds all it needs in the lines that announce the phase.
        let compute = move |mut block: Block<'_>, scratch: &mut [f32]| {
            self.compute(operands, &mut block, &mut Context { path, workers: workers as usize, scratch });
        };
        match &cut.division {
            &Division::Rows(grain) => {
                driver.phase(
                    name,
                    Rows::new(output, width),
                    grain,
                    scratch_len,
                    move |rows, part, scratch| {
                        compute(Block::contiguous(rows, 0..width, part.into_slice(), width), scratch);
                    },
                );
            }
            &Division::Columns(grain) => {
                let matrix = Columns::new(output, width);
                driver.phase(name, matrix, grain, scratch_len, move |columns, part, scratch| {
                    compute(Block::of_columns(0, columns, part), scratch);
                });
            }
            Division::Grid(tiling) => {
                driver.phase(
                    name,
                    Tiles::new(output, width, tiling),
                    1,
                    scratch_len,
                    move |_, part, scratch| {
                        compute(part.into_block(), scratch);
                    },
                );
            }
        }
    }

    /// The output of a step whose operands are all constants, computed on this thread.
    pub(in crate::nn) fn evaluate(&self, path: VectorPath) -> Result<Aligned<f32>, Error> {
        let mut operands: [&[f32]; MOST_OPERANDS] = Default::default();
        for (words, Operand { source, offset }) in operands.iter_mut().zip(&self.operands) {
            let Source::Constant(constant) = source else { unreachable!("only constants are evaluated") };
            *words = &constant[*offset..];
        }
        let operands = Operands::new(&operands);
        self.kernel.check(operands)?;
        let mut output = lines::zeroed(self.len)?;
        self.run(&Serial, path, operands, &mut output);
        Ok(output)
    }
}

/// Runs the tiles one after another, for constants.
struct Serial;

impl Driver for Serial {
    fn workers(&self) -> usize {
        1
    }

    fn phase<D: Split<Part = D> + Send>(
        &self,
        _name: &'static str,
        mut data: D,
        grain: usize,
        scratch_len: usize,
        tile: impl Fn(Range<usize>, D, &mut [f32]) + Send + Sync,
    ) {
        // Made of integers, for their alignment.
        let mut scratch = vec![0_i64; scratch_len.div_ceil(2)];
        let items = data.item_count();
        for first in (0..items).step_by(grain) {
            let (count, part);
            count = grain.min(items - first);
            (part, data) = data.split_items(count);
            tile(first..first + count, part, &mut bytemuck::cast_slice_mut(&mut scratch)[..scratch_len]);
        }
    }
}
