//! Small programs whose memory matters too.

use std::hint::black_box;
use std::ops::AddAssign;

use phasetree::{ReadRows, Runtime};
use phasetree_benches::heap::peak_bytes;
use phasetree_benches::rounds::Spread;
use rayon::prelude::*;

use crate::Choice;
use crate::timing::{median, rounds};

const KEYS: usize = 1_000_000;
const BINS: usize = 65_536;

type Program = fn(&Runtime);

pub const CASES: &[(&str, Program)] = &[
    ("histogram", histogram),
    ("result a tile", result_a_tile),
    ("scatter-add", scatter_add),
    ("k-means", k_means),
    ("one worker", one_worker),
];

pub fn run(runtime: &Runtime, choice: &Choice) {
    let cases: Vec<_> = CASES.iter().filter(|(name, _)| choice.has(name)).collect();
    if !cases.is_empty() {
        println!(
            "\n| program | peer | time | over the peer's | peak KiB | the peer's |\n|---|---|--:|--:|--:|--:|"
        );
    }
    cases.iter().for_each(|(_, case)| case(runtime));
}

/// A number from 0 to 1 that looks random.
pub fn uniform(index: usize) -> f64 {
    (phasetree_testkit::mix([index as u64]) >> 11) as f64 / (1_u64 << 53) as f64
}

type Contestant<'a, R> = (&'static str, &'a dyn Fn() -> R);

/// Prints a row for each of `ours` against each of `peers`, having checked that all results are `alike`.
fn compare<R>(ours: &[Contestant<R>], peers: &[Contestant<R>], alike: impl Fn(&R, &R) -> bool) {
    let expected = peers[0].1();
    let mut calls = Vec::new();
    for (name, call) in ours.iter().chain(peers) {
        assert!(alike(&call(), &expected), "{name} has another result");
        calls.push(move || drop(black_box(call())));
    }
    let mut calls: Vec<&mut dyn FnMut()> = calls.iter_mut().map(|call| call as _).collect();
    let times = rounds(&mut calls);
    let kib: Vec<f64> = calls.into_iter().map(|call| peak_bytes(9, call) / 1024.0).collect();
    for (own, (name, _)) in ours.iter().enumerate() {
        for (peer, (peer_name, _)) in (ours.len()..).zip(peers) {
            let (time, ratio) = (median(&times[own]), Spread::of_ratio(&times[own], &times[peer]));
            println!("| {name} | {peer_name} | {time} | {ratio} | {:.0} | {:.0} |", kib[own], kib[peer]);
        }
    }
}

fn merge<T: AddAssign>(mut bins: Vec<T>, other: Vec<T>) -> Vec<T> {
    bins.iter_mut().zip(other).for_each(|(bin, other)| *bin += other);
    bins
}

fn nearly_equal(a: &[f64], b: &[f64]) -> bool {
    a.len() == b.len() && a.iter().zip(b).all(|(a, b)| (a - b).abs() <= 1e-9 * b.abs())
}

/// rayon's fold, in pieces of at least `least` items. It makes no accumulator for an identity.
fn rayon_fold<I: IndexedParallelIterator, T: AddAssign + Send>(
    items: I,
    least: usize,
    start: impl Fn() -> Vec<T> + Sync + Send,
    add: impl Fn(&mut Vec<T>, I::Item) + Sync + Send,
) -> Vec<T> {
    let added = |mut bins, item| {
        add(&mut bins, item);
        bins
    };
    items.with_min_len(least).fold(start, added).reduce_with(merge).expect("there are items")
}

fn keys(runtime: &Runtime) -> Vec<u32> {
    runtime.map(0..KEYS, |index| (uniform(index) * BINS as f64) as u32)
}

fn histogram(runtime: &Runtime) {
    let keys = keys(runtime);
    let (start, count) = (|| vec![0_u64; BINS], |bins: &mut Vec<u64>, key: &u32| bins[*key as usize] += 1);
    let by_rayon = |least| rayon_fold(keys.par_iter(), least, start, count);
    let share = KEYS / runtime.workers();
    compare(
        &[("histogram, `fold`", &|| runtime.fold(&keys, start, count, merge))],
        &[("rayon", &|| by_rayon(1)), ("rayon, a piece a thread", &|| by_rayon(share))],
        Vec::eq,
    );
}

