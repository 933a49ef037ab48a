//! Passes of a model, with a plan for each shape of its inputs and buffers that are kept.

mod inputs;
mod phase;
mod shaped;

use std::time::Duration;

pub use phase::Phase;
use phasetree::Runtime;
use shaped::Shaped;

use super::engine::{Driver, OnRuntime, Pass, Step};
use super::{Array, Arrays, Error, Model, memory};
use crate::VectorPath;
use crate::aligned::Aligned;

/// The plans that are kept. Sentences of every length up to this many tokens then need no second planning.
const MOST_PLANS: usize = 64;

/// Runs a [`Model`] again and again.
///
/// The first pass for each shape of the inputs makes a plan. Later passes for that shape allocate nothing, while it
/// is among the last 64 shapes. A session holds its own handles of the runtime and the model, so it can be kept
/// anywhere.
///
/// ```
/// use phasetree_kernels::nn::{Array, Arrays, Model, Session};
///
/// # let file = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/nn/families/distilbert-dynamo.onnx");
/// let mut session = Session::new(&phasetree::Runtime::new()?, &Model::load(file)?);
/// let inputs = Arrays::from_iter([
///     ("input_ids", Array::from_integers([1, 4], vec![1, 17, 23, 2])?),
///     ("attention_mask", Array::from_integers([1, 4], vec![1; 4])?),
/// ]);
/// let outputs = session.run(&inputs)?;
/// assert_eq!(outputs.get("last_hidden_state").map(Array::shape), Some(&[1, 4, 24][..]));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct Session {
    model: Model,
    phases: OnRuntime,
    path: VectorPath,
    /// The most recently used is first.
    plans: Vec<Shaped>,
    buffer: Aligned<f32>,
    outputs: Arrays,
    /// The most bytes that a plan has needed so far.
    memory: usize,
    is_timing: bool,
}

impl Session {
    /// A session of `model` on the workers of `runtime`.
    pub fn new(runtime: &Runtime, model: &Model) -> Self {
        Self {
            model: model.clone(),
            phases: OnRuntime::new(runtime),
            path: VectorPath::best(),
            plans: Vec::new(),
            buffer: Aligned::default(),
            outputs: Arrays::new(),
            memory: 0,
            is_timing: false,
        }
    }

    /// Uses these vector instructions instead of the widest.
    #[must_use]
    pub fn with_vector_path(self, path: VectorPath) -> Self {
        Self { path, plans: Vec::new(), ..self }
    }

    /// The model's outputs for `inputs`, by their names in the graph.
    ///
    /// # Errors
    /// If a name, a type or a shape is wrong, if an index such as a token's id is out of range, or if the pass would
    /// not fit in memory. The session can still be used afterwards.
    pub fn run(&mut self, inputs: &Arrays) -> Result<&Arrays, Error> {
        self.select_plan(inputs)?;
        let plan = &mut self.plans[0];
        self.phases.prepare(plan.program())?;
        if self.outputs.entries.is_empty() {
            let blank = self.model.outputs().zip(&plan.outputs);
            self.outputs.entries =
                blank.map(|(port, &(element, _))| (port.name().into(), Array::empty(element))).collect();
        }
        for ((_, array), (_, shape)) in self.outputs.entries.iter_mut().zip(&plan.outputs) {
            array.resize(shape.iter().copied())?;
        }

        let mut times = if self.is_timing { std::mem::take(&mut plan.times) } else { Vec::new() };
        let (total, most) = plan.batches();
        let ports = &self.model.graph().inputs;
        let result = (0..total).step_by(most).try_for_each(|first| {
            let batch = most.min(total - first);
            let part = |len: usize| len / total * first..len / total * (first + batch);
            let input = |index: usize| {
                let words = inputs::array(inputs, &ports[index].0).words();
                &words[part(words.len())]
            };
            let pass = Pass { program: plan.program(), placement: &plan.placement, path: self.path, batch };
            pass.run(&self.phases, input, &mut self.buffer, &mut times)?;
            for (index, (_, array)) in self.outputs.entries.iter_mut().enumerate() {
                let part = part(array.words().len());
                array.words_mut()[part.clone()]
                    .copy_from_slice(&pass.result(index, input, &self.buffer)[..part.len()]);
            }
            Ok(())
        });
        if self.is_timing {
            (plan.times, plan.timed_passes) = (times, plan.timed_passes.saturating_add(1));
        }
        result.map(|()| &self.outputs)
    }

    /// The phases of a pass for `inputs`. This plans the pass if need be, but does not run it.
    /// [`start_timing`](Self::start_timing) has an example.
    ///
    /// # Errors
    /// As [`run`](Self::run), but for indices.
    pub fn phases(&mut self, inputs: &Arrays) -> Result<Vec<Phase>, Error> {
        self.select_plan(inputs)?;
        let plan = &self.plans[0];
        let phase = |(step, time): (&Step, &Duration)| {
            let len = step.len * plan.batches().1;
            Phase {
                work: [&[step.kernel.name()], &*step.fused].concat().join(" + "),
                node: step.node.to_string(),
                shape: [plan.batch_axis().as_slice(), &step.shape].concat(),
                tiles: step.kernel.cut(len, self.phases.workers()).tiles(len),
                time: time.checked_div(plan.timed_passes),
            }
        };
        Ok(plan.program().steps.iter().zip(&plan.times).map(phase).collect())
    }

    /// Measures each phase of the passes from now on, for [`Phase::time`]. Earlier measurements are forgotten.
    ///
    /// ```
    /// # use phasetree_kernels::nn::{Array, Arrays, Model, Session};
    /// # let file = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/nn/families/vit-dynamo.onnx");
    /// # let inputs = Arrays::from_iter([("pixel_values", Array::from_floats([1, 3, 16, 16], vec![0.5; 768])?)]);
    /// let mut session = Session::new(&phasetree::Runtime::new()?, &Model::load(file)?);
    /// session.start_timing();
    /// session.run(&inputs)?;
    /// let slowest = session.phases(&inputs)?.into_iter().max_by_key(|phase| phase.time()).unwrap();
    /// println!("{} takes {:?} in {} tiles", slowest.work(), slowest.time().unwrap(), slowest.tiles());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn start_timing(&mut self) {
        self.is_timing = true;
        for plan in &mut self.plans {
            plan.times.fill(Duration::ZERO);
            plan.timed_passes = 0;
        }
    }

    /// Brings the plan for `inputs` to the front.
    fn select_plan(&mut self, inputs: &Arrays) -> Result<(), Error> {
        inputs::check_names_and_types(&self.model, inputs)?;
        if let Some(place) = self.plans.iter().position(|plan| plan.serves(&self.model, inputs)) {
            if place > 0 {
                self.plans[..=place].rotate_right(1);
            }
            return Ok(());
        }
        let plan = Shaped::new(&self.model, self.path, inputs)?;
        let needed = plan.memory(self.phases.workers());
        memory::check(needed.saturating_sub(self.memory))
            .map_err(|error| error.at(format_args!("for {}", inputs::describe(inputs))))?;
        self.memory = self.memory.max(needed);
        self.plans.truncate(MOST_PLANS - 1);
        self.plans.insert(0, plan);
        Ok(())
    }
}
