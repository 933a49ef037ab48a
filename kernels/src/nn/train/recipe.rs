//! The choices that, with the data, decide every bit of the trained weights.

use crate::nn::Error;
use crate::nn::error::refuse;

/// The shape of a classifier and how to train it.
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct Recipe {
    pub(super) hidden: Vec<usize>,
    pub(super) epochs: usize,
    pub(super) batch: usize,
    pub(super) learning_rate: f64,
    pub(super) seed: u64,
}

impl Recipe {
    /// Hidden layers of 256 and 128, 5 epochs, batches of 128, a learning rate of 0.002 and seed 1.
    pub fn new() -> Self {
        Self { hidden: vec![256, 128], epochs: 5, batch: 128, learning_rate: 0.002, seed: 1 }
    }

    /// The widths of the hidden layers, of which there may be none.
    pub fn with_hidden(self, widths: impl Into<Vec<usize>>) -> Self {
        Self { hidden: widths.into(), ..self }
    }

    /// How often every sample is seen.
    pub fn with_epochs(self, epochs: usize) -> Self {
        Self { epochs, ..self }
    }

    /// The samples in a step. An epoch's last step takes what is left.
    pub fn with_batch(self, batch: usize) -> Self {
        Self { batch, ..self }
    }

    /// Adam's learning rate at the first step. It falls in a straight line to zero after the last.
    pub fn with_learning_rate(self, learning_rate: f64) -> Self {
        Self { learning_rate, ..self }
    }

    /// The seed of the first weights and of the samples' order.
    pub fn with_seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    pub(super) fn check(&self) -> Result<(), Error> {
        if self.hidden.contains(&0) {
            refuse!("a hidden layer needs a width of at least 1, found {:?}", self.hidden);
        } else if self.batch == 0 {
            refuse!("a batch needs at least 1 sample");
        } else if !(self.learning_rate > 0.0 && self.learning_rate.is_finite()) {
            refuse!("the learning rate must be a positive number, found {}", self.learning_rate);
        }
        Ok(())
    }
}

impl Default for Recipe {
    fn default() -> Self {
        Self::new()
    }
}
