//! What the pool is told about a phase besides its job.

use super::job::Job;

/// A phase's name in warnings, and what tells its cost from that of other phases with the same closure.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Label {
    pub(crate) name: &'static str,
    /// Its number within its run.
    pub(crate) phase: usize,
    /// About how many items it has.
    pub(crate) items: usize,
    /// Any number that is the same for phases of about the same cost.
    pub(crate) key: usize,
}

impl Label {
    #[inline]
    pub(crate) fn new(name: &'static str, phase: usize) -> Self {
        Self { name, phase, items: 0, key: 0 }
    }

    /// The label for a job that calls `job`, and so hides its closure's type.
    pub(super) fn of_wrapped(self, job: &Job) -> Self {
        Self { key: self.key.rotate_left(8) ^ job.code_address(), ..self }
    }
}
