//! Virtual time.

use std::ops::{Add, Sub};
use std::time::Duration;

use crate::world;

/// Picoseconds since the simulation began.
pub(crate) type Time = u64;

pub(crate) fn nanos(nanos: f64) -> Time {
    (nanos * 1e3) as Time
}

pub(crate) fn picos(duration: Duration) -> Time {
    (duration.as_nanos() * 1000).min((Time::MAX / 4).into()) as Time
}

/// A reading of the calling thread's virtual clock, with the interface of [`std::time::Instant`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Instant(Duration);

impl Instant {
    /// Reads the clock, which takes time.
    pub fn now() -> Self {
        world::with(|world| {
            world.spend(world.machine.costs.clock);
            Self(Duration::from_nanos(world.now() / 1000))
        })
    }

    /// The time since this reading.
    pub fn elapsed(&self) -> Duration {
        Self::now() - *self
    }

    /// A later time, unless it is too late to represent.
    pub fn checked_add(&self, duration: Duration) -> Option<Self> {
        self.0.checked_add(duration).map(Self)
    }

    /// The time from `earlier` to this reading, or zero.
    pub fn saturating_duration_since(&self, earlier: Self) -> Duration {
        self.0.saturating_sub(earlier.0)
    }
}

impl Add<Duration> for Instant {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        Self(self.0 + duration)
    }
}

impl Sub for Instant {
    type Output = Duration;

    fn sub(self, earlier: Self) -> Duration {
        self.saturating_duration_since(earlier)
    }
}

/// Stands for computing that takes `duration` on an undisturbed CPU. The thread can be preempted meanwhile.
pub fn work(duration: Duration) {
    let mut left =
        world::with(|world| (picos(duration) as f64 * world.machine.slowness[world.cpu()]) as Time);
    while left > 0 {
        world::take_turn();
        let start = world::with(|world| world.now());
        world::stay_busy_until(start + left);
        left -= world::with(|world| world.now() - start).min(left);
    }
}
