//! An activation as a phase of its own, for when no layer comes before it.

use crate::nn::{Activation, Block, Context, Cut, Error, Layer};

impl Layer for Activation {
    fn name(&self) -> &'static str {
        Activation::name(*self)
    }

    fn connect(&mut self, input: &[usize]) -> Result<Vec<usize>, Error> {
        Ok(input.to_vec())
    }

    fn cut(&self, _batch: usize, _workers: usize) -> Cut {
        Cut::rows_costing(1, 16)
    }

    fn compute(&self, input: &[f32], output: &mut Block<'_>, context: &mut Context<'_>) {
        let mut input = &input[output.rows()];
        output.for_each_run(|run| {
            run.copy_from_slice(input.split_off(..run.len()).expect("the input is as long as the output"));
            self.apply(context.path, run);
        });
    }
}
