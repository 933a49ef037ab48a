//! Each form of loop, with cheap and with heavy items, over a range of sizes.

use std::cell::RefCell;
use std::hint::black_box;

use phasetree::Runtime;
use phasetree_benches::rounds::Spread;
use rayon::prelude::*;

use crate::Choice;
use crate::timing::{median, rounds};

const CHEAP_SIZES: &[usize] = &[100, 1000, 10_000, 100_000, 1_000_000, 10_000_000, 100_000_000];
const HEAVY_SIZES: &[usize] = &[100, 1000, 10_000, 100_000, 1_000_000];
/// What a rayon user would give `with_min_len` for cheap items. Below twice this, rayon stays on the caller.
const MIN_LEN: usize = 4096;

/// Gives the times of phasetree, a plain loop, rayon, and rayon with `with_min_len`.
type Measure = fn(&Runtime, &[f64]) -> Vec<Vec<f64>>;

pub struct Case {
    pub name: &'static str,
    sizes: &'static [usize],
    measure: Measure,
}

const fn case(name: &'static str, sizes: &'static [usize], measure: Measure) -> Case {
    Case { name, sizes, measure }
}

pub const CASES: &[Case] = &[
    case("for_each, cheap", CHEAP_SIZES, |runtime, x| for_each(runtime, x, cheap)),
    case("for_each, heavy", HEAVY_SIZES, |runtime, x| for_each(runtime, x, heavy)),
    case("try_for_each, cheap", CHEAP_SIZES, try_for_each),
    case("map, cheap", CHEAP_SIZES, |runtime, x| map(runtime, x, cheap)),
    case("map, heavy", HEAVY_SIZES, |runtime, x| map(runtime, x, heavy)),
    case("map by index, cheap", CHEAP_SIZES, map_by_index),
    case("filter_map, cheap", CHEAP_SIZES, |runtime, x| filter_map(runtime, x, cheap)),
    case("filter_map, heavy", HEAVY_SIZES, |runtime, x| filter_map(runtime, x, heavy)),
    case("sum of f64, cheap", CHEAP_SIZES, |runtime, x| sum(runtime, x, |x| x)),
    case("sum of f64, heavy", HEAVY_SIZES, |runtime, x| sum(runtime, x, heavy)),
    case("sum of u64, cheap", CHEAP_SIZES, |runtime, x| sum(runtime, x, |x| x.to_bits() >> 32)),
    case("reduce of f64, cheap", CHEAP_SIZES, |runtime, x| reduce(runtime, x, cheap, f64::max)),
    case("reduce of f64, heavy", HEAVY_SIZES, |runtime, x| reduce(runtime, x, heavy, f64::max)),
    case("reduce of u64, cheap", CHEAP_SIZES, |runtime, x| reduce(runtime, x, f64::to_bits, |a, b| a ^ b)),
    case("scan, cheap", CHEAP_SIZES, |runtime, x| scan(runtime, x, cheap)),
    case("scan, heavy", HEAVY_SIZES, |runtime, x| scan(runtime, x, heavy)),
    case("fold, cheap", CHEAP_SIZES, |runtime, x| fold(runtime, x, cheap)),
    case("fold, heavy", HEAVY_SIZES, |runtime, x| fold(runtime, x, heavy)),
];

pub fn run(runtime: &Runtime, choice: &Choice) {
    let cases: Vec<_> = CASES.iter().filter(|case| choice.has(case.name)).collect();
    let Some(largest) = cases.iter().flat_map(|case| choice.sizes(case.sizes)).max() else { return };
    let values = runtime.map(0..largest, crate::programs::uniform);
    println!(
        "\n| loop | items | time | plain loop's | over the plain loop | over rayon | over rayon with `with_min_len` |"
    );
    println!("|---|--:|--:|--:|--:|--:|--:|");
    for case in cases {
        for size in choice.sizes(case.sizes) {
            let times = (case.measure)(runtime, &values[..size]);
            let [plain, rayon, coarse] = [1, 2, 3].map(|peer| Spread::of_ratio(&times[0], &times[peer]));
            let (name, time, plain_time) = (case.name, median(&times[0]), median(&times[1]));
            println!("| {name} | {size} | {time} | {plain_time} | {plain} | {rayon} | {coarse} |");
        }
    }
}

fn cheap(x: f64) -> f64 {
    0.75 * x + 0.125
}

/// A few tenths of a microsecond. Like `cheap`, it is a function that the compiler may inline.
fn heavy(x: f64) -> f64 {
    (0..black_box(100)).fold(x, |x, _| 3.9 * x * (1.0 - x))
}

/// Times four ways to the same result from `x`. rayon's is given the least length of a piece, which is 1 by default.
fn compare<R>(
    x: &[f64],
    ours: impl Fn(&[f64]) -> R,
    plain: impl Fn(&[f64]) -> R,
    rayon: impl Fn(&[f64], usize) -> R,
) -> Vec<Vec<f64>> {
    rounds(&mut [
        &mut || drop(black_box(ours(black_box(x)))),
        &mut || drop(black_box(plain(black_box(x)))),
        &mut || drop(black_box(rayon(black_box(x), 1))),
        &mut || drop(black_box(rayon(black_box(x), MIN_LEN))),
    ])
}

