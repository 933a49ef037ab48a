//! A loaded graph, and the ways to load one.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use super::formats::{self, Contents};
use super::graph::Graph;
use super::{Dimension, ElementType, Error, Network, Port, chain, optimise};

/// A network of any shape: with branches, several inputs and outputs, integers, and dynamic axes.
///
/// A [`Session`](super::Session) runs it. A clone shares the weights, so each thread can have a session of its own.
///
/// ```
/// use phasetree_kernels::nn::{Array, Arrays, Model, Session};
///
/// # let file = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/nn/families/resnet-dynamo.onnx");
/// let model = Model::load(file)?;
/// let input = model.inputs().next().unwrap();
/// let image = Array::from_floats([1, 3, 32, 32], vec![0.5; 3 * 32 * 32])?;
/// let mut session = Session::new(&phasetree::Runtime::new()?, &model);
/// let outputs = session.run(&Arrays::from_iter([(input.name(), image)]))?;
/// assert_eq!(outputs.get("logits").map(Array::shape), Some(&[1, 2][..]));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Model(Arc<Loaded>);

struct Loaded {
    graph: Graph,
    /// The same as a chain, if it is one.
    network: OnceLock<Option<Arc<Network>>>,
    files: Vec<PathBuf>,
}

impl Model {
    /// Reads an ONNX or safetensors file, which it tells apart by their contents. ONNX weights may be in other files
    /// in the model's folder.
    ///
    /// # Errors
    /// If the file cannot be read or is damaged. The error lists all that the model needs and that is unsupported.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        let (contents, files) = formats::read_model(path.as_ref())?;
        Self::of(contents, files).map_err(|error| error.at(path.as_ref().display()))
    }

    /// Parses an ONNX model that holds all its weights.
    ///
    /// ```
    /// # let file = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/nn/families/bert-dynamo.onnx");
    /// let model = phasetree_kernels::nn::Model::from_onnx(&std::fs::read(file)?)?;
    /// assert_eq!(model.inputs().len(), 3);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// As [`load`](Self::load).
    pub fn from_onnx(bytes: &[u8]) -> Result<Self, Error> {
        Self::of(formats::parse_onnx(bytes)?, Vec::new())
    }

    fn of(contents: Contents, files: Vec<PathBuf>) -> Result<Self, Error> {
        let (graph, network) = match contents {
            Contents::Graph(mut graph, unsupported) => {
                optimise::prepare(&mut graph, unsupported)?;
                (graph, OnceLock::new())
            }
            Contents::Network(network) => {
                let port = |name: &str, sample: &[usize]| {
                    let lengths = sample.iter().copied().map(Dimension::Fixed);
                    let shape = [Dimension::Dynamic("batch".into())].into_iter().chain(lengths).collect();
                    vec![(
                        Port { name: name.into(), element: Some(ElementType::Float32), shape: Some(shape) },
                        0,
                    )]
                };
                let (inputs, outputs) =
                    (port("input", network.input_shape()), port("output", network.output_shape()));
                (Graph { inputs, outputs, ..Graph::default() }, Some(network.into()).into())
            }
        };
        Ok(Self(Arc::new(Loaded { graph, network, files })))
    }

    /// What the model takes. A safetensors model calls it `input`.
    pub fn inputs(&self) -> impl ExactSizeIterator<Item = &Port> {
        self.0.graph.inputs.iter().map(|(port, _)| port)
    }

    /// What the model gives. A safetensors model calls it `output`.
    pub fn outputs(&self) -> impl ExactSizeIterator<Item = &Port> {
        self.0.graph.outputs.iter().map(|(port, _)| port)
    }

    /// The files that [`load`](Self::load) read: the model, and then any that hold its weights.
    pub fn files(&self) -> &[PathBuf] {
        &self.0.files
    }

    /// The model as a chain of layers, if it is one. It then takes any batch, whatever its file declares.
    pub fn as_network(&self) -> Option<&Network> {
        self.network().map(|network| &**network)
    }

    pub(super) fn network(&self) -> Option<&Arc<Network>> {
        self.0.network.get_or_init(|| chain::network(&self.0.graph).ok().map(Arc::new)).as_ref()
    }

    pub(super) fn graph(&self) -> &Graph {
        &self.0.graph
    }
}

impl fmt::Debug for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [inputs, outputs] = [Vec::from_iter(self.inputs()), Vec::from_iter(self.outputs())];
        f.debug_struct("Model").field("inputs", &inputs).field("outputs", &outputs).finish_non_exhaustive()
    }
}

impl Network {
    /// Reads an ONNX or safetensors file, which it tells apart by their contents. ONNX weights may be in
    /// other files in the model's folder.
    ///
    /// ```
    /// # use phasetree_kernels::nn::{Network, Tensor};
    /// # let file = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/nn/exclusive-or-v1.safetensors");
    /// let network = Network::load(file)?;
    /// let scores = network.run(&phasetree::Runtime::new()?, &Tensor::new([2], vec![0.0, 1.0])?)?;
    /// assert!(scores.values()[1] > scores.values()[0]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// If the file cannot be read or is damaged, or if it holds anything but a chain of supported layers. A
    /// [`Model`] takes other graphs.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        let (contents, files) = formats::read_model(path.as_ref())?;
        let mut network = Self::of(contents).map_err(|error| error.at(path.as_ref().display()))?;
        network.files = files;
        Ok(network)
    }

    /// The files that [`load`](Self::load) read: the model, and then any that hold its weights.
    pub fn files(&self) -> &[PathBuf] {
        &self.files
    }

    /// Parses an ONNX model that holds all its weights.
    ///
    /// # Errors
    /// If it is damaged, or has an operator, an attribute or a shape of graph that is not supported.
    pub fn from_onnx(bytes: &[u8]) -> Result<Self, Error> {
        Self::of(formats::parse_onnx(bytes)?)
    }

    fn of(contents: Contents) -> Result<Self, Error> {
        match contents {
            Contents::Graph(mut graph, unsupported) => {
                optimise::prepare(&mut graph, unsupported)?;
                chain::network(&graph)
            }
            Contents::Network(network) => Ok(network),
        }
    }
}
