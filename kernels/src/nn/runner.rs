//! Forward passes of a chain, over buffers that are kept.

use std::ops::Deref;
use std::sync::Arc;

use phasetree::Runtime;

use super::engine::{Driver, OnRuntime, Pass, Placement};
use super::lines;
use super::{Error, Network};
use crate::VectorPath;
use crate::aligned::Aligned;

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
    phases: OnRuntime,
    passes: Passes<'a>,
}

impl<'a> Runner<'a> {
    /// A runner of `network` on the workers of `runtime`.
    ///
    /// # Errors
    /// If memory runs out.
    pub fn new(runtime: &'a Runtime, network: &'a Network) -> Result<Self, Error> {
        Self::of(runtime, MaybeShared::Borrowed(network))
    }

    fn of(runtime: &Runtime, network: MaybeShared<'a, Network>) -> Result<Self, Error> {
        let mut phases = OnRuntime::new(runtime);
        phases.prepare(&network.program)?;
        let placement = Placement::of(&network.program);
        Ok(Self {
            phases,
            passes: Passes { network, placement, path: VectorPath::best(), buffer: Aligned::default() },
        })
    }

    /// Uses these vector instructions instead of the widest.
    #[must_use]
    pub fn with_vector_path(mut self, path: VectorPath) -> Self {
        self.passes.path = path;
        self
    }

    /// The outputs for the samples in `input`, which lie one after another.
    ///
    /// # Errors
    /// If `input` is not a whole number of samples, or memory runs out.
    pub fn forward(&mut self, input: &[f32]) -> Result<&[f32], Error> {
        self.passes.run(&self.phases, input)
    }

    /// The same tiles under another scheduler, for the benchmarks. Not a stable interface.
    #[doc(hidden)]
    pub fn forward_with(&mut self, driver: &impl Driver, input: &[f32]) -> Result<&[f32], Error> {
        self.passes.run(driver, input)
    }
}

impl Runner<'static> {
    /// A runner that borrows nothing, and so can be kept anywhere.
    ///
    /// ```
    /// use phasetree_kernels::nn::{Activation, Network, Runner};
    ///
    /// struct Service {
    ///     runner: Runner<'static>,
    /// }
    ///
    /// let mut network = Network::new([2])?;
    /// network.push(Activation::Relu)?;
    /// let mut service = Service { runner: Runner::owning(&phasetree::Runtime::new()?, network)? };
    /// assert_eq!(service.runner.forward(&[-1.0, 2.0])?, [0.0, 2.0]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// If memory runs out.
    pub fn owning(runtime: &Runtime, network: impl Into<Arc<Network>>) -> Result<Self, Error> {
        Self::of(runtime, MaybeShared::Shared(network.into()))
    }
}

/// What a runner or a trainer works on.
#[derive(Debug)]
pub(super) enum MaybeShared<'a, T> {
    Borrowed(&'a T),
    Shared(Arc<T>),
}

impl<T> Deref for MaybeShared<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        match self {
            Self::Borrowed(value) => value,
            Self::Shared(value) => value,
        }
    }
}

#[derive(Debug)]
struct Passes<'a> {
    network: MaybeShared<'a, Network>,
    placement: Placement,
    path: VectorPath,
    buffer: Aligned<f32>,
}

impl Passes<'_> {
    fn run(&mut self, driver: &impl Driver, input: &[f32]) -> Result<&[f32], Error> {
        let network = &*self.network;
        if !input.len().is_multiple_of(network.input_len()) {
            return Err(network.wrong_input(format_args!("{} values", input.len())));
        }
        if network.program.steps.is_empty() {
            lines::grow(&mut self.buffer, input.len())?;
            self.buffer[..input.len()].copy_from_slice(input);
            return Ok(&self.buffer[..input.len()]);
        }
        let batch = input.len() / network.input_len();
        let pass = Pass { program: &network.program, placement: &self.placement, path: self.path, batch };
        pass.run(driver, |_| input, &mut self.buffer, &mut [])?;
        Ok(pass.result(0, |_| &[], &self.buffer))
    }
}
