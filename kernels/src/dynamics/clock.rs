//! Simulated time as a function of the step, so that rounding does not pile up.

#[derive(Clone, Copy, Debug)]
pub(crate) struct Clock {
    origin: (u64, f64),
    time_step: f64,
}

impl Clock {
    /// Goes on from `time` at `step`. A run that has always had this time step counts from zero, and so has the
    /// times of one that never stopped.
    pub(crate) fn new(step: u64, time: f64, time_step: f64) -> Self {
        let unbroken = Self { origin: (0, 0.0), time_step };
        if unbroken.time_at(step) == time { unbroken } else { Self { origin: (step, time), time_step } }
    }

    pub(crate) fn time_at(&self, step: u64) -> f64 {
        self.origin.1 + (step - self.origin.0) as f64 * self.time_step
    }
}
