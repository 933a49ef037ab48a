//! The machine as plain data.

/// A machine's CPUs.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Topology {
    pub(crate) cpus: Vec<usize>,
}

impl Topology {
    /// A machine of `cpus` equal cores that share everything.
    pub fn flat(cpus: usize) -> Self {
        Self { cpus: (0..cpus.max(1)).collect() }
    }

    pub(crate) fn detect() -> Self {
        match core_affinity::get_core_ids() {
            Some(ids) if !ids.is_empty() => Self { cpus: ids.iter().map(|core| core.id).collect() },
            _ => Self::flat(1),
        }
    }
}
