//! Has a worker give up its CPU between phases, so that it is not preempted while it holds tiles.
//!
//! Tiles that a worker holds cannot be adopted. If it shares its CPU with another program, the scheduler
//! stops it in mid-tile and every other worker waits for a time slice. A worker that has kept the caller
//! waiting that long therefore works in stints shorter than a slice, and yields after each. On a free CPU
//! that costs nothing. On a shared one, if phases are short even without it, it also stays away for a while.

use std::time::Duration;

use crate::sync::Instant;
use crate::wait::poll::{self, SLICE};

/// Many time slices, so that finding out again costs little.
const SPELL: Duration = Duration::from_millis(250);
/// With this many phases in a stint, moving the worker's data back and forth costs about what it saves.
const SHORT_PHASES: u32 = 48;
const NAP: Duration = Duration::from_millis(30);

#[derive(Default)]
pub(super) struct Courtesy(Option<Spell>);

struct Spell {
    until: Instant,
    stint_ends: Instant,
    phases: u32,
}

impl Courtesy {
    /// Call this when the worker holds no tiles. Returns how long it should stay away, if at all.
    #[inline]
    pub(super) fn between_phases(&mut self, caller_had_to_park: bool) -> Option<Duration> {
        if !cfg!(loom) && (caller_had_to_park || self.0.is_some()) {
            self.offer(caller_had_to_park)
        } else {
            None
        }
    }

    #[cold]
    fn offer(&mut self, renew: bool) -> Option<Duration> {
        let now = Instant::now();
        let spell = self.0.get_or_insert(Spell { until: now, stint_ends: now + SLICE, phases: 0 });
        if renew {
            spell.until = now + SPELL;
        }
        spell.phases += 1;
        if now >= spell.until {
            self.0 = None;
        } else if now >= spell.stint_ends {
            let back = poll::yield_and_learn(now);
            let nap = (back - now >= SLICE && spell.phases >= SHORT_PHASES).then_some(NAP);
            (spell.stint_ends, spell.phases) = (back + nap.unwrap_or_default() + SLICE, 0);
            return nap;
        }
        None
    }
}