/// The histogram with bins for each tile, which is far more work. It shows how many results are alive at once.
fn result_a_tile(runtime: &Runtime) {
    let keys = keys(runtime);
    let (start, count) = (|| vec![0_u64; BINS], |bins: &mut Vec<u64>, key: &u32| bins[*key as usize] += 1);
    let of_tile = |_, keys: &[u32]| {
        let mut bins = start();
        keys.iter().for_each(|key| count(&mut bins, key));
        bins
    };
    compare(
        &[
            ("histogram a tile, `phase_reduce`", &|| runtime.phase_reduce(&keys, of_tile, merge)),
            ("histogram a tile, `phase_par_reduce`", &|| runtime.phase_par_reduce(&keys, of_tile, merge)),
        ],
        &[("rayon", &|| rayon_fold(keys.par_iter(), 1, start, count))],
        Vec::eq,
    );
}

fn scatter_add(runtime: &Runtime) {
    let (keys, weights) = (keys(runtime), runtime.map(KEYS..2 * KEYS, uniform));
    let start = || vec![0.0; BINS];
    let add = |bins: &mut Vec<f64>, (key, weight): (&u32, &f64)| bins[*key as usize] += weight;
    compare(
        &[
            ("scatter-add, `fold`", &|| runtime.fold((&keys, &weights), start, add, merge)),
            ("scatter-add, `tiles(8).fold`", &|| runtime.tiles(8).fold((&keys, &weights), start, add, merge)),
        ],
        &[("rayon", &|| rayon_fold(keys.par_iter().zip(&weights), 1, start, add))],
        |a, b| nearly_equal(a, b),
    );
}

/// Five iterations of Lloyd's algorithm, on 100,000 points in 8 dimensions with 16 centres.
fn k_means(runtime: &Runtime) {
    const POINTS: usize = 100_000;
    const DIMENSIONS: usize = 8;
    const CENTRES: usize = 16;
    /// For each centre, the sum of its points and then their number.
    type Sums = Vec<f64>;

    fn assign(centres: &[f64], sums: &mut Sums, point: &[f64]) {
        let distance = |centre: &[f64]| centre.iter().zip(point).map(|(c, p)| (c - p) * (c - p)).sum::<f64>();
        let distances = centres.chunks_exact(DIMENSIONS).map(distance).enumerate();
        let (nearest, _) = distances.min_by(|a, b| a.1.total_cmp(&b.1)).expect("there are centres");
        let own = &mut sums[nearest * (DIMENSIONS + 1)..][..DIMENSIONS + 1];
        own.iter_mut().zip(point).for_each(|(sum, p)| *sum += p);
        own[DIMENSIONS] += 1.0;
    }

    let points = runtime.map(0..POINTS * DIMENSIONS, uniform);
    let start = || vec![0.0; CENTRES * (DIMENSIONS + 1)];
    let iterate = |sums_for: &dyn Fn(&[f64]) -> Sums| {
        let mut centres = points[..CENTRES * DIMENSIONS].to_vec();
        for _ in 0..5 {
            let sums = sums_for(&centres);
            for (centre, sums) in centres.chunks_exact_mut(DIMENSIONS).zip(sums.chunks_exact(DIMENSIONS + 1))
            {
                centre.iter_mut().zip(sums).for_each(|(centre, sum)| *centre = sum / sums[DIMENSIONS]);
            }
        }
        centres
    };
    let rows = ReadRows::new(&points, DIMENSIONS);
    let ours = |centres: &[f64]| runtime.fold(rows, start, |sums, point| assign(centres, sums, point), merge);
    let rayon = |centres: &[f64]| {
        rayon_fold(points.par_chunks_exact(DIMENSIONS), 1, start, |sums, point| assign(centres, sums, point))
    };
    compare(&[("k-means, `fold`", &|| iterate(&ours))], &[("rayon", &|| iterate(&rayon))], |a, b| {
        nearly_equal(a, b)
    });
}

fn one_worker(_: &Runtime) {
    let runtime = Runtime::builder().threads(1).build().expect("one worker needs no thread");
    let sizes = [("sum of 100 f64 on one worker", 100), ("of 10,000", 10_000), ("of 10,000,000", 10_000_000)];
    for (name, size) in sizes {
        let x = runtime.map(0..size, uniform);
        compare(
            &[(name, &|| runtime.sum(black_box(&x), |x| *x))],
            &[("`iter().sum()`", &|| black_box(&x).iter().sum())],
            |a, b| nearly_equal(&[*a], &[*b]),
        );
    }
}
