//! The concurrent set beside a list with locks, `Mutex<HashSet>` and dashmap. All use the standard hash.

use std::collections::HashSet;
use std::sync::Mutex;

use dashmap::DashSet;
use phasetree::{ConcurrentSet, Runtime};
use phasetree_benches::rounds::{Spread, interleave};

use crate::locked_list::LockedList;
use crate::millis;

const CALLS: usize = 1 << 17;

/// Random calls on values below `values`. The calls that neither insert nor remove look a value up.
#[derive(Clone, Copy)]
struct Mix {
    name: &'static str,
    values: u64,
    half_full: bool,
    inserts_in_100: u64,
    removes_in_100: u64,
}

const MIXES: [Mix; 5] = [
    Mix { name: "look-ups", values: 1 << 14, half_full: true, inserts_in_100: 0, removes_in_100: 0 },
    Mix { name: "90% look-ups", values: 1 << 14, half_full: true, inserts_in_100: 5, removes_in_100: 5 },
    Mix {
        name: "inserts and removals",
        values: 1 << 14,
        half_full: true,
        inserts_in_100: 50,
        removes_in_100: 50,
    },
    Mix {
        name: "inserts, 1 in 8 new",
        values: 1 << 14,
        half_full: false,
        inserts_in_100: 100,
        removes_in_100: 0,
    },
    Mix {
        name: "inserts, most new",
        values: 1 << 18,
        half_full: false,
        inserts_in_100: 100,
        removes_in_100: 0,
    },
];

/// The milliseconds of one phase of calls.
fn phase<S: Sync>(
    runtime: &Runtime,
    mix: Mix,
    set: &S,
    insert: impl Fn(&S, u64) -> bool + Sync,
    remove: impl Fn(&S, u64) -> bool + Sync,
    contains: impl Fn(&S, u64) -> bool + Sync,
) -> f64 {
    let present = if mix.half_full { mix.values / 2 } else { 0 };
    (0..present).for_each(|value| assert!(insert(set, 2 * value)));
    let call = |number: usize| {
        let random = (number as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let random = (random ^ random >> 32).wrapping_mul(0xd6e8_feb8_6659_fd93) >> 16;
        let value = (random >> 24) & (mix.values - 1);
        match random % 100 {
            kind if kind < mix.inserts_in_100 => i64::from(insert(set, value)),
            kind if kind < mix.inserts_in_100 + mix.removes_in_100 => -i64::from(remove(set, value)),
            _ => (std::hint::black_box(contains(set, value)), 0).1,
        }
    };
    let mut growth = 0;
    let time =
        millis(|| growth = runtime.phase_reduce(0..CALLS, |_, calls| calls.map(call).sum(), |a, b| a + b));
    assert_eq!((0..mix.values).filter(|&value| contains(set, value)).count() as i64, present as i64 + growth);
    time
}

pub fn run(runtime: &Runtime) {
    println!("| million calls a second | `ConcurrentSet` | list with locks | `Mutex<HashSet>` | dashmap |");
    println!("|---|--:|--:|--:|--:|");
    for mix in MIXES {
        let capacity = (mix.values as usize).min(CALLS);
        let rates = interleave(15, 4, |contestant| {
            let time = match contestant {
                0 => {
                    let mut set = ConcurrentSet::with_capacity(capacity);
                    let calls = phase(
                        runtime,
                        mix,
                        &set,
                        |s, v| s.insert(v),
                        |s, v| s.remove(&v),
                        |s, v| s.contains(&v),
                    );
                    // Ours pays for freeing what was removed, which the list with locks does not.
                    calls + millis(|| set.reserve(0))
                }
                1 => {
                    let set = LockedList::with_capacity(capacity);
                    phase(runtime, mix, &set, LockedList::insert, LockedList::remove, LockedList::contains)
                }
                2 => {
                    let set = Mutex::new(HashSet::with_capacity(capacity));
                    let lock = || set.lock().expect("no holder panics");
                    phase(
                        runtime,
                        mix,
                        &(),
                        |_, v| lock().insert(v),
                        |_, v| lock().remove(&v),
                        |_, v| lock().contains(&v),
                    )
                }
                _ => {
                    let set = DashSet::with_capacity(capacity);
                    phase(
                        runtime,
                        mix,
                        &set,
                        DashSet::insert,
                        |s, v| s.remove(&v).is_some(),
                        |s, v| s.contains(&v),
                    )
                }
            };
            CALLS as f64 / time / 1e3
        });
        let cells: Vec<_> = rates.iter().map(|rates| format!("{:.0}", Spread::of(rates))).collect();
        println!("| {} | {} |", mix.name, cells.join(" | "));
    }
}
