//! One cache line: who holds it, and when a request for it is served.
//!
//! Requests are served in the order in which they are made. Each takes the latency between the CPUs, and
//! keeps the line from the next for a share of that time.

use crate::Machine;
use crate::clock::{Time, nanos};
use crate::scheduler::Ticket;

pub(crate) const LINE_BYTES: usize = 64;

#[derive(Default)]
pub(crate) struct Line {
    /// The first is the last writer. There are none until the line is first used, which costs nothing.
    holders: Vec<Holder>,
    /// When the next read can start.
    next_read: Time,
}

struct Holder {
    cpu: usize,
    /// When its copy arrives.
    since: Time,
    /// A thread that is spinning on this copy.
    poller: Option<Ticket>,
}

/// When a request has been served, and whether the line had to move for it.
#[derive(Clone, Copy)]
pub(crate) struct Served {
    pub(crate) at: Time,
    pub(crate) moved: bool,
}

impl Line {
    pub(crate) fn read(&mut self, machine: &Machine, cpu: usize, now: Time) -> Served {
        if let Some(own) = self.holders.iter().rev().find(|holder| holder.cpu == cpu) {
            return Served { at: own.since.max(now), moved: false };
        }
        let latency_from = |holder: &Holder| nanos(machine.latency(cpu, holder.cpu));
        let mut served = Served { at: now, moved: false };
        if let Some(nearest) = self.holders.iter().min_by_key(|holder| latency_from(holder)) {
            let (latency, start) = (latency_from(nearest), self.next_read.max(now));
            let handed_on = nearest.since + share(latency, machine.costs.read_contention);
            self.next_read = start + share(latency, machine.costs.read_contention);
            served = Served { at: handed_on.max(start + latency), moved: true };
        }
        self.holders.push(Holder { cpu, since: served.at, poller: None });
        served
    }

    /// Takes the line from all others. Calls `invalidate` with each that polls it, and the time when it notices.
    pub(crate) fn write(
        &mut self,
        machine: &Machine,
        cpu: usize,
        now: Time,
        mut invalidate: impl FnMut(Ticket, Time),
    ) -> Served {
        let others = self.holders.iter().filter(|holder| holder.cpu != cpu);
        let farthest = others.map(|holder| nanos(machine.latency(cpu, holder.cpu))).max();
        let settled = self.holders.iter().map(|holder| holder.since).max().unwrap_or(now);
        let at = match farthest {
            None => settled.max(now),
            Some(latency) => (now + latency).max(settled + share(latency, machine.costs.write_contention)),
        };
        // An invalidation is half of the write's round trip.
        let noticed = at - farthest.unwrap_or(0) / 2;
        self.holders
            .drain(..)
            .filter_map(|holder| holder.poller)
            .for_each(|poller| invalidate(poller, noticed));
        self.holders.push(Holder { cpu, since: at, poller: None });
        self.next_read = self.next_read.max(noticed);
        Served { at, moved: farthest.is_some() }
    }

    /// Has the next write tell `poller`. Returns `false` if `cpu` has already lost its copy.
    pub(crate) fn watch(&mut self, cpu: usize, poller: Ticket) -> bool {
        let own = self.holders.iter_mut().rev().find(|holder| holder.cpu == cpu);
        own.map(|own| own.poller = Some(poller)).is_some()
    }
}

fn share(time: Time, share: f64) -> Time {
    (time as f64 * share) as Time
}
