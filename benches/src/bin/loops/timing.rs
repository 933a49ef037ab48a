//! Times contestants in interleaved rounds.

use std::time::{Duration, Instant};

use phasetree_benches::process::undisturbed;
use phasetree_benches::rounds::{Spread, interleave};

/// Long enough for the last contestant's threads to fall asleep, and for this one's to wake.
const WARM_UP: Duration = Duration::from_micros(1500);
const SAMPLE: Duration = Duration::from_millis(1);
/// What one comparison may take, unless its fewest rounds take longer.
const BUDGET: Duration = Duration::from_millis(600);

/// The nanoseconds of a call of each contestant, in each round.
pub fn rounds(contestants: &mut [&mut dyn FnMut()]) -> Vec<Vec<f64>> {
    let start = Instant::now();
    contestants.iter_mut().for_each(|call| _ = sample(*call));
    let rounds = BUDGET.div_duration_f64(start.elapsed()).clamp(5.0, 21.0) as usize;
    undisturbed(|| interleave(rounds, contestants.len(), |contestant| sample(contestants[contestant])))
}

fn sample(call: &mut dyn FnMut()) -> f64 {
    let (start, mut warm_calls) = (Instant::now(), 0);
    while start.elapsed() < WARM_UP {
        call();
        warm_calls += 1;
    }
    // Beside a call this long, the warm-up makes no difference.
    if start.elapsed() > 20 * WARM_UP {
        return start.elapsed().as_secs_f64() * 1e9 / f64::from(warm_calls);
    }
    let calls = (f64::from(warm_calls) * SAMPLE.div_duration_f64(WARM_UP)).ceil();
    let start = Instant::now();
    (0..calls as u32).for_each(|_| call());
    start.elapsed().as_secs_f64() * 1e9 / calls
}

/// The median of `nanos`, with its unit.
pub fn median(nanos: &[f64]) -> String {
    match Spread::of(nanos).median {
        nanos @ ..1e3 => format!("{nanos:.0} ns"),
        nanos @ ..1e6 => format!("{:.1} µs", nanos / 1e3),
        nanos => format!("{:.1} ms", nanos / 1e6),
    }
}
