//! Sorting cores into performance classes.

use std::cmp::Reverse;

/// Speeds this close are one class. Equal cores differ by binning, 1% on Grace and up to 6% for Intel's
/// favoured cores, while the nearest true classes (a phone's prime and big cores) are 15% apart.
const SAME_CLASS_PERCENT: u64 = 10;

/// What a system says about the speed of some cores.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Rating {
    /// Higher for a faster design of core, where the system tells designs apart.
    pub(super) design: usize,
    /// The scheduler's relative capacity.
    pub(super) capacity: Option<u64>,
    /// The highest clock frequency.
    pub(super) frequency: Option<u64>,
}

/// The class of each rating: 0 for the fastest, then 1, and so on.
pub(super) fn classes(ratings: &[Rating]) -> Vec<usize> {
    // A measure counts only if every core has it and they are not all equal.
    let telling = |measure: fn(&Rating) -> Option<u64>| {
        let values: Vec<u64> = ratings.iter().map(measure).collect::<Option<_>>()?;
        values.iter().any(|&value| value != values[0]).then_some(values)
    };
    let speeds = telling(|rating| rating.capacity).or_else(|| telling(|rating| rating.frequency));
    let key = |index: usize| (ratings[index].design, speeds.as_ref().map_or(0, |speeds| speeds[index]));

    let mut order: Vec<usize> = (0..ratings.len()).collect();
    order.sort_by_key(|&index| Reverse(key(index)));
    let mut classes = vec![0; ratings.len()];
    for pair in order.windows(2) {
        let ((design, speed), (next_design, next_speed)) = (key(pair[0]), key(pair[1]));
        let same =
            design == next_design && (speed - next_speed).saturating_mul(100 / SAME_CLASS_PERCENT) <= speed;
        classes[pair[1]] = classes[pair[0]] + usize::from(!same);
    }
    classes
}

#[cfg(test)]
mod tests {
    use super::*;

    fn by_frequency<const N: usize>(frequencies: [Option<u64>; N]) -> Vec<usize> {
        classes(&frequencies.map(|frequency| Rating { design: 0, capacity: Some(1024), frequency }))
    }

    #[test]
    fn binned_cores_are_one_class_and_slow_cores_another() {
        assert_eq!(by_frequency([3900, 5000, 4800, 2000].map(Some)), [1, 0, 0, 2]);
    }

    #[test]
    fn a_speed_that_some_cores_lack_is_ignored() {
        assert_eq!(by_frequency([Some(800), None, Some(2000)]), [0, 0, 0]);
    }

    #[test]
    fn design_outranks_frequency() {
        let core = |design, frequency| Rating { design, capacity: None, frequency: Some(frequency) };
        assert_eq!(classes(&[core(0, 4000), core(1, 3900)]), [1, 0]);
    }
}
