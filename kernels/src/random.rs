//! Random numbers that are a pure function of a seed and a position, so that no worker holds a stream.
//!
//! The mixing function is SplitMix64's (Steele, Lea and Flood, 2014). The numbers are part of what a seed promises,
//! so no dependency's release may change them.

/// 2^64 over the golden ratio.
const GAMMA: u64 = 0x9E37_79B9_7F4A_7C15;

#[inline(always)]
fn mix(mut word: u64) -> u64 {
    word = (word ^ (word >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    word = (word ^ (word >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
    word ^ (word >> 31)
}

/// 64 random bits, which are also the root of further ones.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Key(u64);

impl Key {
    pub(crate) fn new(seed: u64) -> Self {
        Self(mix(seed.wrapping_add(GAMMA)))
    }

    /// The key with this `number` below `self`.
    #[inline(always)]
    pub(crate) fn child(self, number: u64) -> Self {
        Self(mix(self.0.wrapping_add(number.wrapping_add(1).wrapping_mul(GAMMA))))
    }

    pub(crate) fn bits(self) -> u64 {
        self.0
    }

    /// Uniform between 0 and 1, and never either.
    pub(crate) fn uniform(self) -> f64 {
        ((self.0 >> 12) as f64 + 0.5) / (1u64 << 52) as f64
    }

    /// A standard normal deviate, by Box and Muller's method. `libm` rounds alike on every platform.
    pub(crate) fn normal(self) -> f64 {
        let radius = (-2.0 * libm::log(self.child(0).uniform())).sqrt();
        radius * libm::cos(std::f64::consts::TAU * self.child(1).uniform())
    }

    /// The sum of four uniform deviates, with mean 0 and variance 1: nearly normal, and it vectorises.
    #[inline(always)]
    pub(crate) fn bell(self) -> f64 {
        const SQRT_3: f64 = 1.732_050_807_568_877_2;
        let pairs = (self.0 & 0xFFFF_0000_FFFF) + ((self.0 >> 16) & 0xFFFF_0000_FFFF);
        let sum = (pairs + (pairs >> 32)) as i32;
        f64::from(sum - 2 * 0xFFFF) * (SQRT_3 / 65536.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn deviates_have_mean_zero_and_variance_one() {
        for (deviate, kurtosis) in [(Key::normal as fn(Key) -> f64, 3.0), (Key::bell, 2.7)] {
            let samples: Vec<f64> = (0..200_000).map(|n| deviate(Key::new(1).child(n))).collect();
            let moment = |power| samples.iter().map(|x| x.powi(power)).sum::<f64>() / samples.len() as f64;
            assert!(moment(1).abs() < 0.01 && (moment(2) - 1.0).abs() < 0.013);
            assert!((moment(4) - kurtosis).abs() < 0.09);
        }
    }
}
