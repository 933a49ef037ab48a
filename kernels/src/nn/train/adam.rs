//! The Adam optimiser, with its usual constants.

pub(super) const MEAN_DECAY: f32 = 0.9;
const SQUARE_DECAY: f32 = 0.999;
const EPSILON: f32 = 1e-8;

/// What one step shares among all weights.
pub(super) struct Adam {
    /// Each decay to the power of the steps so far.
    remaining: [f64; 2],
    /// The learning rate and the square's factor, both corrected for the moments' start at zero.
    rate: f32,
    square_factor: f32,
}

impl Adam {
    pub(super) fn new() -> Self {
        Self { remaining: [1.0; 2], rate: 0.0, square_factor: 0.0 }
    }

    pub(super) fn advance(&mut self, learning_rate: f64) {
        self.remaining[0] *= f64::from(MEAN_DECAY);
        self.remaining[1] *= f64::from(SQUARE_DECAY);
        self.rate = (learning_rate / (1.0 - self.remaining[0])) as f32;
        self.square_factor = (1.0 / (1.0 - self.remaining[1])) as f32;
    }

    /// Moves one weight. `mean` and `square` are the running averages of its gradient and of that squared.
    #[inline(always)]
    pub(super) fn update(&self, weight: &mut f32, mean: &mut f32, square: &mut f32, gradient: f32) {
        *mean = flushed(MEAN_DECAY * *mean + (1.0 - MEAN_DECAY) * gradient);
        *square = flushed(SQUARE_DECAY * *square + (1.0 - SQUARE_DECAY) * gradient * gradient);
        *weight -= self.rate * *mean / ((*square * self.square_factor).sqrt() + EPSILON);
    }
}

/// A dead unit's moments would decay into subnormal numbers, on which many processors are very slow.
#[inline(always)]
pub(super) fn flushed(value: f32) -> f32 {
    if value.abs() < 1e-30 { 0.0 } else { value }
}
