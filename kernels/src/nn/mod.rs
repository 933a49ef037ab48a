//! Neural networks as phases: ONNX graphs such as BERT, ResNet and vision transformers, and chains of layers.
//!
//! A [`Model`] is a graph from a file, and a [`Session`] runs it on [`Arrays`]. A [`Network`] is a chain of layers,
//! which can also be built by hand:
//!
//! ```
//! use phasetree::Runtime;
//! use phasetree_kernels::nn::{Activation, Dense, Network, Softmax, Tensor};
//!
//! let weights = Tensor::new([2, 3], vec![1.0, 0.0, 0.0, 0.0, 1.0, -9.0])?;
//! let mut network = Network::new([3])?;
//! network.push(Dense::new(&weights, &[-1.0, 0.0])?)?.push(Activation::Relu)?.push(Softmax::new())?;
//!
//! let output = network.run(&Runtime::new()?, &Tensor::new([1, 3], vec![1.0, 2.0, 3.0])?)?;
//! assert_eq!(output.values(), [0.5, 0.5]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! [`Network::load`] reads ONNX and safetensors, a [`Runner`] repeats forward passes without allocating,
//! [`Layer`] is open to layers of your own, and [`Trainer`] trains dense classifiers.

// No module uses one of a later group.

// Values and memory.
mod array;
mod error;
mod lines;
mod memory;
mod tensor;
mod vectorise;

// The work of one tile.
mod activation;
mod block;
mod layer;
mod product;

// Steps, and what runs them.
mod engine;
mod layers;
mod steps;

// Chains.
mod network;
mod runner;

// From graphs to steps.
mod chain;
mod graph;
mod operators;
mod optimise;
mod plan;

// Files, and what users start from.
mod formats;
mod model;
mod session;
mod train;

pub use activation::Activation;
pub use array::{Array, Arrays, ElementType};
pub use block::Block;
pub use engine::Driver;
pub use error::Error;
pub use graph::{Dimension, Port};
pub use layer::{Context, Cut, Layer};
pub use layers::{Convolution, Dense, LayerNorm, Pool, Softmax, Window};
pub use model::Model;
pub use network::Network;
pub use runner::Runner;
pub use session::{Phase, Session};
pub use tensor::Tensor;
pub use train::{Dataset, Recipe, Trainer};
