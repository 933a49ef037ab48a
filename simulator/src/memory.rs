//! The time that shared accesses and spinning take. Outside a simulation they take none.

use crate::cache::{LINE_BYTES, Line, Served};
use crate::clock::{Time, nanos, picos};
use crate::world::{self, World};

/// How many cache misses a core can have under way.
pub(crate) const MISSES_IN_FLIGHT: usize = 16;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Access {
    /// The thread waits for the line.
    Load,
    /// The thread goes on while the line is fetched.
    Prefetch,
    /// The thread goes on while the line is taken, until its next exchange or fence.
    Store,
    /// The thread waits for the line and for its earlier stores.
    Exchange,
}

/// Charges for an access to the line of `address`. The caller makes the access itself, straight afterwards.
pub(crate) fn charge(access: Access, address: usize) {
    if world::is_running() {
        world::with(World::stall_at_random);
        world::take_turn();
        if matches!(access, Access::Load | Access::Exchange) {
            world::with(|world| world.wait_for_loss_of(address / LINE_BYTES));
            world::take_turn();
        }
        world::with(|world| world.access(access, address / LINE_BYTES));
    }
}

impl World {
    fn stall_at_random(&mut self) {
        if let Some((one_in, longest)) = self.machine.stalls
            && self.random(one_in) == 0
        {
            // Short and long stalls are equally likely on a logarithmic scale.
            let longest = picos(longest) >> self.random(12);
            let stall = self.random(longest);
            self.scheduler.advance_to(self.now() + stall);
        }
    }

    /// A CPU cannot ask for a line again before it has lost it. One that spins asks at the poll after that.
    fn wait_for_loss_of(&mut self, line: usize) {
        let (cpu, now) = (self.cpu(), self.now());
        let asks_at = self.lines.get(&line).map_or(now, |line| line.next_access(cpu, now));
        if asks_at > now {
            let pause = if self.context().is_polling { nanos(self.machine.costs.pause) } else { 0 };
            self.scheduler.advance_to(asks_at + pause);
        }
    }

    fn access(&mut self, access: Access, line: usize) {
        // Without a little noise, threads would keep one lucky or unlucky rhythm for ever.
        let noise = self.random(nanos(self.machine.costs.hit));
        let (cpu, mut now, costs) = (self.cpu(), self.now(), self.machine.costs);
        if access == Access::Prefetch {
            // It takes the place of the earliest miss, and so waits until that has been served.
            now = now.max(self.context().misses.into_iter().min().unwrap_or(0));
        }
        let Self { machine, scheduler, lines, .. } = self;
        let state = lines.entry(line).or_default();
        let writes = matches!(access, Access::Store | Access::Exchange);
        let invalidate = &mut |poller, time| scheduler.schedule(poller, time);
        let request = if writes { Line::write } else { Line::read };
        let Served { at, moved } = request(state, machine, cpu, now, invalidate);
        let context = self.context();
        let hit = now + nanos(costs.hit) / 2 + noise;
        let goes_on = match access {
            Access::Load => hit.max(at),
            Access::Prefetch => {
                context.misses.iter_mut().min().into_iter().for_each(|earliest| *earliest = at);
                hit
            }
            Access::Store => {
                context.stores_done = context.stores_done.max(at);
                hit
            }
            Access::Exchange => (now + nanos(costs.exchange)).max(at).max(context.stores_done),
        };
        let is_poll = context.is_polling;
        if is_poll {
            context.polled.push(line);
        }
        self.scheduler.advance_to(goes_on);
        if let Some(tally) = self.tally.as_mut().filter(|_| moved || !is_poll) {
            tally.record(self.scheduler.active, line, writes, moved);
        }
    }

    /// Asks to be told when a polled line changes. Returns `false` if one has already.
    fn watch_polled_lines(&mut self) -> bool {
        let (cpu, ticket) = (self.cpu(), self.scheduler.ticket());
        let polled = &self.contexts[self.scheduler.active].polled;
        polled.iter().all(|line| self.lines.get_mut(line).is_some_and(|line| line.watch(cpu, ticket)))
    }
}

fn each_line<T: ?Sized>(access: Access, value: *const T, bytes: usize) {
    let start = value.addr();
    let lines = start / LINE_BYTES..(start + bytes).div_ceil(LINE_BYTES);
    lines.filter(|_| bytes > 0).for_each(|line| charge(access, line * LINE_BYTES));
}

/// Charges for reading ordinary memory. Its lines are fetched side by side.
pub fn read<T>(value: *const T) {
    if size_of::<T>() > LINE_BYTES {
        prefetch(value);
    }
    each_line(Access::Load, value, size_of::<T>());
}

/// Charges for writing ordinary memory.
pub fn write<T>(value: *const T) {
    each_line(Access::Store, value, size_of::<T>());
}

/// Starts to fetch a value, as a processor does for loads that do not depend on each other.
pub fn prefetch<T>(value: *const T) {
    each_line(Access::Prefetch, value, size_of::<T>());
}

pub(crate) fn drain_stores() {
    if world::is_running() {
        world::with(|world| {
            let done = world.context().stores_done;
            world.spend(world.machine.costs.exchange);
            world.scheduler.advance_to(done);
        });
    }
}

/// The processor's spin hint.
pub fn spin_loop() {
    world::with(|world| world.spend(world.machine.costs.pause));
}

/// Calls `check` up to `polls` times, with a spin hint after each, until it finds something.
///
/// Polls that could only read the same cached lines again are skipped, though their time passes.
pub fn spin<T>(polls: u32, check: &impl Fn() -> Option<T>) -> Option<T> {
    let (start, pause) = world::with(|world| (world.now(), nanos(world.machine.costs.pause)));
    let end = start + Time::from(polls) * pause;
    loop {
        world::with(|world| {
            let context = world.context();
            context.polled.clear();
            context.is_polling = true;
        });
        let found = check();
        world::with(|world| world.context().is_polling = false);
        if found.is_some() {
            return found;
        }
        world::take_turn();
        let last_poll = world::with(|world| world.now());
        if last_poll < end && world::with(|world| world.watch_polled_lines()) {
            world::stay_busy_until(end);
        }
        let now = world::with(|world| world.now());
        let next_poll = last_poll + (now - last_poll).div_ceil(pause).max(1) * pause;
        world::with(|world| world.scheduler.advance_to(next_poll));
        if next_poll >= end {
            return None;
        }
    }
}
