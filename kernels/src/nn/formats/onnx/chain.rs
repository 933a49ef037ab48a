//! Turns nodes into layers, while following the one value that flows through the graph.

use std::collections::HashMap;
use std::rc::Rc;

use super::constant::{Constant, FLOAT, Int, broadcast, type_name};
use super::folding::Constants;
use super::node::Node;
use super::{axis, patterns, proto, windows};
use crate::nn::error::refuse;
use crate::nn::tensor::volume;
use crate::nn::{Activation, Dense, Error, Layer, LayerNorm, Network, Pool, Softmax, Tensor, Window};

const SUPPORTED: &str = "Gemm, MatMul (then Add), Conv, MaxPool, AveragePool, GlobalMaxPool, \
    GlobalAveragePool, Flatten, Reshape, LayerNormalization, Relu, Gelu, Sigmoid, Tanh, Softmax, Dropout and \
    Identity";
/// The most values in a layer norm whose scale is not spelt out in the file.
const MOST_IMPLIED: usize = 1 << 20;

pub(super) struct Chain {
    network: Network,
    constants: Constants,
    opset: i64,
    /// The name of the last layer's output.
    current: String,
    /// The sample shape of every value so far, for `Shape`.
    shapes: HashMap<String, Vec<usize>>,
    /// Whether the first axis is the batch. An input of one axis is a single sample.
    batched: bool,
    /// The batch size that the model was exported with, unless it is dynamic.
    fixed_batch: Option<i64>,
}

impl Chain {
    pub(super) fn new(input: &proto::ValueInfo, constants: Constants, opset: i64) -> Result<Self, Error> {
        let tensor = input.kind.as_ref().and_then(|kind| kind.tensor.as_ref());
        let Some(proto::TensorType { kind, shape: Some(proto::Shape { axes }) }) = tensor else {
            refuse!("expected a tensor with a declared shape");
        };
        if *kind != FLOAT {
            refuse!("the type {} is unsupported; export the model in float32", type_name(*kind));
        }
        let batched = axes.len() > 1;
        let length = |(index, axis): (usize, &proto::Axis)| match axis.length.try_into() {
            Ok(length @ 1..) => Ok(length),
            _ => refuse!("axis {index} ({:?}) is dynamic; only the batch axis may be", axis.symbol),
        };
        let sample: Vec<usize> =
            axes.iter().enumerate().skip(batched.into()).map(length).collect::<Result<_, _>>()?;
        Ok(Self {
            network: Network::new(sample.clone())?,
            constants,
            opset,
            current: input.name.clone(),
            shapes: HashMap::from([(input.name.clone(), sample)]),
            batched,
            fixed_batch: Some(axes[0].length).filter(|&length| batched && length > 0),
        })
    }

    pub(super) fn finish(self, output: &str) -> Result<Network, Error> {
        if output != self.current {
            refuse!("the output {output:?} is not {:?}, where the chain of layers ends", self.current);
        }
        Ok(self.network)
    }

