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
    /// For a loop that may [skip the pool](super::brief), the address of its code. Otherwise 0.
    pub(crate) loop_code: usize,
    /// Whether that loop has just taken very long over its first items.
    pub(crate) has_overrun: bool,
}

impl Label {
    #[inline]
    pub(crate) fn new(name: &'static str, phase: usize) -> Self {
        Self { name, phase, ..Self::default() }
    }

    /// A hash of all that tells a call site apart, with the address of its `code`. Its upper bits are the good ones.
    #[inline(always)]
    pub(super) fn hash(&self, code: usize, small_number: u64) -> u64 {
        let magnitude = u64::from(self.items.leading_zeros());
        let addresses = code as u64 ^ (self.name.as_ptr().addr() as u64).rotate_left(21);
        let numbers = (self.key as u64).rotate_left(42) ^ (small_number << 8 | magnitude).rotate_left(33);
        (addresses ^ numbers).wrapping_mul(0x9e37_79b9_7f4a_7c15)
    }

    /// The label for a job that calls `job`, and so hides its closure's type.
    pub(super) fn of_wrapped(self, job: &Job) -> Self {
        Self { key: self.key.rotate_left(8) ^ job.code_address(), loop_code: 0, ..self }
    }
}
