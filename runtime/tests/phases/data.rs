//! Splitting data, reducing over it, and scratch.

use std::sync::Arc;

use phasetree::{Columns, Rows, Runtime, Scratch, Split};
use phasetree_testkit::panic_message;
use proptest::prelude::*;

use crate::{on_each_worker, on_every_runtime};

/// Makes any data take the path of a user's type, and can lie about its length.
struct Own<S>(S, isize);

impl<S: Split<Part = S> + Send> Split for Own<S> {
    type Part = Self;

    fn item_count(&self) -> usize {
        self.0.item_count().saturating_add_signed(self.1)
    }

    fn split_items(self, mid: usize) -> (Self, Self) {
        let (first, rest) = self.0.split_items(mid);
        (Own(first, 0), Own(rest, self.1))
    }
}

#[test]
fn every_item_is_in_exactly_one_tile() {
    on_every_runtime(|runtime| {
        for (len, grain) in [(0, 1), (1, 1), (5, 2), (1000, 7), (1000, usize::MAX), (200_001, 1)] {
            let (mut direct, mut own) = (vec![0; len], vec![0; len]);
            runtime.grain(grain).phase((&mut direct, 10..10 + len), |tile, (direct, numbers)| {
                assert_eq!((tile.count(), tile.range().len()), (len.div_ceil(grain).max(1), direct.len()));
                direct.iter_mut().zip(numbers).for_each(|(item, number)| *item += number);
            });
            runtime
                .grain(grain)
                .phase((Own(&mut own[..], 0), &direct), |_, (own, direct)| own.0.copy_from_slice(direct));
            assert!(own.into_iter().eq(10..10 + len));
        }
    });
}

#[test]
fn default_cut_is_frozen() {
    let runtime = Runtime::new().unwrap();
    let cut = |len| runtime.phase_reduce(0..len, |tile, items| (items.len(), tile.count()), |first, _| first);
    let cuts = [0, 10, 100, 1000, 2000, 8192, 32_000, 10_000_000].map(cut);
    assert_eq!(cuts, [(0, 1), (1, 10), (7, 15), (63, 16), (128, 16), (512, 16), (512, 63), (2448, 4085)]);
}

#[test]
fn reduction_has_a_fixed_shape_and_order() {
    on_every_runtime(|runtime| {
        let shape = |tiles| {
            runtime.grain(1).phase_reduce(
                0..tiles,
                |tile, _| tile.index().to_string(),
                |a, b| format!("({a} {b})"),
            )
        };
        assert_eq!(shape(1), "0");
        assert_eq!(shape(3), "((0 1) 2)");
        assert_eq!(shape(11), "((((0 1) (2 3)) ((4 5) (6 7))) ((8 9) 10))");
    });
}

#[test]
fn float_sum_has_the_same_bits_at_any_worker_count() {
    let values: Vec<f64> = (1..100_000).map(|i| f64::from(i).sin() * 10_f64.powi(i % 23)).collect();
    let mut sums = Vec::new();
    on_every_runtime(|runtime| {
        sums.push(runtime.phase_reduce(&values, |_, part| part.iter().sum::<f64>(), |a, b| a + b))
    });
    assert!(sums.iter().all(|sum| sum.to_bits() == sums[0].to_bits()));
    assert_ne!(sums[0], values.iter().sum::<f64>(), "the values must be sensitive to the order");
}

#[test]
fn zero_sized_and_overaligned_values_work() {
    #[repr(align(4096))]
    struct Page(usize);
    on_every_runtime(|runtime| {
        assert_eq!(
            runtime.phase_reduce(&mut [(); 999], |_, part| Page(part.len()), |a, b| Page(a.0 + b.0)).0,
            999
        );
        assert_eq!(runtime.phase_reduce(0..usize::MAX, |_, part| part.len(), |a, b| a + b), usize::MAX);
    });
}

#[test]
fn lengths_that_differ_are_refused_by_name() {
    let runtime = Runtime::new().unwrap();
    let message = panic_message(|| runtime.phase((&mut [0; 3], &[0; 4]), |_, _| unreachable!()));
    assert!(message.contains("lengths are [3, 4]"), "{message}");
    assert!(panic_message(|| _ = Rows::new(&mut [0; 7], 2)).contains("7 values do not make rows of 2"));
    assert!(panic_message(|| Columns::new(&mut [0; 0], 0)).contains("rows of 0"));
    assert!(panic_message(|| runtime.grain(0)).contains("at least 1"));
}

