//! A kernel made from a function that fills rows.

use std::fmt;
use std::ops::Range;

use crate::nn::engine::{Operands, Operation};
use crate::nn::{Block, Context, Cut, Error};

type Fill = dyn Fn(Operands<'_>, Range<usize>, &mut [f32], &mut Context<'_>) + Send + Sync;
type Check = dyn Fn(Operands<'_>) -> Result<(), Error> + Send + Sync;

pub(in crate::nn) struct RowWise {
    name: &'static str,
    width: usize,
    row_work: usize,
    fill: Box<Fill>,
    check: Option<Box<Check>>,
    scratch_len: usize,
    item_len: Option<usize>,
}

impl RowWise {
    /// `fill` gets the numbers of some rows and their words. A row has `width` words, and costs as much as
    /// `row_work` multiply-adds of a product.
    pub(in crate::nn) fn new(
        name: &'static str,
        width: usize,
        row_work: usize,
        fill: impl Fn(Operands<'_>, Range<usize>, &mut [f32], &mut Context<'_>) + Send + Sync + 'static,
    ) -> Self {
        Self { name, width, row_work, fill: Box::new(fill), check: None, scratch_len: 0, item_len: None }
    }

    pub(in crate::nn) fn with_scratch(self, scratch_len: usize) -> Self {
        Self { scratch_len, ..self }
    }

    /// See [`Operation::item_len`].
    pub(in crate::nn) fn with_item_len(self, item_len: Option<usize>) -> Self {
        Self { item_len, ..self }
    }

    /// See [`Operation::check`].
    pub(in crate::nn) fn with_check(
        self,
        check: impl Fn(Operands<'_>) -> Result<(), Error> + Send + Sync + 'static,
    ) -> Self {
        Self { check: Some(Box::new(check)), ..self }
    }
}

impl Operation for RowWise {
    fn name(&self) -> &'static str {
        self.name
    }

    fn cut(&self, len: usize, workers: usize) -> Cut {
        Cut::rows_shared(self.width, len / self.width, self.row_work, workers)
    }

    fn compute(&self, operands: Operands<'_>, output: &mut Block<'_>, context: &mut Context<'_>) {
        let rows = output.rows();
        output.for_each_run(|words| (self.fill)(operands, rows.clone(), words, context));
    }

    fn scratch_len(&self) -> usize {
        self.scratch_len
    }

    fn check(&self, operands: Operands<'_>) -> Result<(), Error> {
        self.check.as_ref().map_or(Ok(()), |check| check(operands))
    }

    fn item_len(&self) -> Option<usize> {
        self.item_len
    }
}

impl fmt::Debug for RowWise {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} in rows of {}", self.name, self.width)
    }
}
