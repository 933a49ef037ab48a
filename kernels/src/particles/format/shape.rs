//! A box from what a file says of it, what the caller says, and where the particles are.

use super::options::ReadOptions;
use crate::dynamics::format::text::Line;
use crate::particles::periodic_box::AXES;
use crate::particles::{Boundary, Error, PeriodicBox};

/// How far a box that is made to fit the particles reaches past them.
const MARGIN: f64 = 0.5;

/// What a file says of its box.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Shape {
    pub(super) origin: [f64; 3],
    pub(super) lengths: [Option<f64>; 3],
    pub(super) dimension: Option<usize>,
    pub(super) boundaries: Option<[Boundary; 3]>,
}

impl Shape {
    /// The box, with `options` in place of what the file says. An axis that needs no length and has none gets that of
    /// the particles. For any other, the error on `line` is what `missing` says of it.
    pub(super) fn resolve(
        mut self,
        options: &ReadOptions,
        positions: &[[f64; 3]],
        line: Line<'_>,
        missing: impl Fn(char) -> String,
    ) -> Result<PeriodicBox, Error> {
        let dimension = options.dimension.or(self.dimension).unwrap_or(3);
        let boundaries = options.boundaries.or(self.boundaries).unwrap_or_default();
        let mut lengths = [0.0; 3];
        for axis in 0..3 {
            lengths[axis] = match options.lengths.map(|given| given[axis]).or(self.lengths[axis]) {
                Some(length) => length,
                None if axis >= dimension || boundaries[axis] == Boundary::Open => {
                    let along = || positions.iter().map(|position| position[axis]);
                    self.origin[axis] = along().fold(f64::MAX, f64::min) - MARGIN;
                    along().fold(f64::MIN, f64::max) + MARGIN - self.origin[axis]
                }
                None => {
                    return Err(Error::NoBox { file: None, line: line.number, problem: missing(AXES[axis]) });
                }
            };
        }
        let bounds =
            PeriodicBox::new(self.origin, lengths).and_then(|bounds| bounds.with_dimension(dimension));
        Ok(line.locate(bounds)?.with_boundaries(boundaries))
    }
}

/// The boundaries that `words` start with, if they start with three.
pub(super) fn boundaries_in<'a>(mut words: impl Iterator<Item = &'a str>) -> Option<[Boundary; 3]> {
    let mut next = || words.next()?.parse().ok();
    Some([next()?, next()?, next()?])
}

/// The dimension that `word` is, if it is one.
pub(super) fn dimension_in(word: Option<&str>) -> Option<usize> {
    word?.parse().ok().filter(|dimension| (2..=3).contains(dimension))
}

/// The names of the boundaries, unless all are periodic.
pub(super) fn boundary_names(bounds: &PeriodicBox) -> Option<String> {
    let boundaries = bounds.boundaries();
    (boundaries != [Boundary::Periodic; 3]).then(|| boundaries.map(Boundary::name).join(" "))
}
