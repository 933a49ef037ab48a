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
    /// There are none until the line is first used, which costs nothing.
    holders: Vec<Holder>,
    /// Whether its one holder has written it. A reader then takes it whole, as on AMD's processors.
    modified: bool,
    /// When the next read can start.
    next_read: Time,
    /// The CPUs that last lost their copies, and when. They cannot ask for the line again before that.
    losers: Vec<usize>,
    lost_at: Time,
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

/// Is told of each spinning thread that loses its copy, and of the time when it does.
pub(crate) type Invalidate<'a> = &'a mut dyn FnMut(Ticket, Time);

impl Line {
    pub(crate) fn read(
        &mut self,
        machine: &Machine,
        cpu: usize,
        now: Time,
        invalidate: Invalidate,
    ) -> Served {
        if let Some(own) = self.holders.iter().rev().find(|holder| holder.cpu == cpu) {
            return Served { at: own.since.max(now), moved: false };
        }
        let latency_from = |holder: &Holder| nanos(machine.latency(cpu, holder.cpu));
        let mut served = Served { at: now, moved: false };
        if let Some(nearest) = self.holders.iter().min_by_key(|holder| latency_from(holder)) {
            let (latency, start) = (latency_from(nearest), self.next_read.max(self.asks_at(cpu, now)));
            let handed_on = nearest.since + share(latency, machine.costs.read_contention);
            self.next_read = start + share(latency, machine.costs.read_contention);
            served = Served { at: handed_on.max(start + latency), moved: true };
        }
        if std::mem::take(&mut self.modified) {
            self.take_from_all(cpu, served.at, invalidate);
        }
        self.holders.push(Holder { cpu, since: served.at, poller: None });
        served
    }

    pub(crate) fn write(
        &mut self,
        machine: &Machine,
        cpu: usize,
        now: Time,
        invalidate: Invalidate,
    ) -> Served {
        let others = self.holders.iter().filter(|holder| holder.cpu != cpu);
        let farthest = others.map(|holder| nanos(machine.latency(cpu, holder.cpu))).max();
        let settled = self.holders.iter().map(|holder| holder.since).max().unwrap_or(now);
        let queued = |latency| settled + share(latency, machine.costs.write_contention);
        let at = farthest
            .map_or(settled.max(now), |latency| queued(latency).max(self.asks_at(cpu, now) + latency));
        self.take_from_all(cpu, at, invalidate);
        self.holders.push(Holder { cpu, since: at, poller: None });
        self.modified = true;
        Served { at, moved: farthest.is_some() }
    }

    fn asks_at(&self, cpu: usize, now: Time) -> Time {
        if self.lost_at > now && self.losers.contains(&cpu) { self.lost_at } else { now }
    }

    fn take_from_all(&mut self, cpu: usize, at: Time, invalidate: Invalidate) {
        if self.holders.iter().any(|holder| holder.cpu != cpu) {
            self.losers.clear();
            self.losers.extend(self.holders.iter().map(|holder| holder.cpu));
            self.lost_at = at;
        }
        self.holders.drain(..).filter_map(|holder| holder.poller).for_each(|poller| invalidate(poller, at));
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
