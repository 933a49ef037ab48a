//! Gives each step's output a place in one buffer, which later steps reuse once it has been read.

use std::ops::Range;

use super::{Operand, Program, Source};
use crate::nn::lines::LINE;

/// Places in words. For a program that takes any batch, they are multiplied by that.
#[derive(Debug, Default)]
pub(in crate::nn) struct Placement {
    pub(super) starts: Vec<usize>,
    /// The length of the buffer. It saturates.
    pub(in crate::nn) len: usize,
}

impl Placement {
    /// Puts each output in the lowest gap that holds it, so that a chain alternates between few places.
    pub(in crate::nn) fn of(program: &Program) -> Self {
        let steps = &program.steps;
        let mut last_reader: Vec<usize> = (0..steps.len()).collect();
        let readers = steps.iter().map(|step| &step.operands).chain([&program.results]);
        for (reader, operands) in readers.enumerate() {
            for operand in operands {
                if let Operand { source: Source::Step(step), .. } = *operand {
                    last_reader[step] = reader;
                }
            }
        }

        let mut placement = Self::default();
        // The place and the last reader of each live output, from the lowest place on.
        let mut live: Vec<(Range<usize>, usize)> = Vec::new();
        for (index, step) in steps.iter().enumerate() {
            live.retain(|&(_, reader)| reader >= index);
            let len = step.len.checked_next_multiple_of(LINE).unwrap_or(usize::MAX);
            let (mut start, mut below) = (0_usize, 0);
            while let Some((taken, _)) =
                live.get(below).filter(|(taken, _)| taken.start < start.saturating_add(len))
            {
                (start, below) = (taken.end, below + 1);
            }
            let end = start.saturating_add(len);
            live.insert(below, (start..end, last_reader[index]));
            placement.starts.push(start);
            placement.len = placement.len.max(end);
        }
        placement
    }
}