    pub(super) fn add(&mut self, node: &mut Node) -> Result<(), Error> {
        if node.operator == "Shape" {
            return self.shape(node);
        } else if self.constants.fold(node, None)? {
            return Ok(());
        }
        type Step = fn(&mut Chain, &mut Node) -> Result<(), Error>;
        let (least, most, step): (usize, usize, Step) = match &*node.operator {
            "Gemm" => (2, 3, Self::gemm),
            "MatMul" => (2, 2, Self::matmul),
            patterns::DENSE => (3, 3, Self::matmul),
            "Conv" => (2, 3, Self::convolution),
            "MaxPool" | "AveragePool" => {
                (1, 1, |chain, node| chain.push(windows::pool(node, chain.sample())?))
            }
            "GlobalMaxPool" => (1, 1, |chain, _| chain.push(Pool::max(chain.whole_image()?))),
            "GlobalAveragePool" => (1, 1, |chain, _| chain.push(Pool::average(chain.whole_image()?))),
            "ReduceMean" => (1, 2, Self::mean),
            "Flatten" => (1, 1, Self::flatten),
            "Reshape" => (2, 2, Self::reshape),
            "LayerNormalization" => (2, 3, Self::layer_norm),
            patterns::LAYER_NORM => (3, 5, Self::layer_norm_in_pieces),
            "Relu" => (1, 1, |chain, _| chain.push(Activation::Relu)),
            "Gelu" => (1, 1, Self::gelu),
            patterns::GELU => (1, 1, |chain, _| chain.push(Activation::Gelu)),
            patterns::GELU_TANH => (1, 1, |chain, _| chain.push(Activation::GeluTanh)),
            "Sigmoid" => (1, 1, |chain, _| chain.push(Activation::Sigmoid)),
            "Tanh" => (1, 1, |chain, _| chain.push(Activation::Tanh)),
            "Softmax" => (1, 1, Self::softmax),
            "Dropout" => (1, 3, Self::dropout),
            "Pad" => (1, 2, Self::no_padding),
            "Identity" => (1, 1, |_, _| Ok(())),
            "Add" if !node.inputs.iter().any(|input| self.constants.contains(input)) => {
                refuse!("adding {:?} joins two branches; only a chain of layers is supported", node.inputs)
            }
            "Add" => refuse!("the operator Add is unsupported except as the bias after MatMul"),
            other => refuse!("the operator {} is unsupported; use {SUPPORTED}", other.escape_debug()),
        };
        node.arity(least, most)?;
        if node.inputs[0] != self.current {
            refuse!(
                "the first input is {:?}, not the last layer's output {:?}; only a chain of layers is \
                 supported, with no branch or skip connection",
                node.inputs[0],
                self.current
            );
        }
        step(self, node)?;
        node.finish()?;
        if self.constants.contains(&node.output)
            || self.shapes.insert(node.output.clone(), self.sample().to_vec()).is_some()
        {
            refuse!("the value {:?} is defined twice", node.output);
        }
        self.current.clone_from(&node.output);
        Ok(())
    }

    fn push(&mut self, layer: impl Layer) -> Result<(), Error> {
        self.network.push(layer).map(drop)
    }

    fn sample(&self) -> &[usize] {
        self.network.output_shape()
    }

    /// The axis of a sample that the attribute `name` means by `index`.
    fn sample_axis(&self, name: &str, index: i64) -> Result<usize, Error> {
        let batch_axes = usize::from(self.batched);
        (axis(index, batch_axes + self.sample().len())?.checked_sub(batch_axes)).ok_or_else(|| {
            Error::new(format!("the attribute {name}={index} is unsupported: it mixes the samples"))
        })
    }

    fn optional(&self, node: &Node, input: usize) -> Result<Option<Rc<Tensor>>, Error> {
        node.inputs.get(input).map(|name| self.constants.floats(name)).transpose()
    }

    /// A constant that is added to or multiplies the last axes of the data, repeated to their `shape`.
    fn operand(&self, constant: &Tensor, shape: &[usize]) -> Result<Tensor, Error> {
        if constant.shape().len() > usize::from(self.batched) + self.sample().len() {
            refuse!(
                "a constant of shape {:?} would add axes to samples of {:?}",
                constant.shape(),
                self.sample()
            );
        }
        broadcast(constant, shape)
    }

    fn shape(&mut self, node: &mut Node) -> Result<(), Error> {
        node.arity(1, 1)?;
        let Some(sample) = self.shapes.get(&node.inputs[0]) else {
            refuse!("the input {:?} is not the output of a layer", node.inputs[0]);
        };
        let lengths = sample.iter().map(|&length| Int::Known(length as i64));
        let all: Vec<Int> = self.batched.then_some(Int::Batch).into_iter().chain(lengths).collect();
        let rank = all.len() as i64;
        let clamp = |index: i64| (if index < 0 { index + rank } else { index }).clamp(0, rank) as usize;
        let span = clamp(node.int("start")?.unwrap_or(0))..clamp(node.int("end")?.unwrap_or(rank));
        node.finish()?;
        self.constants.insert(&node.output, Constant::Ints(all.get(span).unwrap_or_default().to_vec()))
    }

    fn gemm(&mut self, node: &mut Node) -> Result<(), Error> {
        node.only("transA", 0)?;
        if !self.batched || self.sample().len() != 1 {
            refuse!("expected an input of shape [batch, features], found samples of {:?}", self.sample());
        }
        let weights = self.constants.floats(&node.inputs[1])?;
        let weights =
            if node.flag("transB", false)? { Tensor::clone(&weights) } else { weights.reversed_axes() };
        let (alpha, beta) = (node.float("alpha")?.unwrap_or(1.0), node.float("beta")?.unwrap_or(1.0));
        self.dense(node, &weights.scaled(alpha), beta)
    }

