//! Collects the steps of a pass. Work on constants is done at once, and what can join an earlier step does.

use std::sync::Arc;

use super::Value;
use crate::VectorPath;
use crate::nn::engine::{OfLayer, Operation, Source, Step};
use crate::nn::error::refuse;
use crate::nn::lines;
use crate::nn::steps::{self, Function};
use crate::nn::{Activation, Array, ElementType, Error, Layer, memory};

/// The most words of one constant that planning computes, 16 MiB, and of all of them. A larger one is left to a
/// step, where it shares the buffer and the workers.
const MOST_FOLDED: usize = 1 << 22;
const MOST_FOLDED_IN_ALL: usize = 1 << 26;

#[derive(Debug)]
pub(in crate::nn) struct Builder<'a> {
    pub(in crate::nn) steps: Vec<Step>,
    /// The name of the node at hand.
    pub(in crate::nn) node: Arc<str>,
    /// The most words of a constant to compute.
    pub(in crate::nn) fold_limit: usize,
    /// The inputs whose values, and not only shapes, the steps depend on.
    pub(in crate::nn) inputs_read: Vec<usize>,
    inputs: &'a [&'a Array],
    path: VectorPath,
    folded: usize,
    /// Views that have been made contiguous, each with its copy.
    copies: Vec<[Value; 2]>,
}

