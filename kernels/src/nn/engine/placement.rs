//! Gives each step's output a place in one buffer, which later steps reuse once it has been read.

use std::collections::BTreeMap;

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
        // From the start of each live output to its end and its last reader.
        let mut live: BTreeMap<usize, (usize, usize)> = BTreeMap::new();
        for (index, step) in steps.iter().enumerate() {
            live.retain(|_, &mut (_, reader)| reader >= index);
            let len = step.len.checked_next_multiple_of(LINE).unwrap_or(usize::MAX);
            let mut start: usize = 0;
            for (&next, &(end, _)) in &live {
                if start.saturating_add(len) <= next {
                    break;
                }
                start = end;
            }
            let end = start.saturating_add(len);
            live.insert(start, (end, last_reader[index]));
            placement.starts.push(start);
            placement.len = placement.len.max(end);
        }
        placement
    }
}
