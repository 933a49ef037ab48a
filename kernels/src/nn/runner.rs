//! Forward passes over buffers that are kept.

use std::ops::Range;

use phasetree::{Columns, Rows, Runtime, Scratch, Split};

use super::lines::{self, Lines};
use super::network::Stage;
use super::{Block, Context, Error, Network};
use crate::VectorPath;

/// Runs a [`Network`] again and again. A pass allocates only if its batch is the largest so far.
///
/// ```
/// use phasetree_kernels::nn::{Dense, Network, Runner, Tensor};
///
/// let mut network = Network::new([2])?;
/// network.push(Dense::new(&Tensor::new([1, 2], vec![1.0, 10.0])?, &[])?)?;
/// let runtime = phasetree::Runtime::new()?;
/// let mut runner = Runner::new(&runtime, &network)?;
/// assert_eq!(runner.forward(&[1.0, 2.0, 3.0, 4.0])?, [21.0, 43.0]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct Runner<'a> {
    phases: OnRuntime<'a>,
    pass: Pass<'a>,
}

impl<'a> Runner<'a> {
    /// A runner of `network` on the workers of `runtime`.
    ///
    /// # Errors
    /// If memory runs out.
    pub fn new(runtime: &'a Runtime, network: &'a Network) -> Result<Self, Error> {
        let scratch_len = network.stages.iter().map(|stage| stage.layer.scratch_len()).max().unwrap_or(0);
        Ok(Self {
            phases: OnRuntime { runtime, scratch: lines::scratch(runtime, scratch_len)? },
            pass: Pass { network, path: VectorPath::best(), buffers: Default::default() },
        })
    }

    /// Uses these vector instructions instead of the widest.
    #[must_use]
    pub fn with_vector_path(mut self, path: VectorPath) -> Self {
        self.pass.path = path;
        self
    }

    /// The outputs for the samples in `input`, which lie one after another.
    ///
    /// # Errors
    /// If `input` is not a whole number of samples, or memory runs out.
    pub fn forward(&mut self, input: &[f32]) -> Result<&[f32], Error> {
        self.pass.run(&self.phases, input)
    }

    /// The same tiles under another scheduler, for the benchmarks. Not a stable interface.
    #[doc(hidden)]
    pub fn forward_with(&mut self, driver: &impl Driver, input: &[f32]) -> Result<&[f32], Error> {
        self.pass.run(driver, input)
    }
}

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

#[derive(Debug)]
struct OnRuntime<'a> {
    runtime: &'a Runtime,
    scratch: Scratch<Lines>,
}

impl Driver for OnRuntime<'_> {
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

#[derive(Debug)]
struct Pass<'a> {
    network: &'a Network,
    path: VectorPath,
    /// Each layer reads one and writes the other.
    buffers: [Lines; 2],
}

impl Pass<'_> {
    fn run(&mut self, driver: &impl Driver, input: &[f32]) -> Result<&[f32], Error> {
        let network = self.network;
        if !input.len().is_multiple_of(network.input_len()) {
            return Err(network.wrong_input(format_args!("{} values", input.len())));
        }
        let batch = input.len() / network.input_len();
        for buffer in &mut self.buffers {
            buffer.grow(batch.saturating_mul(network.widest().max(network.output_len())))?;
        }
        let [mut written, mut free] = self.buffers.each_mut().map(|buffer| &mut **buffer);
        if network.stages.is_empty() || batch == 0 {
            written[..input.len()].copy_from_slice(input);
            return Ok(&written[..input.len()]);
        }
        let mut len = 0;
        for (index, stage) in network.stages.iter().enumerate() {
            let input = if index == 0 { input } else { &written[..len] };
            len = batch * stage.len;
            stage.run(driver, self.path, batch, input, &mut free[..len]);
            (written, free) = (free, written);
        }
        Ok(&written[..len])
    }
}

impl Stage {
    fn run(&self, driver: &impl Driver, path: VectorPath, batch: usize, input: &[f32], output: &mut [f32]) {
        let (name, scratch_len) = (self.layer.name(), self.layer.scratch_len());
        let cut = self.layer.cut(batch, driver.workers());
        let (width, len) = (cut.width, self.len);
        assert!(
            len.is_multiple_of(width),
            "the {name} layer cuts an output of {len} values into rows of {width}"
        );
        // By value, so that a worker finds all it needs in the lines that announce the phase.
        let compute = move |mut block: Block<'_>, scratch: &mut [f32]| {
            self.layer.compute(input, &mut block, &mut Context { path, scratch });
            for activation in &self.activations {
                block.for_each_run(|run| activation.apply(path, run));
            }
        };
        if cut.by_columns {
            driver.phase(
                name,
                Columns::new(output, width),
                cut.grain,
                scratch_len,
                move |columns, part, scratch| {
                    compute(Block::of_columns(columns, part), scratch);
                },
            );
        } else {
            driver.phase(
                name,
                Rows::new(output, width),
                cut.grain,
                scratch_len,
                move |rows, part, scratch| {
                    compute(Block::contiguous(rows, 0..width, part.into_slice(), width), scratch);
                },
            );
        }
    }
}
