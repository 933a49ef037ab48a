//! Which thread runs next: the order of events, and the threads that share a CPU.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use crate::Costs;
use crate::clock::{Time, nanos};

/// A thread's wait. It is void once the thread has gone on.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Ticket {
    thread: usize,
    serial: u64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    /// It has its CPU.
    Running,
    /// It has its CPU, and is working or spinning in a way that an event may cut short.
    Busy,
    /// It waits for its CPU.
    Ready,
    Asleep,
}

struct Thread {
    cpu: usize,
    state: State,
    serial: u64,
    /// Its own clock. Others catch up before it does anything that they could notice.
    now: Time,
}

#[derive(Default)]
struct Cpu {
    current: Option<usize>,
    since: Time,
    ready: VecDeque<usize>,
    /// When the current thread must make room, if any is ready.
    slice_ends: Time,
}

pub(crate) struct Scheduler {
    costs: Costs,
    threads: Vec<Thread>,
    cpus: Vec<Cpu>,
    events: BinaryHeap<Reverse<(Time, Ticket)>>,
    /// The thread whose code is executing.
    pub(crate) active: usize,
}

impl Scheduler {
    pub(crate) fn new(cpus: usize, costs: Costs) -> Self {
        let cpus = (0..cpus).map(|_| Cpu::default()).collect();
        Self { costs, threads: Vec::new(), cpus, events: BinaryHeap::new(), active: 0 }
    }

    /// Adds a thread that wakes at `start`, on `cpu` or else on the one with the fewest threads.
    pub(crate) fn add(&mut self, cpu: Option<usize>, start: Time) -> usize {
        let emptiest = || {
            let mut load = vec![0; self.cpus.len()];
            self.threads.iter().for_each(|thread| load[thread.cpu] += 1);
            (0..load.len()).rev().min_by_key(|&cpu| load[cpu]).unwrap_or(0)
        };
        let (cpu, thread) = (cpu.unwrap_or_else(emptiest), self.threads.len());
        assert!(cpu < self.cpus.len(), "the machine has no CPU {cpu}");
        self.threads.push(Thread { cpu, state: State::Asleep, serial: 0, now: start });
        self.schedule(Ticket { thread, serial: 0 }, start);
        thread
    }

    pub(crate) fn now(&self) -> Time {
        self.threads[self.active].now
    }

    pub(crate) fn cpu(&self) -> usize {
        self.threads[self.active].cpu
    }

    pub(crate) fn advance_to(&mut self, time: Time) {
        let now = &mut self.threads[self.active].now;
        *now = time.max(*now);
    }

    /// The active thread's next wait.
    pub(crate) fn ticket(&self) -> Ticket {
        self.ticket_of(self.active)
    }

    fn ticket_of(&self, thread: usize) -> Ticket {
        Ticket { thread, serial: self.threads[thread].serial }
    }

    pub(crate) fn is_waiting(&self, ticket: Ticket) -> bool {
        self.ticket_of(ticket.thread) == ticket
    }

    /// Ends a wait at `time`, unless it has ended before.
    pub(crate) fn schedule(&mut self, ticket: Ticket, time: Time) {
        if self.is_waiting(ticket) {
            self.events.push(Reverse((time, ticket)));
        }
    }

    /// Whether another thread has something to do before the active one's clock.
    pub(crate) fn is_ahead(&self) -> bool {
        self.events.peek().is_some_and(|Reverse((time, _))| *time < self.now())
    }

    /// Makes the thread of the earliest event the active one. Returns `false` if every thread waits for ever.
    pub(crate) fn activate_next(&mut self) -> bool {
        while let Some(Reverse((time, ticket))) = self.events.pop() {
            if !self.is_waiting(ticket) {
                continue;
            }
            let thread = &mut self.threads[ticket.thread];
            (thread.serial, thread.now) = (thread.serial + 1, thread.now.max(time));
            if thread.state == State::Asleep && !self.claim_cpu(ticket.thread) {
                continue;
            }
            self.threads[ticket.thread].state = State::Running;
            self.active = ticket.thread;
            return true;
        }
        false
    }

    /// Gives a thread that wakes its CPU, or queues it. As in Linux, it need not wait for a whole time slice.
    fn claim_cpu(&mut self, thread: usize) -> bool {
        let Thread { cpu, now, .. } = self.threads[thread];
        let cpu = &mut self.cpus[cpu];
        let Some(current) = cpu.current else {
            (cpu.current, cpu.since) = (Some(thread), now);
            return true;
        };
        let soon = now.max(cpu.since + nanos(self.costs.time_slice / 4.0));
        let slice_ends = if cpu.ready.is_empty() { soon } else { soon.min(cpu.slice_ends) };
        cpu.slice_ends = slice_ends;
        cpu.ready.push_front(thread);
        self.threads[thread].state = State::Ready;
        if self.threads[current].state == State::Busy {
            self.schedule(self.ticket_of(current), slice_ends);
        }
        false
    }

    /// When the active thread must give up its CPU, if another wants it.
    pub(crate) fn slice_ends(&self) -> Option<Time> {
        let cpu = &self.cpus[self.cpu()];
        (!cpu.ready.is_empty()).then_some(cpu.slice_ends)
    }

    /// Keeps the active thread on its CPU until `time`, the end of its slice or an earlier event.
    pub(crate) fn stay_busy_until(&mut self, time: Time) {
        self.threads[self.active].state = State::Busy;
        self.schedule(self.ticket(), self.slice_ends().map_or(time, |end| end.min(time)));
    }

    /// Puts the active thread at the back of its CPU's queue.
    pub(crate) fn make_room(&mut self) {
        let cpu = self.cpu();
        self.cpus[cpu].ready.push_back(self.active);
        self.leave_cpu(State::Ready);
    }

    /// Takes the active thread off its CPU until its ticket is scheduled.
    pub(crate) fn sleep(&mut self) {
        self.leave_cpu(State::Asleep);
    }

    fn leave_cpu(&mut self, state: State) {
        self.threads[self.active].state = state;
        let (cpu, start) = (self.cpu(), self.now() + nanos(self.costs.context_switch));
        let cpu = &mut self.cpus[cpu];
        (cpu.current, cpu.since) = (cpu.ready.pop_front(), start);
        cpu.slice_ends = start + nanos(self.costs.time_slice);
        if let Some(next) = cpu.current {
            self.threads[next].state = State::Running;
            self.schedule(self.ticket_of(next), start);
        }
    }
}