#[test]
fn wrong_split_panics_or_misses_items_and_nothing_worse() {
    /// Claims more items than the slice that it hands on.
    struct Boaster<'a>(&'a mut [u8]);
    impl<'a> Split for Boaster<'a> {
        type Part = &'a mut [u8];
        fn item_count(&self) -> usize {
            1 << 20
        }
        fn split_items(self, _: usize) -> (Self::Part, Self::Part) {
            (self.0, &mut [])
        }
    }
    on_every_runtime(|runtime| {
        let mut values = [0; 100];
        panic_message(|| runtime.phase(Boaster(&mut values[..50]), |_, part| part.fill(1)));
        panic_message(|| runtime.phase(Own(&mut values[..50], 1), |_, part| part.0.fill(1)));
        runtime.phase(Own(&mut values[..50], -10), |_, part| part.0.fill(1));
        assert_eq!(values.iter().position(|&value| value == 0), Some(40));
        assert_eq!(values[40..], [0; 60]);
    });
}

#[test]
fn results_are_dropped_exactly_once_whatever_panics() {
    on_every_runtime(|runtime| {
        let token = Arc::new(());
        let step = |fails| {
            let token = &token;
            move |tile: phasetree::Tile, _| if tile.index() == fails { panic!() } else { Arc::clone(token) }
        };
        drop(runtime.phase_reduce(0..16, step(99), |a, _| a));
        panic_message(|| runtime.phase_reduce(0..16, step(9), |a, _| a));
        panic_message(|| runtime.phase_reduce(0..16, step(99), |_, _| panic!()));
        assert_eq!(Arc::strong_count(&token), 1);
    });
}

#[test]
fn scratch_is_made_once_for_each_worker() {
    on_every_runtime(|runtime| {
        let mut scratch = Scratch::new(runtime, Vec::new);
        (0..3).for_each(|_| {
            on_each_worker(runtime, |tile| scratch.with(tile, |seen| seen.push(tile.worker())))
        });
        assert!(
            scratch
                .iter_mut()
                .map(|seen| seen.clone())
                .eq((0..runtime.workers()).map(|worker| vec![worker; 3]))
        );
    });
}

#[test]
fn nested_use_of_one_scratch_gets_another_value() {
    on_every_runtime(|runtime| {
        let mut scratch = Scratch::new(runtime, || 0);
        runtime.phase(0..10, |outer, _| {
            scratch.with(outer, |count| {
                let before = *count;
                runtime.phase(0..5, |inner, _| scratch.with(inner, |count| *count += 1));
                assert_eq!(*count, before);
            });
        });
        assert_eq!(scratch.iter_mut().map(|count| *count).sum::<i32>(), 50);
    });
}

#[cfg(feature = "ndarray")]
#[test]
fn array_views_split_along_their_first_axis() {
    on_every_runtime(|runtime| {
        let source = ndarray::Array2::from_shape_fn((40, 3), |(i, j)| 10 * i + j);
        let mut transposed = ndarray::Array2::zeros((3, 40));
        runtime.phase((transposed.view_mut().reversed_axes(), source.view()), |_, (mut to, from)| {
            to.assign(&from)
        });
        assert_eq!(transposed, source.t());
    });
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 40, rng_seed: proptest::test_runner::RngSeed::Fixed(7), ..ProptestConfig::default() })]

    #[test]
    fn rows_and_columns_cover_a_matrix_once(height in 0..20_usize, width in 1..20_usize, grain in 1..9_usize) {
        let runtime = crate::wide(3).build().unwrap();
        let mut matrix = vec![0; height * width];
        phasetree_testkit::watchdog(|| {
            runtime.grain(grain).phase(Rows::new(&mut matrix, width), |tile, rows| {
                tile.range().zip(rows).for_each(|(i, row)| row.iter_mut().for_each(|cell| *cell += i * width));
            });
            runtime.grain(grain).phase(Columns::new(&mut matrix, width), |tile, mut strip| {
                (0..height).for_each(|i| strip.row_mut(i).iter_mut().zip(tile.range()).for_each(|(cell, j)| *cell += j));
            });
        });
        prop_assert!(matrix.into_iter().eq(0..height * width));
    }
}
