//! Checks and sums over positions and velocities.

use super::Error;
use crate::random::Key;

pub(crate) fn length_squared([x, y, z]: [f64; 3]) -> f64 {
    x * x + y * y + z * z
}

pub(crate) fn all_finite(what: &str, vectors: &[[f64; 3]]) -> Result<(), Error> {
    match vectors.as_flattened().iter().position(|value| !value.is_finite()) {
        Some(place) => Err(Error::invalid(format!("{what} number {} is not finite", place / 3 + 1))),
        None => Ok(()),
    }
}

/// The indices of two of `positions` that are equal, and of which at least one `matters`, if there are any.
pub(crate) fn coincident(positions: &[[f64; 3]], matters: impl Fn(usize) -> bool) -> Option<[usize; 2]> {
    let mut order: Vec<usize> = (0..positions.len()).collect();
    // Adding zero turns -0 into 0.
    order.sort_unstable_by_key(|&index| (positions[index].map(|x| (x + 0.0).to_bits()), index));
    let neighbours = order.windows(2).map(|pair| [pair[0], pair[1]]);
    neighbours.filter(|&[a, b]| positions[a] == positions[b] && (matters(a) || matters(b))).min()
}

/// A hash of every bit of `positions` and `velocities`, in order.
pub(crate) fn state_hash(positions: &[[f64; 3]], velocities: &[[f64; 3]]) -> u64 {
    let mut hasher = StateHasher::new();
    hasher.add(positions);
    hasher.add(velocities);
    hasher.finish()
}

/// Computes a [`state_hash`] piece by piece.
pub(crate) struct StateHasher(Key);

impl StateHasher {
    pub(crate) fn new() -> Self {
        Self(Key::new(0))
    }

    pub(crate) fn add(&mut self, vectors: &[[f64; 3]]) {
        self.0 = vectors.as_flattened().iter().fold(self.0, |key, value| key.child(value.to_bits()));
    }

    pub(crate) fn finish(self) -> u64 {
        self.0.bits()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_hash_sees_every_bit_and_the_order() {
        let (a, b) = ([[1.0, 2.0, 3.0]], [[0.0; 3]]);
        let hash = state_hash(&a, &b);
        assert_ne!(hash, state_hash(&b, &a));
        assert_ne!(hash, state_hash(&a, &[[0.0, 0.0, -0.0]]));
        assert_ne!(hash, state_hash(&[[1f64.next_up(), 2.0, 3.0]], &b));
    }
}