    fn matmul(&mut self, node: &mut Node) -> Result<(), Error> {
        self.dense(node, &self.constants.floats(&node.inputs[1])?.reversed_axes(), 1.0)
    }

    fn dense(&mut self, node: &Node, weights: &Tensor, beta: f32) -> Result<(), Error> {
        let bias = match (self.optional(node, 2)?, weights.shape()) {
            // As in BLAS, a `beta` of zero leaves the bias unread, so a NaN or an infinity there does no harm.
            (Some(bias), &[outputs, inputs]) if inputs > 0 && beta != 0.0 => {
                Some(self.operand(&bias, &[outputs])?.scaled(beta))
            }
            _ => None,
        };
        self.push(Dense::new(weights, bias.as_ref().map_or(&[], Tensor::values))?)
    }

    fn convolution(&mut self, node: &mut Node) -> Result<(), Error> {
        let (weights, bias) = (self.constants.floats(&node.inputs[1])?, self.optional(node, 2)?);
        self.push(windows::convolution(node, self.sample(), &weights, bias.as_deref())?)
    }

    fn whole_image(&self) -> Result<Window, Error> {
        windows::image(self.sample()).map(Window::new)
    }

    /// The first of the last axes of a sample, which are those that a `ReduceMean` must cover.
    fn mean_axes(&self, node: &mut Node) -> Result<usize, Error> {
        node.only("noop_with_empty_axes", 0)?;
        let listed = self.constants.axes(node)?.unwrap_or_default();
        let mut axes: Vec<usize> =
            listed.iter().map(|&i| self.sample_axis("axes", i)).collect::<Result<_, _>>()?;
        axes.sort_unstable();
        match axes.first() {
            Some(&first) if axes.iter().copied().eq(first..self.sample().len()) => Ok(first),
            _ => refuse!("the attribute axes={listed:?} is unsupported: expected the last axes of a sample"),
        }
    }

    /// Global average pooling, as PyTorch's newer exporter writes it.
    fn mean(&mut self, node: &mut Node) -> Result<(), Error> {
        if self.sample().len() != 3 || self.mean_axes(node)? != 1 {
            refuse!(
                "the operator ReduceMean is unsupported except over height and width, or in a layer norm"
            );
        }
        self.push(Pool::average(self.whole_image()?))?;
        if !node.flag("keepdims", true)? {
            self.network.flatten();
        }
        Ok(())
    }

    fn flatten(&mut self, node: &mut Node) -> Result<(), Error> {
        let index = node.int("axis")?.unwrap_or(1);
        if !self.batched || self.sample_axis("axis", index).ok() != Some(0) {
            refuse!("the attribute axis={index} is unsupported: expected 1, just after the batch axis");
        }
        self.network.flatten();
        Ok(())
    }

    fn reshape(&mut self, node: &mut Node) -> Result<(), Error> {
        let copies_zeros = !node.flag("allowzero", false)?;
        let (target, sample) = (self.constants.ints(&node.inputs[1])?, self.sample());
        let refusal = || {
            let text =
                |int: &Int| if let Int::Known(known) = int { known.to_string() } else { "batch".into() };
            let target = target.iter().map(text).collect::<Vec<_>>().join(", ");
            Error::new(format!(
                "cannot reshape samples of {sample:?} to [{target}] and keep the batch axis first"
            ))
        };
        let (&first, rest) = target.split_first().filter(|_| self.batched).ok_or_else(refusal)?;
        let keeps_batch = match first {
            Int::Batch => true,
            Int::Known(-1) => !rest.contains(&first),
            Int::Known(0) => copies_zeros,
            Int::Known(length) => self.fixed_batch == Some(length),
        };
        let length = |(axis, int): (usize, &Int)| match *int {
            Int::Known(-1) => Some(1),
            Int::Known(0) if copies_zeros => sample.get(axis).copied(),
            Int::Known(length @ 1..) => length.try_into().ok(),
            _ => None,
        };
        let mut shape: Vec<usize> =
            rest.iter().enumerate().map(length).collect::<Option<_>>().ok_or_else(refusal)?;
        let (len, inferred) = (self.network.output_len(), |int: &Int| *int == Int::Known(-1));
        if let Some(axis) = rest.iter().position(inferred) {
            shape[axis] = len / volume(&shape).ok_or_else(refusal)?;
        }
        if !keeps_batch || rest.iter().filter(|int| inferred(int)).count() > 1 || volume(&shape) != Some(len)
        {
            return Err(refusal());
        }
        self.network.reshape(shape).map(drop)
    }

