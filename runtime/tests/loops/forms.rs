//! Each form of loop equals its serial twin.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use phasetree::{ReadRows, Rows, Runtime};
use phasetree_testkit::{panic_message, watchdog};
use proptest::prelude::*;

use crate::{for_any_loop, mix, pairwise, wide};

/// Numbers of very different sizes, so that a sum in another shape rounds differently.
fn rough(number: u64) -> f64 {
    (number >> 40) as f64 * 1.7_f64.powi((number % 61) as i32 - 30)
}

/// An affine map. Composing them is associative, and not commutative.
type Affine = (u64, u64);

fn affine(number: &u64) -> Affine {
    (number | 1, number >> 7)
}

fn compose(first: Affine, then: Affine) -> Affine {
    (first.0.wrapping_mul(then.0), first.1.wrapping_mul(then.0).wrapping_add(then.1))
}

fn serial_scan<T: Copy>(values: impl Iterator<Item = T>, combine: impl Fn(T, T) -> T) -> Vec<T> {
    let mut results: Vec<T> = Vec::new();
    values.for_each(|value| results.push(results.last().map_or(value, |&last| combine(last, value))));
    results
}

#[test]
fn for_each_visits_every_item_once() {
    for_any_loop(|runtime, numbers, _| {
        let mut sums = vec![1_u64; numbers.len()];
        runtime.for_each((5..5 + numbers.len(), &mut sums, numbers), |(i, sum, number)| {
            *sum += i as u64 ^ number >> 1
        });
        prop_assert!(sums.into_iter().eq((5..).zip(numbers).map(|(i, number)| 1 + (i ^ number >> 1))));
        Ok(())
    });
}

#[test]
fn map_and_filter_map_keep_the_order() {
    for_any_loop(|runtime, numbers, seed| {
        prop_assert!(
            runtime.map(numbers, |number| !number).into_iter().eq(numbers.iter().map(|number| !number))
        );
        let boxes = runtime.map(numbers, |&number| Box::new(number));
        prop_assert!(boxes.iter().map(|number| &**number).eq(numbers));
        prop_assert_eq!(runtime.map(numbers, |_| ()).len(), numbers.len());

        let keep = |&number: &u64| (number % 8 < seed % 9).then_some(number);
        prop_assert_eq!(runtime.filter_map(numbers, keep), Vec::from_iter(numbers.iter().filter_map(keep)));
        let units = runtime.filter_map(numbers, |number| keep(number).map(drop));
        prop_assert_eq!(units.len(), numbers.iter().filter_map(keep).count());
        Ok(())
    });
}

#[test]
fn sum_and_reduce_have_the_bits_of_the_pairwise_shape() {
    for_any_loop(|runtime, numbers, _| {
        let items = 0..numbers.len();
        let mixed = (!numbers.is_empty()).then(|| pairwise(items.clone(), &|i| numbers[i], &mix));
        prop_assert_eq!(runtime.reduce(numbers, |&number| number, mix), mixed);
        prop_assert_eq!(
            runtime.reduce(numbers, |&n| Box::new(n), |a, b| mix(*a, *b).into()).map(|n| *n),
            mixed
        );
        let large = runtime.reduce(numbers, |&number| [number; 70], |a, b| [mix(a[0], b[69]); 70]);
        prop_assert_eq!(large.map(|large| large[1]), mixed);

        let sum =
            if numbers.is_empty() { -0.0 } else { pairwise(items, &|i| rough(numbers[i]), &|a, b| a + b) };
        prop_assert_eq!(runtime.sum(numbers, |&number| rough(number)).to_bits(), sum.to_bits());
        let whole = |&number: &u64| u128::from(number);
        prop_assert_eq!(runtime.sum(numbers, whole), numbers.iter().map(whole).sum::<u128>());
        Ok(())
    });
}

#[test]
fn scan_equals_a_serial_scan_and_rounds_alike_on_any_workers() {
    let alone = wide(1);
    for_any_loop(|runtime, numbers, _| {
        prop_assert_eq!(
            runtime.scan(numbers, affine, compose),
            serial_scan(numbers.iter().map(affine), compose)
        );
        let boxed =
            runtime.scan(numbers, |number| Box::new(affine(number)), |a, b| Box::new(compose(*a, *b)));
        prop_assert!(
            boxed.into_iter().map(|value| *value).eq(serial_scan(numbers.iter().map(affine), compose))
        );
        prop_assert_eq!(
            runtime.scan(numbers, |&number| number, mix),
            alone.scan(numbers, |&number| number, mix)
        );
        prop_assert!(runtime.scan(numbers, |&number| rough(number), |a, b| a + b).is_sorted());
        Ok(())
    });
}

#[test]
fn blocks_of_a_scan_are_frozen() {
    let runtime = wide(3);
    for (len, block) in [(4096, 1), (4097, 64), (262_144, 64), (262_145, 128)] {
        let mut expected: Vec<u64> = Vec::new();
        for start in (0..len).step_by(block) {
            let before = expected.last().copied();
            let running = serial_scan(start as u64..len.min(start + block) as u64, mix);
            expected
                .extend(running.into_iter().map(|value| before.map_or(value, |before| mix(before, value))));
        }
        assert!(runtime.scan(0..len, |i| i as u64, mix) == expected, "{len} items");
    }
}

#[test]
fn fold_keeps_the_order_with_few_accumulators() {
    for_any_loop(|runtime, numbers, _| {
        let made = AtomicUsize::new(0);
        let start = || {
            made.fetch_add(1, SeqCst);
            Vec::new()
        };
        let list = runtime.fold(numbers, start, |list, &number| list.push(number), |a, b| [a, b].concat());
        prop_assert_eq!(list, numbers);
        // One for each home, and one for each time that half of what is left there is adopted.
        prop_assert!(made.into_inner() <= 10 * runtime.workers());
        Ok(())
    });
}

