//! Loops that meet an error or a panic.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use phasetree::Runtime;
use proptest::prelude::*;

use crate::{Census, Counted, assert_fails, fail, for_any_loop, on_every_runtime};

type Item<'f, 'c> = &'f (dyn Fn(usize) -> Result<Counted<'c>, Counted<'c>> + Sync);
type Combine<'f, 'c> = &'f (dyn Fn(Counted<'c>, Counted<'c>) -> Counted<'c> + Sync);

const FORMS: usize = 8;

/// Runs one of the loops that can fail over `len` items, and gives the number in its error.
fn error_of<'c>(
    form: usize,
    runtime: &Runtime,
    len: usize,
    item: Item<'_, 'c>,
    combine: Combine<'_, 'c>,
) -> Option<u64> {
    let add = |sum: &mut Option<_>, i| item(i).map(|value| *sum = Some(value));
    let merge = |a: Option<_>, b: Option<_>| Some(combine(a?, b?));
    let error = match form {
        0 => runtime.try_for_each(0..len, |i| item(i).map(drop)).err(),
        1 => runtime.try_map(0..len, item).err(),
        2 => runtime.try_filter_map(0..len, |i| item(i).map(|value| (i % 3 > 0).then_some(value))).err(),
        3 => runtime.try_sum(0..len, |i| item(i).map(|value| value.1)).err(),
        4 => runtime.try_reduce(0..len, item, combine).err(),
        5 => runtime.try_scan(0..len, item, combine).err(),
        6 => runtime.try_fold(0..len, || None, add, merge).err(),
        _ => runtime.tiles(9).try_fold(0..len, || None, add, merge).err(),
    };
    error.map(|error| error.1)
}

#[test]
fn error_is_that_of_the_lowest_item_and_all_before_it_have_run() {
    for_any_loop(|runtime, numbers, seed| {
        let is_bad = |i: usize| numbers[i] % (1 + numbers.len() as u64) < seed % 4;
        let lowest = (0..numbers.len()).find(|&i| is_bad(i));
        for form in 0..FORMS {
            let (census, before) = (Census::default(), AtomicUsize::new(0));
            let item = |i| {
                before.fetch_add(usize::from(lowest.is_none_or(|lowest| i < lowest)), SeqCst);
                if is_bad(i) { Err(census.value(i as u64)) } else { Ok(census.value(0)) }
            };
            prop_assert_eq!(
                error_of(form, runtime, numbers.len(), &item, &|a, _| a),
                lowest.map(|i| i as u64)
            );
            prop_assert_eq!(before.into_inner(), lowest.unwrap_or(numbers.len()), "form {}", form);
            census.assert_all_dropped_once();
        }
        Ok(())
    });
}

#[test]
fn values_are_dropped_once_after_a_panic_in_an_item() {
    for_any_loop(|runtime, numbers, seed| {
        let (len, census) = (numbers.len() + 1, Census::default());
        let item = |i| if i == seed as usize % len { fail() } else { Ok(census.value(0)) };
        for form in 0..FORMS {
            assert_fails(|| error_of(form, runtime, len, &item, &|a, _| a));
            census.assert_all_dropped_once();
        }
        Ok(())
    });
}

#[test]
fn values_are_dropped_once_after_a_panic_in_a_combiner() {
    for_any_loop(|runtime, numbers, seed| {
        let (len, census) = (numbers.len() + 9, Census::default());
        // Each of these forms combines at least so many times. A scan's last calls are in its later steps.
        for (form, least_calls) in [(4, len - 1), (5, len - 1), (7, 8)] {
            let calls = AtomicUsize::new(0);
            let combine =
                |a, _| if calls.fetch_add(1, SeqCst) == seed as usize % least_calls { fail() } else { a };
            assert_fails(|| error_of(form, runtime, len, &|_| Ok(census.value(0)), &combine));
            census.assert_all_dropped_once();
        }
        Ok(())
    });
}

#[test]
fn loop_stops_soon_after_an_error() {
    on_every_runtime(|runtime| {
        for form in 0..FORMS {
            let (census, failed, later) = (Census::default(), AtomicBool::new(false), AtomicUsize::new(0));
            let item = |i| {
                if i == 0 {
                    failed.store(true, SeqCst);
                    return Err(census.value(0));
                }
                // Items are slow, so that few can run while the thread of item 0 has no CPU.
                later.fetch_add(usize::from(failed.load(SeqCst)), SeqCst);
                std::thread::sleep(Duration::from_millis(1));
                Ok(census.value(0))
            };
            assert_eq!(error_of(form, runtime, 1_000_000, &item, &|a, _| a), Some(0));
            let later = later.into_inner();
            assert!(
                later <= 100 * (runtime.workers() - 1),
                "{later} items ran after the error in form {form}"
            );
        }
    });
}
