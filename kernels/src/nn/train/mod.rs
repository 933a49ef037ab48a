//! Training of dense classifiers: ReLU between the layers, cross-entropy, Adam.

mod adam;
mod dataset;
mod passes;
mod random;
mod recipe;
#[cfg(test)]
mod tests;

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use phasetree::Runtime;

use adam::Adam;
pub use dataset::Dataset;
use passes::Perceptron;
use random::Random;
pub use recipe::Recipe;

use super::formats::{safetensors, write_file};
use super::runner::MaybeShared;
use super::{Error, Network};
use crate::VectorPath;

/// Trains a dense classifier, one batch for each [`advance`](Self::advance). The weights have the same bits at any number
/// of workers, and a step allocates nothing.
///
/// ```
/// use phasetree_kernels::nn::{Dataset, Recipe, Trainer};
///
/// let runtime = phasetree::Runtime::new()?;
/// let exclusive_or = Dataset::new(vec![0, 0, 0, 255, 255, 0, 255, 255], vec![0, 1, 1, 0])?;
/// let recipe = Recipe::new().with_hidden([16]).with_epochs(200).with_learning_rate(0.05);
/// let mut trainer = Trainer::new(&runtime, &exclusive_or, &recipe)?;
/// while let Some(_loss) = trainer.advance() {}
/// assert_eq!(exclusive_or.accuracy(&trainer.network()?, &runtime)?, 1.0);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Trainer<'a> {
    data: MaybeShared<'a, Dataset>,
    recipe: Recipe,
    model: Perceptron,
    adam: Adam,
    random: Random,
    /// The samples in this epoch's order.
    order: Vec<usize>,
    steps_done: usize,
}

impl<'a> Trainer<'a> {
    /// Starts from random weights.
    ///
    /// # Errors
    /// If the recipe is impossible, or memory runs out.
    pub fn new(runtime: &'a Runtime, data: &'a Dataset, recipe: &Recipe) -> Result<Self, Error> {
        Self::of(runtime, MaybeShared::Borrowed(data), recipe)
    }

    fn of(runtime: &Runtime, data: MaybeShared<'a, Dataset>, recipe: &Recipe) -> Result<Self, Error> {
        recipe.check()?;
        let recipe = recipe.clone().with_batch(recipe.batch.min(data.samples()));
        let widths = [&[data.features()], &recipe.hidden[..], &[data.classes()]].concat();
        let mut random = Random::new(recipe.seed);
        let model = Perceptron::new(runtime, &widths, recipe.batch, &mut random)?;
        let order = (0..data.samples()).collect();
        Ok(Self { data, recipe, model, adam: Adam::new(), random, order, steps_done: 0 })
    }

    /// Uses these vector instructions instead of the widest.
    #[must_use]
    pub fn with_vector_path(mut self, path: VectorPath) -> Self {
        self.model.path = path;
        self
    }

    /// The steps in which every sample is seen once.
    pub fn steps_per_epoch(&self) -> usize {
        self.order.len().div_ceil(self.recipe.batch)
    }

    /// Learns from the next batch and returns its mean cross-entropy, or `None` after the last epoch.
    pub fn advance(&mut self) -> Option<f64> {
        let steps = self.steps_per_epoch().saturating_mul(self.recipe.epochs);
        if self.steps_done == steps {
            return None;
        }
        let first = self.steps_done % self.steps_per_epoch() * self.recipe.batch;
        if first == 0 {
            self.random.shuffle(&mut self.order);
        }
        let samples = &self.order[first..self.order.len().min(first + self.recipe.batch)];
        let loss = self.model.forward(&self.data, samples);
        self.adam.advance(self.recipe.learning_rate * (1.0 - self.steps_done as f64 / steps as f64));
        self.model.backward(&self.adam);
        self.steps_done += 1;
        Some(loss)
    }

    /// The network as it stands. It takes pixels from 0 to 1 and gives each class's logit.
    ///
    /// # Errors
    /// If memory runs out.
    pub fn network(&self) -> Result<Network, Error> {
        Network::from_safetensors(&self.to_safetensors())
    }

    /// The weights as a safetensors file, which is also the `state_dict` of a PyTorch `Sequential` of `Linear`
    /// and `ReLU`.
    pub fn to_safetensors(&self) -> Vec<u8> {
        safetensors::write(&self.model.tensors())
    }

    /// Writes [`to_safetensors`](Self::to_safetensors) to a file, whole or not at all.
    ///
    /// # Errors
    /// If the file cannot be written.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), Error> {
        write_file(path.as_ref(), &self.to_safetensors())
    }
}

impl Trainer<'static> {
    /// A trainer that borrows nothing, and so can be kept anywhere.
    ///
    /// ```
    /// use phasetree_kernels::nn::{Dataset, Recipe, Trainer};
    ///
    /// fn start() -> Result<Trainer<'static>, Box<dyn std::error::Error>> {
    ///     let data = Dataset::new(vec![0, 255], vec![0, 1])?;
    ///     Ok(Trainer::owning(&phasetree::Runtime::new()?, data, &Recipe::new())?)
    /// }
    /// assert!(start()?.advance().is_some());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// As [`new`](Self::new).
    pub fn owning(runtime: &Runtime, data: impl Into<Arc<Dataset>>, recipe: &Recipe) -> Result<Self, Error> {
        Self::of(runtime, MaybeShared::Shared(data.into()), recipe)
    }
}

impl fmt::Debug for Trainer<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Trainer").field("recipe", &self.recipe).field("steps_done", &self.steps_done).finish()
    }
}
