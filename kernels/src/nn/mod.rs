//! Neural networks that are a chain of layers, with one phase a layer.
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

mod activation;
mod block;
mod error;
mod formats;
mod layer;
mod layers;
mod lines;
mod network;
mod product;
mod runner;
mod tensor;
mod train;
mod vectorise;

pub use activation::Activation;
pub use block::Block;
pub use error::Error;
pub use layer::{Context, Cut, Layer};
pub use layers::{Convolution, Dense, LayerNorm, Pool, Softmax, Window};
pub use network::Network;
pub use runner::{Driver, Runner};
pub use tensor::Tensor;
pub use train::{Dataset, Recipe, Trainer};
