//! What a session tells about the phases of a pass.

use std::time::Duration;

/// One phase of a pass, from [`Session::phases`](super::Session::phases).
///
/// How a graph is divided into phases, and what they are called, may change in any release.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Phase {
    pub(super) work: String,
    pub(super) node: String,
    pub(super) shape: Vec<usize>,
    pub(super) tiles: usize,
    pub(super) time: Option<Duration>,
}

impl Phase {
    /// What it computes, such as `convolution + add + relu`.
    pub fn work(&self) -> &str {
        &self.work
    }

    /// The name of the node that it comes from.
    pub fn node(&self) -> &str {
        &self.node
    }

    /// The shape of its result, with the axes in their order in memory.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// The tiles that it is cut into for the session's workers.
    pub fn tiles(&self) -> usize {
        self.tiles
    }

    /// Its mean time in the passes since [`Session::start_timing`](super::Session::start_timing), if there were any.
    pub fn time(&self) -> Option<Duration> {
        self.time
    }
}