impl<'a> Builder<'a> {
    /// `inputs` may be empty, if only their shapes are known.
    pub(in crate::nn) fn new(path: VectorPath, inputs: &'a [&'a Array]) -> Self {
        let (steps, node, inputs_read, copies) = Default::default();
        Self { steps, node, fold_limit: MOST_FOLDED, inputs_read, inputs, path, folded: 0, copies }
    }

    /// The contiguous result of `kernel`.
    pub(in crate::nn) fn emit(
        &mut self,
        kernel: impl Operation + 'static,
        operands: &[&Value],
        element: ElementType,
        shape: &[usize],
    ) -> Result<Value, Error> {
        self.emit_boxed(Box::new(kernel), operands, element, shape)
    }

    fn emit_boxed(
        &mut self,
        kernel: Box<dyn Operation>,
        operands: &[&Value],
        element: ElementType,
        shape: &[usize],
    ) -> Result<Value, Error> {
        let len = Value::check_shape(shape)? * element.words();
        if len == 0 {
            return Ok(Value::constant(element, shape.into(), lines::zeroed(0)?));
        }
        let step = Step::new(kernel, operands.iter().map(|operand| operand.operand()).collect(), len);
        let is_small = len <= self.fold_limit && self.folded + len <= MOST_FOLDED_IN_ALL;
        if is_small && operands.iter().all(|operand| operand.is_constant()) {
            memory::check(step.kernel.scratch_len().saturating_mul(size_of::<f32>()))?;
            self.folded += len;
            return Ok(Value::constant(element, shape.into(), step.evaluate(self.path)?));
        }
        self.steps.push(Step { node: self.node.clone(), shape: shape.into(), ..step });
        Ok(Value {
            is_exclusive: true,
            ..Value::dense(element, shape.into(), Source::Step(self.steps.len() - 1))
        })
    }

    /// Applies `layer` to each sample of `input`, which is what its axes from `first` on hold.
    pub(in crate::nn) fn layer(
        &mut self,
        mut layer: impl Layer,
        input: &Value,
        first: usize,
    ) -> Result<Value, Error> {
        let (leading, sample) = input.shape.split_at(first);
        let output =
            layer.connect(sample).map_err(|error| Error::new(format!("{error}, found {sample:?}")))?;
        let (sample_len, input) = (Value::check_shape(&output)?, self.contiguous(input)?);
        self.emit(
            OfLayer { layer, sample_len },
            &[&input],
            ElementType::Float32,
            &[leading, &output].concat(),
        )
    }

    pub(in crate::nn) fn contiguous(&mut self, value: &Value) -> Result<Value, Error> {
        if value.is_contiguous() {
            return Ok(value.clone());
        }
        let is_same = |[known, _]: &&[Value; 2]| match (&known.source, &value.source) {
            (Source::Constant(a), Source::Constant(b)) if Arc::ptr_eq(a, b) => {
                (&known.shape, &known.strides, known.offset) == (&value.shape, &value.strides, value.offset)
            }
            _ => false,
        };
        if let Some([_, copy]) = self.copies.iter().find(is_same) {
            return Ok(Value { element: value.element, ..copy.clone() });
        }
        let copy =
            self.emit(steps::copy(value.element, value.walk()), &[value], value.element, &value.shape)?;
        // Every layer of a model may ask for the same table of biases.
        if copy.is_constant() && copy.len() > 1024 {
            self.copies.push([value.clone(), copy.clone()]);
        }
        Ok(copy)
    }

    /// The same values in `shape`, which holds as many.
    pub(in crate::nn) fn reshape(&mut self, value: &Value, shape: &[usize]) -> Result<Value, Error> {
        if Value::check_shape(shape)? != value.len() {
            refuse!("cannot reshape {:?} to {shape:?}", value.shape);
        }
        match value.reshaped(shape) {
            Some(view) => Ok(view),
            None => Ok(self.contiguous(value)?.reshaped(shape).expect("a contiguous value takes any shape")),
        }
    }

    /// `function` of `operands`, which are broadcast together.
    pub(in crate::nn) fn map(
        &mut self,
        name: &'static str,
        function: Function,
        operands: &[&Value],
        result: ElementType,
    ) -> Result<Value, Error> {
        let shapes: Vec<&[usize]> = operands.iter().map(|operand| &*operand.shape).collect();
        let shape = Self::broadcast_shape(&shapes)?;
        // What every operand repeats is computed once.
        let distinct: Vec<Value> = operands.iter().map(|operand| operand.without_repeats()).collect();
        let computed =
            Self::broadcast_shape(&distinct.iter().map(|value| &*value.shape).collect::<Vec<_>>())?;
        let views: Vec<Value> =
            distinct.iter().map(|value| value.broadcast_to(&computed)).collect::<Result<_, _>>()?;
        // The result lies as an operand does, so an image's channels stay last.
        let order = views.iter().find_map(Value::memory_order).unwrap_or_else(|| (0..shape.len()).collect());
        let views: Vec<Value> = views.iter().map(|view| view.permuted(&order)).collect();
        let walks = views.iter().map(|view| (view.element, view.walk())).collect();
        let kernel = steps::map(name, function, walks, (result, views[0].len()));
        let output =
            self.emit(kernel, &views.iter().collect::<Vec<_>>(), result, &views[0].shape)?.unpermuted(&order);
        if computed == shape { Ok(output) } else { output.broadcast_to(&shape) }
    }

    /// The shape that NumPy's rule makes of `shapes`.
    pub(in crate::nn) fn broadcast_shape(shapes: &[&[usize]]) -> Result<Vec<usize>, Error> {
        let mut result = vec![1; shapes.iter().map(|shape| shape.len()).max().unwrap_or(0)];
        for shape in shapes {
            for (length, &own) in result.iter_mut().rev().zip(shape.iter().rev()) {
                match *length {
                    1 => *length = own,
                    _ if own == 1 || own == *length => {}
                    _ => {
                        let shapes: Vec<String> = shapes.iter().map(|shape| format!("{shape:?}")).collect();
                        refuse!("the shapes {} do not broadcast together", shapes.join(" and "))
                    }
                }
            }
        }
        Value::check_shape(&result)?;
        Ok(result)
    }

    /// `activation` of `value`, in the phase that computes that if nothing else reads it.
    pub(in crate::nn) fn activate(&mut self, value: &Value, activation: Activation) -> Result<Value, Error> {
        if let (Source::Step(step), true) = (&value.source, value.is_exclusive) {
            self.steps[*step].append(activation);
            return Ok(value.clone());
        }
        let order = value.memory_order().unwrap_or_else(|| (0..value.rank()).collect());
        Ok(self.layer(activation, &value.permuted(&order), value.rank())?.unpermuted(&order))
    }

    /// The step that has computed all of `value` and nothing else, if that may still be changed.
    fn open_step(&mut self, value: &Value) -> Option<(usize, &mut Step)> {
        let Source::Step(index) = value.source else { return None };
        let step = &mut self.steps[index];
        let is_whole = value.offset == 0 && value.len() == step.len && value.memory_order().is_some();
        (value.is_exclusive && is_whole && step.activations.is_empty()).then_some((index, step))
    }

    /// Adds `addend` in the phase that computes `value`, if it can.
    pub(in crate::nn) fn absorb_addend(&mut self, value: &Value, addend: &Value) -> bool {
        let Some((index, step)) = self.open_step(value) else { return false };
        let is_ready = !matches!(addend.source, Source::Step(other) if other >= index);
        let lies_alike = addend.shape == value.shape && addend.has_strides(&value.strides);
        let absorbs = is_ready && lies_alike && step.fused.is_empty() && step.kernel.absorb_addend();
        if absorbs {
            step.operands.push(addend.operand());
            step.fused.push("add");
        }
        absorbs
    }

    /// Applies a 2 x 2 max pool in the phase that computes `images`, which are `[image, row, column, channel]`.
    pub(in crate::nn) fn absorb_halving(&mut self, images: &Value) -> Option<Value> {
        let (_, step) = self.open_step(images)?;
        let &[count, height, width, channels] = &*images.shape else { return None };
        if !(step.shape == images.shape && images.is_contiguous() && step.kernel.absorb_halving()) {
            return None;
        }
        step.shape = vec![count, height / 2, width / 2, channels];
        step.len = step.shape.iter().product();
        step.fused.push("max pool");
        Some(Value {
            is_exclusive: true,
            ..Value::dense(images.element, step.shape.clone(), images.source.clone())
        })
    }

    /// `value` as a contiguous constant. If it is an input, the plan then holds only for that input's values.
    pub(in crate::nn) fn known(&mut self, value: &Value) -> Result<Value, Error> {
        let source = match value.source {
            Source::Constant(_) => value.source.clone(),
            Source::Input(index) if index < self.inputs.len() => {
                self.inputs_read.push(index);
                Source::Constant(lines::copy_of(self.inputs[index].words())?.into())
            }
            _ => refuse!(
                "it is not a constant: a shape, a setting or weights that are computed from the inputs' values are \
                 unsupported"
            ),
        };
        let known = self.contiguous(&Value { source, ..value.clone() })?;
        if !known.is_constant() {
            refuse!("a broadcast constant of shape {:?} is too large", value.shape);
        }
        Ok(known)
    }
}
