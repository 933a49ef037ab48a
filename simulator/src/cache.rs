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
    /// The last writer, and until when it can go on using the line although a reader's request is on its way.
    lingers: Option<(usize, Time)>,
}

struct Holder {
    cpu: usize,
    /// When its copy arrives.
    since: Time,
    /// A thread that is spinning on this copy.
    poller: Option<Ticket>,
    /// Whether the copy has changed on its way here, so that the value that was read for it is old.
    changed: bool,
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
        if self.is_still_with(cpu, now) {
            return Served { at: now, moved: false };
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
            // A request is half of the round trip.
            self.lingers =
                self.holders.first().map(|writer| (writer.cpu, served.at - latency_from(writer) / 2));
            self.take_from_all(cpu, served.at, invalidate);
        }
        self.holders.push(Holder { cpu, since: served.at, poller: None, changed: false });
        served
    }

    pub(crate) fn write(
        &mut self,
        machine: &Machine,
        cpu: usize,
        now: Time,
        invalidate: Invalidate,
    ) -> Served {
        if self.is_still_with(cpu, now) {
            for reader in &mut self.holders {
                reader.changed = true;
                reader.poller.take().into_iter().for_each(|poller| invalidate(poller, reader.since));
            }
            // The line reaches its reader as one that has been written, and can be taken from it whole.
            self.modified = self.holders.len() == 1;
            return Served { at: now, moved: false };
        }
        self.lingers = None;
        let others = self.holders.iter().filter(|holder| holder.cpu != cpu);
        let farthest = others.map(|holder| nanos(machine.latency(cpu, holder.cpu))).max();
        let settled = self.holders.iter().map(|holder| holder.since).max().unwrap_or(now);
        let queued = |latency| settled + share(latency, machine.costs.write_contention);
        let at = farthest
            .map_or(settled.max(now), |latency| queued(latency).max(self.asks_at(cpu, now) + latency));
        self.take_from_all(cpu, at, invalidate);
        self.holders.push(Holder { cpu, since: at, poller: None, changed: false });
        self.modified = true;
        Served { at, moved: farthest.is_some() }
    }

    /// When `cpu` can make its next access that it has to wait for.
    pub(crate) fn next_access(&self, cpu: usize, now: Time) -> Time {
        let has_copy = || self.is_still_with(cpu, now) || self.holders.iter().any(|holder| holder.cpu == cpu);
        let asks_at = self.asks_at(cpu, now);
        // The new holder acts first.
        if asks_at == now || has_copy() { now } else { asks_at + 1 }
    }

    fn is_still_with(&self, cpu: usize, now: Time) -> bool {
        self.lingers.is_some_and(|(writer, until)| writer == cpu && now < until)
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

    /// Has the next write tell `poller`. Returns `false` if `cpu` has already lost its copy, or has read an old value.
    pub(crate) fn watch(&mut self, cpu: usize, poller: Ticket) -> bool {
        let own = self.holders.iter_mut().rev().find(|holder| holder.cpu == cpu);
        own.is_some_and(|own| {
            own.poller = Some(poller);
            !std::mem::take(&mut own.changed)
        })
    }
}

fn share(time: Time, share: f64) -> Time {
    (time as f64 * share) as Time
}
