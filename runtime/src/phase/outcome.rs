//! How a run ended.

/// How a run of phases ended.
///
/// ```
/// use std::ops::ControlFlow::{Break, Continue};
/// use phasetree::{Ending, Runtime};
///
/// let mut cells = vec![1; 100];
/// let outcome = Runtime::global()
///     .over(&mut cells)
///     .step(|_, (), cells| cells.iter_mut().for_each(|cell| *cell *= 2))
///     .between(|cells, ()| if cells[0] > 50 { Break(cells[0]) } else { Continue(()) })
///     .run_phases(100);
/// assert_eq!((outcome.phases(), outcome.ending(), outcome.value()), (6, Ending::Stopped, Some(&64)));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Outcome<T = ()> {
    pub(crate) phases: usize,
    pub(crate) ending: Ending,
    pub(crate) value: Option<T>,
}

/// Why a run of phases ended. [`Outcome`] has an example.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Ending {
    /// It ran all its phases.
    Finished,
    /// Its completion function returned `Break`.
    Stopped,
    /// The flag given to [`cancelled_by`](crate::Runtime::cancelled_by) was set.
    Cancelled,
}

impl<T> Outcome<T> {
    /// The number of phases that ran. Each ran whole, with its completion function.
    pub fn phases(&self) -> usize {
        self.phases
    }

    /// Why the run ended.
    pub fn ending(&self) -> Ending {
        self.ending
    }

    /// What the completion function stopped with. In a run without one, the last phase's reduction.
    pub fn value(&self) -> Option<&T> {
        self.value.as_ref()
    }

    /// As [`value`](Self::value), by value.
    pub fn into_value(self) -> Option<T> {
        self.value
    }
}
