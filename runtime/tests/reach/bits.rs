//! Any shape, reach, grain, depth, order and number of workers gives the bits of a serial loop.

use std::ops::ControlFlow::Continue;
use std::ops::Index;

use phasetree::{DoubleBuffer, Order, Rows, Runtime, Tile, Writes};
use phasetree_testkit::watchdog;
use proptest::prelude::*;

use crate::case::{Case, case, seeded, stencil};
use crate::{mix, runtime};

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn soak_a_double_buffer_gets_the_bits_of_a_serial_loop(case in case()) {
        let (mut current, mut next) = (case.start(1), case.start(2));
        let mut grid = DoubleBuffer::from_parts(current.clone(), next.clone());
        for phase in 0..case.phases {
            case.update_serially(phase, &current, &mut next);
            std::mem::swap(&mut current, &mut next);
        }
        let run = stencil!(case, &mut grid).step(|tile, previous, next| case.update(tile, &previous, next));
        prop_assert_eq!(watchdog(|| run.run_phases(case.phases)).phases(), case.phases);
        prop_assert!(*grid == *current);
    }

    /// Three stages, over a field in place, a pair of them, and a double buffer.
    #[test]
    fn soak_stages_get_the_bits_of_a_serial_loop(case in case()) {
        let [mut a, mut b, mut c, mut d, mut older] = [1, 2, 3, 4, 5].map(|seed| case.start(seed));
        let mut state = (a.clone(), (b.clone(), c.clone()), DoubleBuffer::from_parts(d.clone(), older.clone()));
        for phase in 0..case.phases {
            case.update_serially(phase, &d, &mut a);
            case.update_serially(phase, &a, &mut b);
            case.update_serially(phase, &d, &mut c);
            [&b, &c, &d].into_iter().for_each(|field| case.update_serially(phase, field, &mut older));
            std::mem::swap(&mut d, &mut older);
        }
        let run = stencil!(case, &mut state)
            .stage(Writes::<0>, |tile, ((), _, d), a| case.update(tile, &d, a))
            .stage(Writes::<1>, |tile, (a, _, d), (b, c)| {
                case.update(tile, &a, b);
                case.update(tile, &d, c);
            })
            .stage(Writes::<2>, |tile, (_, (b, c), d), next| {
                [b, c, d].iter().for_each(|field| case.update(tile, field, next));
            });
        watchdog(|| run.run_phases(case.phases));
        prop_assert!((state.0, state.1, state.2.into_vec()) == (a, (b, c), d));
    }
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn reductions_come_every_k_phases_with_the_bits_of_one_worker_and_a_barrier(case in case(), every in 1..9_usize) {
        let sums = |case: Case, every| {
            let (mut grid, mut sums) = (DoubleBuffer::new(case.start(1)), Vec::new());
            let run = stencil!(case, &mut grid).step(|tile, previous, next| {
                case.update(tile, &previous, next);
                next.iter().copied().fold(tile.index() as u64, mix)
            });
            let run = run.reduce(mix).every(every).between(|grid, sum| {
                sums.push((sum, grid.iter().copied().fold(0, mix)));
                Continue::<()>(())
            });
            watchdog(|| run.run_phases(case.phases));
            sums
        };
        let all = sums(Case { workers: 1, order: Some(Order::Barrier), ..case }, 1);
        prop_assert_eq!(sums(case, every), Vec::from_iter(all.chunks(every).map(|sums| sums[sums.len() - 1])));
    }
}

#[test]
fn adding_a_reach_keeps_the_bits_of_a_reduction() {
    let start: Vec<u64> = (0..10_000).collect();
    let step = |tile: Tile, previous: &dyn Index<usize, Output = u64>, next: &mut [u64]| {
        tile.range().zip(&mut *next).for_each(|(i, x)| *x = mix(previous[i.saturating_sub(3)], previous[i]));
        next.iter().copied().fold(0, mix)
    };
    let runtime = Runtime::builder().threads(3).build().unwrap();
    let (mut plain, mut reaching) = (DoubleBuffer::new(start.clone()), DoubleBuffer::new(start));
    watchdog(|| {
        let run = runtime.over(&mut plain).step(|tile, previous, next| step(tile, &previous.to_vec(), next));
        let expected = run.reduce(mix).run_phases(20);
        let run =
            runtime.over(&mut reaching).reach(3).step(|tile, previous, next| step(tile, &previous, next));
        assert_eq!(run.reduce(mix).run_phases(20), expected);
    });
}

#[test]
fn tuples_and_rows_run_with_and_without_a_reach() {
    // Staggered fields: equally many rows, of different widths.
    let after = |reach: Option<usize>| {
        let (mut wide, mut narrow) = (Vec::from_iter(0..500), Vec::from_iter(0..400));
        let mut state = (Rows::new(&mut wide, 5), Rows::new(&mut narrow, 4));
        let update = |tile: Tile, other: phasetree::Window<u64>, own: Rows<u64>| {
            for (y, row) in tile.range().zip(own) {
                let sum = [y.saturating_sub(1), (y + 1).min(99)]
                    .iter()
                    .flat_map(|&y| other.row(y))
                    .fold(0, |a, &b| mix(a, b));
                row.iter_mut().for_each(|value| *value = mix(*value, sum));
            }
        };
        let over = runtime(3).over(&mut state);
        let first = match reach {
            Some(rows) => {
                over.reach(rows).stage(Writes::<0>, |tile, (_, narrow), wide| update(tile, narrow, wide))
            }
            None => over.stage(Writes::<0>, |tile, (_, narrow), wide| update(tile, narrow, wide)),
        };
        first.stage(Writes::<1>, |tile, (wide, _), narrow| update(tile, wide, narrow)).run_phases(9);
        (wide, narrow)
    };
    watchdog(|| {
        assert_eq!(after(Some(1)), after(None));

        let (mut x, mut ring) = (vec![0; 6], DoubleBuffer::new(vec![1, 2, 3, 4, 5, 6]));
        let mut state = (&mut x[..], &mut ring);
        let run = runtime(2).over(&mut state).step(|tile, ((), previous), (x, next)| {
            for ((i, x), next) in tile.range().zip(x).zip(next) {
                (*x, *next) = (*x + previous[i], previous[(i + 3) % 6]);
            }
        });
        run.run_phases(3);
        assert_eq!((&x[..], &ring[..]), (&[6, 9, 12, 9, 12, 15][..], &[4, 5, 6, 1, 2, 3][..]));

        let mut rows = Rows::new(&mut x, 2);
        let run =
            runtime(2).over(&mut rows).step(|_, (), rows| rows.into_iter().map(|row| row.reverse()).count());
        assert_eq!(run.reduce(|a, b| a + b).run_phases(3).into_value(), Some(3));
        assert_eq!(x, [9, 6, 9, 12, 15, 12]);
    });
}