#[test]
fn fold_over_fixed_tiles_has_the_bits_of_a_reduction_over_them() {
    let alone = wide(1);
    for_any_loop(|runtime, numbers, seed| {
        let tiles = 1 + seed as usize % 20;
        let expected =
            alone.tiles(tiles).phase_reduce(numbers, |_, part| part.iter().copied().fold(7, mix), mix);
        let add = |state: &mut u64, &number: &u64| *state = mix(*state, number);
        prop_assert_eq!(runtime.tiles(tiles).fold(numbers, || 7, add, mix), expected);
        Ok(())
    });
}

#[test]
fn rows_arrays_and_nested_tuples_are_items() {
    for_any_loop(|runtime, numbers, seed| {
        let width = 1 + seed as usize % 5;
        let matrix = &numbers[..numbers.len() / width * width];
        let (mut reversed, mut firsts, mut lasts) =
            (matrix.to_vec(), vec![0; matrix.len() / width], Vec::new());
        lasts.clone_from(&firsts);
        let data =
            ((Rows::new(&mut reversed, width), ReadRows::new(matrix, width)), [&mut firsts, &mut lasts]);
        runtime.for_each(data, |((reversed, row), [first, last])| {
            reversed.reverse();
            (*first, *last) = (row[0], row[width - 1]);
        });
        prop_assert!(reversed.iter().eq(matrix.chunks(width).flat_map(|row| row.iter().rev())));
        runtime.phase(
            ([&mut firsts, &mut lasts], ReadRows::new(matrix, width)),
            |_, ([firsts, lasts], rows)| {
                assert!(rows.iter().map(|row| &row[0]).eq(&*firsts));
                assert!(rows.into_iter().map(|row| &row[width - 1]).eq(&*lasts));
            },
        );
        Ok(())
    });
}

#[test]
fn tuple_may_have_twelve_members_of_one_length() {
    let (runtime, x) = (wide(2), [1, 2, 3]);
    let twelve = (0..3, &x, &x, &x, &x, &x, &x, &x, &x, &x, &x, 7..10);
    assert_eq!(runtime.map(twelve, |items| items.0 + items.5 + items.11), [8, 11, 14]);
    let message = panic_message(|| runtime.for_each([&x[..], &x[1..]], |_| {}));
    assert!(message.contains("the lengths are [3, 2]"), "{message}");
}

#[test]
fn loop_inside_a_loop_has_the_same_bits() {
    for_any_loop(|runtime, numbers, _| {
        let inner = |_| runtime.reduce(numbers, |&number| number, mix);
        prop_assert_eq!(runtime.map(0..3, inner), [inner(0); 3]);
        Ok(())
    });
}

/// No item ends until all have begun, so each needs a worker of its own.
#[test]
fn hundred_heavy_items_fill_a_hundred_workers() {
    type Form = fn(&Runtime, &(dyn Fn() + Sync));
    let forms: [Form; 6] = [
        |runtime, item| runtime.for_each(0..100, |_| item()),
        |runtime, item| _ = runtime.map(0..100, |_| item()),
        |runtime, item| _ = runtime.filter_map(0..100, |_| Some(item).map(|item| item())),
        |runtime, item| _ = runtime.reduce(0..100, |_| item(), |(), ()| ()),
        |runtime, item| _ = runtime.scan(0..100, |_| item(), |(), ()| ()),
        |runtime, item| runtime.fold(0..100, || (), |(), _| item(), |(), ()| ()),
    ];
    watchdog(|| {
        let runtime = wide(100);
        for form in forms {
            let begun = AtomicUsize::new(0);
            form(&runtime, &|| {
                begun.fetch_add(1, SeqCst);
                while begun.load(SeqCst) < 100 {
                    std::thread::sleep(Duration::from_millis(1));
                }
            });
            assert_eq!(begun.into_inner(), 100);
        }
    });
}

/// By then the pool has learnt that each loop is cheap, and may be letting it run on the caller as plain code. Even so
/// it must give the right result when the pool takes over in the middle, which a slow item brings about.
#[test]
fn loop_that_turns_heavy_gets_other_workers_in_that_same_call() {
    type Form = fn(&Runtime, &(dyn Fn(usize) -> u64 + Sync));
    let forms: [Form; 5] = [
        |runtime, item| assert!(runtime.map(0..20, item).into_iter().eq(0..20)),
        |runtime, item| assert!(runtime.map(0..20, |i| Box::new(item(i))).into_iter().map(|i| *i).eq(0..20)),
        |runtime, item| {
            assert_eq!(runtime.reduce(0..20, item, mix), Some(pairwise(0..20, &|i| i as u64, &mix)))
        },
        |runtime, item| assert_eq!(runtime.scan(0..20, item, |a, b| a + b)[19], 190),
        |runtime, item| assert!(runtime.filter_map(0..20, |i| Some(item(i))).into_iter().eq(0..20)),
    ];
    watchdog(|| {
        let (runtime, caller) = (wide(4), std::thread::current().id());
        for form in forms {
            (0..3000).for_each(|_| form(&runtime, &|i| i as u64));
            let helped = AtomicUsize::new(0);
            form(&runtime, &|i| {
                helped.fetch_add(usize::from(std::thread::current().id() != caller), SeqCst);
                // An item takes a second, or until help has come.
                for _ in (0..100).take_while(|_| helped.load(SeqCst) == 0) {
                    std::thread::sleep(Duration::from_millis(10));
                }
                i as u64
            });
            assert!(helped.into_inner() > 0);
        }
    });
}