fn for_each(runtime: &Runtime, x: &[f64], work: impl Fn(f64) -> f64 + Copy + Sync) -> Vec<Vec<f64>> {
    let (y, step) = (RefCell::new(vec![1.0; x.len()]), black_box(0.5));
    let update = |(y, x): (&mut f64, &f64)| *y += step * work(*x);
    compare(
        x,
        |x| runtime.for_each((&mut *y.borrow_mut(), x), update),
        |x| y.borrow_mut().iter_mut().zip(x).for_each(|(y, x)| *y += step * work(*x)),
        |x, least| y.borrow_mut().par_iter_mut().zip(x).with_min_len(least).for_each(update),
    )
}

fn try_for_each(runtime: &Runtime, x: &[f64]) -> Vec<Vec<f64>> {
    let check = |&x: &f64| if x < 0.0 { Err(x) } else { Ok(()) };
    compare(
        x,
        |x| runtime.try_for_each(x, check),
        |x| x.iter().try_for_each(check),
        |x, least| x.par_iter().with_min_len(least).try_for_each(check),
    )
}

fn map(runtime: &Runtime, x: &[f64], work: impl Fn(f64) -> f64 + Copy + Sync + Send) -> Vec<Vec<f64>> {
    let value = move |x: &f64| work(*x);
    compare(
        x,
        |x| runtime.map(x, value),
        |x| x.iter().map(value).collect(),
        |x, least| x.par_iter().with_min_len(least).map(value).collect(),
    )
}

fn map_by_index(runtime: &Runtime, x: &[f64]) -> Vec<Vec<f64>> {
    compare(
        x,
        |x| runtime.map(0..x.len(), |i| cheap(x[i])),
        |x| (0..x.len()).map(|i| cheap(x[i])).collect(),
        |x, least| (0..x.len()).into_par_iter().with_min_len(least).map(|i| cheap(x[i])).collect(),
    )
}

fn filter_map(runtime: &Runtime, x: &[f64], work: impl Fn(f64) -> f64 + Copy + Sync + Send) -> Vec<Vec<f64>> {
    let value = move |x: &f64| Some(work(*x)).filter(|&value| value < 0.5);
    compare(
        x,
        |x| runtime.filter_map(x, value),
        |x| x.iter().filter_map(value).collect(),
        |x, least| x.par_iter().with_min_len(least).filter_map(value).collect(),
    )
}

fn sum<T>(runtime: &Runtime, x: &[f64], work: impl Fn(f64) -> T + Copy + Sync + Send) -> Vec<Vec<f64>>
where
    T: std::iter::Sum + Send + 'static,
{
    let term = move |x: &f64| work(*x);
    compare(
        x,
        |x| runtime.sum(x, term),
        |x| x.iter().map(term).sum(),
        |x, least| x.par_iter().with_min_len(least).map(term).sum(),
    )
}

fn reduce<T: Send>(
    runtime: &Runtime,
    x: &[f64],
    work: impl Fn(f64) -> T + Copy + Sync + Send,
    combine: impl Fn(T, T) -> T + Copy + Sync + Send,
) -> Vec<Vec<f64>> {
    let value = move |x: &f64| work(*x);
    compare(
        x,
        |x| runtime.reduce(x, value, combine),
        |x| x.iter().map(value).reduce(combine),
        // Zero is the identity of both combiners here. `reduce` is faster than `reduce_with`.
        |x, least| Some(x.par_iter().with_min_len(least).map(value).reduce(|| value(&0.0), combine)),
    )
}

fn scan(runtime: &Runtime, x: &[f64], work: impl Fn(f64) -> f64 + Copy + Sync + Send) -> Vec<Vec<f64>> {
    let value = move |x: &f64| work(*x);
    let running_sums = |values: &mut [f64]| {
        values.iter_mut().fold(0.0, |sum, value| {
            *value += sum;
            *value
        })
    };
    let plain = |x: &[f64]| {
        let mut sum = 0.0;
        let next = move |x| {
            sum += value(x);
            sum
        };
        x.iter().map(next).collect()
    };
    // rayon has no scan. This is the usual one in blocks.
    let rayon = |x: &[f64], least| {
        let mut values: Vec<f64> = x.par_iter().with_min_len(least).map(value).collect();
        let mut totals: Vec<f64> = values.par_chunks_mut(MIN_LEN).map(running_sums).collect();
        running_sums(&mut totals);
        let later_blocks = values.par_chunks_mut(MIN_LEN).skip(1).zip(totals);
        later_blocks.for_each(|(block, before)| block.iter_mut().for_each(|value| *value += before));
        values
    };
    compare(x, |x| runtime.scan(x, value, |a, b| a + b), plain, rayon)
}

/// A histogram of 16 bins.
fn fold(runtime: &Runtime, x: &[f64], work: impl Fn(f64) -> f64 + Copy + Sync + Send) -> Vec<Vec<f64>> {
    type Bins = [u32; 16];
    let add = move |bins: &mut Bins, x: &f64| bins[(work(*x).to_bits() >> 40) as usize % 16] += 1;
    let added = move |mut bins: Bins, x: &f64| {
        add(&mut bins, x);
        bins
    };
    let merge = |a: Bins, b: Bins| std::array::from_fn(|bin| a[bin] + b[bin]);
    let plain = |x: &[f64]| {
        let mut bins = Bins::default();
        x.iter().for_each(|x| add(&mut bins, x));
        bins
    };
    compare(
        x,
        |x| runtime.fold(x, Bins::default, add, merge),
        plain,
        |x, least| x.par_iter().with_min_len(least).fold(Bins::default, added).reduce(Bins::default, merge),
    )
}