    fn layer_norm(&mut self, node: &mut Node) -> Result<(), Error> {
        node.only("stash_type", FLOAT.into())?;
        let first = self.sample_axis("axis", node.int("axis")?.unwrap_or(-1))?;
        let epsilon = node.float("epsilon")?.unwrap_or(1e-5);
        self.normalise(first, [self.optional(node, 1)?, self.optional(node, 2)?], epsilon)
    }

    fn layer_norm_in_pieces(&mut self, node: &mut Node) -> Result<(), Error> {
        node.only("keepdims", 1)?;
        let first = self.mean_axes(node)?;
        let Some(epsilon) = self.constants.scalar(&node.inputs[2]) else {
            refuse!("expected one number as the epsilon {:?}", node.inputs[2]);
        };
        self.normalise(first, [self.optional(node, 3)?, self.optional(node, 4)?], epsilon)
    }

    fn normalise(
        &mut self,
        first: usize,
        [scale, bias]: [Option<Rc<Tensor>>; 2],
        epsilon: f32,
    ) -> Result<(), Error> {
        let shape = &self.sample()[first..];
        let spelt_out = scale.as_ref().map_or(0, |scale| scale.values().len());
        if shape.iter().product::<usize>() > spelt_out.max(MOST_IMPLIED) {
            refuse!("a layer norm over {shape:?} needs a scale of that shape");
        }
        let operand = |constant: Option<Rc<Tensor>>, default| match constant {
            Some(constant) => self.operand(&constant, shape),
            None => broadcast(&Tensor::new([], vec![default])?, shape),
        };
        self.push(LayerNorm::new(operand(scale, 1.0)?, operand(bias, 0.0)?, epsilon)?)
    }

    fn gelu(&mut self, node: &mut Node) -> Result<(), Error> {
        match node.text("approximate")?.as_deref() {
            None | Some("none") => self.push(Activation::Gelu),
            Some("tanh") => self.push(Activation::GeluTanh),
            Some(other) => refuse!("the attribute approximate={other:?} is unsupported"),
        }
    }

    fn softmax(&mut self, node: &mut Node) -> Result<(), Error> {
        // Before operator set 13, a softmax covered its axis and all after it.
        let joins_axes = self.opset < 13;
        let index = node.int("axis")?.unwrap_or(if joins_axes { 1 } else { -1 });
        let shape = self.sample().to_vec();
        let (leading, covered) = shape.split_at(self.sample_axis("axis", index)?);
        let width: usize = covered.iter().product();
        if !joins_axes && width != covered[0] {
            refuse!(
                "the attribute axis={index} is unsupported on samples of {shape:?}: expected the last axis"
            );
        }
        self.network.reshape([leading, &[width]].concat())?.push(Softmax::new())?.reshape(shape).map(drop)
    }

    /// Outside training, dropout changes nothing, whatever its ratio and seed.
    fn dropout(&mut self, node: &mut Node) -> Result<(), Error> {
        node.float("ratio")?;
        node.int("seed")?;
        if node.inputs.get(2).is_some_and(|training| self.constants.scalar(training) != Some(0.0)) {
            refuse!("the input training_mode is unsupported; export the model after model.eval()");
        }
        Ok(())
    }

    /// Older PyTorch puts a `Pad` of nothing before each average pool.
    fn no_padding(&mut self, node: &mut Node) -> Result<(), Error> {
        let pads = match node.inputs.get(1) {
            Some(name) => self.constants.known_ints(name)?,
            None => node.ints("pads")?.unwrap_or_default(),
        };
        if pads.iter().any(|&pad| pad != 0) {
            refuse!("the operator Pad is unsupported with pads={pads:?}; pad in the convolution or the pool");
        }
        node.text("mode")?;
        node.float("value").map(drop)
    }
}
