//! What a lane does in a *round*: one phase of the pool, in which each tile runs a lane.
//!
//! A lane runs the tasks of its own [offer](super::offer), and steals only from its [partners](super::partners). When
//! it leaves, it puts the tasks for the next phase on offer itself, so the caller need not visit it.
//!
//! In a **closed** round a lane leaves as soon as it finds no listed task, so the round costs what a regular phase
//! does. Tasks that are added to the phase stay in the deques, and the caller makes an open round of them.
//!
//! In an **open** round:
//!
//! 1. A lane enters the tree of [leaders](super::trees::Leaders).
//! 2. It takes a [credit](super::trees::Credit), runs tasks until it has none left of its own, and returns the credit.
//!    What it steals beyond the grain goes on offer again, so that tasks spread from partner to partner.
//! 3. If no partner has a task, it looks below the nodes that it leads for offers whose lanes have not started. So a
//!    lane only ever waits for lanes that are running, and one thread can run a round alone.
//! 4. It leaves a request with each partner and waits. A lane that gets a task to spare calls those that have asked.
//!    If it waits long while its neighbours work, it also looks at all other lanes, a few at a time.
//! 5. Whoever returns the last credit ends the round, and the leaders pass that down.
//! 6. Each lane reports its next list up the tree of [summaries](super::trees::Summaries).

use std::ops::Range;
use std::time::Duration;

use crossbeam_deque::Steal;

use super::lanes::{Lane, Lanes, NOBODY, Tasks};
use super::offer::{End, TaskClaim};
use super::partners::Partner;
use super::trees::{Listener, Summary};
use crate::sync::Instant;
use crate::sync::atomic::Ordering::{Relaxed, SeqCst};
use crate::sync::atomic::fence;
use crate::wait::poll;

/// How long a lane waits for a call before it looks at a few lanes other than its partners, and at how many.
const BETWEEN_FAR_LOOKS: Duration = Duration::from_micros(8);
const FAR_LOOKS: usize = 32;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum RoundKind {
    /// A closed round of so many tiles, spread evenly over the lanes. The caller has given one task to each.
    Dealt(u8),
    /// A closed round of all lanes, which are all partners.
    Closed,
    Open,
}

/// The terms of one round. They travel with the pool's job, in one word.
#[derive(Clone, Copy)]
pub(crate) struct Round {
    pub(crate) kind: RoundKind,
    /// The side of the offers that holds its tasks.
    pub(super) side: u8,
    /// Differs from that of the last open round.
    pub(super) stamp: u8,
    /// The most listed tasks that a lane keeps to itself at a time.
    pub(super) grain: u32,
}

impl Round {
    #[inline]
    pub(crate) fn tiles(self, lanes: usize) -> usize {
        if let RoundKind::Dealt(tiles) = self.kind { tiles.into() } else { lanes }
    }

    /// The lane that `tile` runs, which is that of the worker where the tile is at home.
    #[inline]
    pub(crate) fn lane(self, tile: usize, lanes: usize) -> usize {
        if let RoundKind::Dealt(tiles) = self.kind { tile * lanes / usize::from(tiles) } else { tile }
    }

    #[inline]
    pub(super) fn side(self) -> usize {
        usize::from(self.side & 1)
    }

    #[inline]
    pub(super) fn next_side(self) -> usize {
        self.side() ^ 1
    }
}

impl<T> Lanes<T> {
    /// Runs lane `index` in a closed round.
    ///
    /// # Safety
    /// The [scheduler](super::scheduler) is running this round, and the lane is passed here once in it.
    #[inline]
    pub(crate) unsafe fn run_closed(&self, round: Round, index: usize, step: impl Fn(T, &mut Tasks<T>)) {
        let partners = if round.kind == RoundKind::Closed { &self.all[index].partners[..] } else { &[] };
        let work = |tasks: &mut Tasks<T>| {
            let others = partners.iter().map(|partner| (partner.lane, End::Back));
            for (owner, end) in [(index, End::Front)].into_iter().chain(others) {
                let offer = &self.all[owner].offers[round.side()];
                while !self.has_panicked()
                    && let Some(claim) = offer.claim(end, round.grain as usize)
                {
                    claim.for_each(|task| step(task, tasks));
                }
            }
        };
        // SAFETY: the scheduler is running this round, and this is the lane's one call in it.
        unsafe { self.run_lane(round, index, work) };
    }

    /// Runs lane `index` in an open round.
    ///
    /// # Safety
    /// As for [`run_closed`](Self::run_closed).
    #[inline]
    pub(crate) unsafe fn run_open(&self, round: Round, index: usize, step: impl Fn(T, &mut Tasks<T>)) {
        let work = |tasks: &mut Tasks<T>| {
            let (credit, mut search) = (&self.credit[round.side()], TaskSearch::new(self, round, index));
            while let Some(source) = search.next_source()
                && credit.acquire(index)
            {
                self.run_from(round, source, tasks, &step);
                if credit.release(index) {
                    search.listener.end_root(|lane| self.wake(lane));
                }
            }
            search.listener.leave(|lane| self.wake(lane));
        };
        // SAFETY: the scheduler is running this round, and this is the lane's one call in it.
        let summary = unsafe { self.run_lane(round, index, work) };
        if !self.is_flat {
            // The caller takes the first lane's tasks back.
            let tasks = if index == 0 { 0 } else { summary.tasks };
            if tasks > 0 {
                self.credit[round.next_side()].add(index);
            }
            self.summaries.report(index, Summary { tasks, ..summary });
        }
    }

    /// Calls `work`, and puts the lane's next list on offer.
    ///
    /// # Safety
    /// As for [`run_closed`](Self::run_closed).
    #[inline]
    unsafe fn run_lane(&self, round: Round, index: usize, work: impl FnOnce(&mut Tasks<T>)) -> Summary {
        let (lane, guard) = (&self.all[index], StopOnUnwind(self));
        let summary = lane.local.with_mut(|local| {
            // SAFETY: only this call runs the lane in this round.
            let local = unsafe { &mut *local };
            work(&mut Tasks { lanes: self, index, lane, local });
            let summary = Summary { tasks: local.next.len(), has_added: local.has_added };
            // SAFETY: no other lane uses this side in this round, and the last round that did has emptied it.
            unsafe { lane.offers[round.next_side()].fill(&mut local.next) };
            summary
        });
        if summary.has_added && !lane.status.has_added.load(Relaxed) {
            lane.status.has_added.store(true, Relaxed);
        }
        std::mem::forget(guard);
        summary
    }

    /// Runs tasks until neither this lane nor lane `source` has any.
    #[inline]
    fn run_from(&self, round: Round, source: usize, tasks: &mut Tasks<T>, step: &impl Fn(T, &mut Tasks<T>)) {
        while !self.has_panicked() {
            let mut added = match self.claim_listed(round, source, tasks) {
                Some(claim) => {
                    claim.for_each(|task| step(task, tasks));
                    pop(tasks)
                }
                None => match steal_added(&self.all[source], tasks) {
                    None => return,
                    stolen => stolen,
                },
            };
            while let Some(task) = added.filter(|_| !self.has_panicked()) {
                step(task, tasks);
                added = pop(tasks);
            }
        }
    }

    /// Claims at most a grain of what this lane has stolen, or else of the listed tasks of lane `source`.
    #[inline(never)]
    fn claim_listed(&self, round: Round, source: usize, tasks: &Tasks<T>) -> Option<TaskClaim<'_, T>> {
        let (stolen, grain) = (&self.all[tasks.index].status.stolen, round.grain as usize);
        let (end, most) = match (source == tasks.index, self.is_flat) {
            (true, _) => (End::Front, grain),
            (false, true) => (End::Back, grain),
            // This lane's other partners cannot reach `source`, so it takes for them too.
            (false, false) => (End::Back, usize::MAX),
        };
        loop {
            if let Some(claim) = stolen.claim(End::Front, grain) {
                return Some(claim);
            }
            let listed = self.all[source].offers[round.side()].claim(end, most);
            if listed.as_ref().is_some_and(|claim| claim.is_last) {
                // This lane holds a credit, so the offer's is not the last.
                self.credit[round.side()].release(source);
            }
            let claim = listed.or_else(|| self.all[source].status.stolen.claim(end, most))?;
            if claim.len() <= grain {
                return Some(claim);
            }
            // SAFETY: a lane leaves stolen tasks behind only after a panic, and dropping the lanes clears them first.
            unsafe { stolen.put(claim) };
            tasks.call_idle_partners(true);
        }
    }
}

#[inline]
fn pop<T>(tasks: &Tasks<T>) -> Option<T> {
    tasks.lane.note_deque_write();
    tasks.local.deque.pop()
}

/// Moves some of the oldest tasks in the deque of `source` to this lane's, which is empty, and returns one.
#[inline(never)]
fn steal_added<T>(source: &Lane<T>, tasks: &Tasks<T>) -> Option<T> {
    while source.has_added_tasks() {
        source.note_deque_write();
        if let Steal::Success(task) = source.stealer.steal_batch_and_pop(&tasks.local.deque) {
            if !tasks.local.deque.is_empty() {
                tasks.lane.note_deque_write();
                tasks.call_idle_partners(true);
            }
            return Some(task);
        }
    }
    None
}

/// How a lane finds tasks in one open round.
struct TaskSearch<'a, T> {
    lanes: &'a Lanes<T>,
    index: usize,
    side: usize,
    listener: Listener<'a>,
    /// Whether it has given the lanes that it leads time to start.
    has_paused: bool,
    /// Whether one of those may still have tasks and not have started.
    may_be_needed: bool,
    /// The lanes that it has not looked at in this round, by how many places they come after it.
    far_lanes: Range<usize>,
}

impl<'a, T> TaskSearch<'a, T> {
    fn new(lanes: &'a Lanes<T>, round: Round, index: usize) -> Self {
        let listener = lanes.leaders.enter(index, round.stamp);
        let far_lanes = 1..if lanes.is_flat { 1 } else { lanes.count() };
        Self { lanes, index, side: round.side(), listener, has_paused: false, may_be_needed: true, far_lanes }
    }

    /// Waits for a lane that seems to have tasks. Returns `None` when the round is over.
    #[inline(never)]
    fn next_source(&mut self) -> Option<usize> {
        let mut likely = self.index;
        while !self.is_over() {
            let near = self.has_tasks(likely).then_some(likely).or_else(|| self.partner_with_tasks());
            if let Some(source) = near.or_else(|| self.lane_not_started()).or_else(|| self.ask_partners()) {
                return Some(source);
            }
            likely = self.far_lane_with_tasks().or_else(|| self.wait_for_call())?;
        }
        None
    }

    #[inline]
    fn is_over(&self) -> bool {
        self.listener.has_ended() || self.lanes.has_panicked()
    }

    fn has_listed_tasks(&self, lane: usize) -> bool {
        !self.lanes.all[lane].offers[self.side].is_empty()
    }

    fn has_tasks(&self, index: usize) -> bool {
        let lane = &self.lanes.all[index];
        self.has_listed_tasks(index) || !lane.status.stolen.is_empty() || lane.has_added_tasks()
    }

    /// The partners, for as long as the round lasts.
    fn partners(&self) -> impl Iterator<Item = &'a Partner> {
        self.lanes.all[self.index].partners.iter().take_while(|_| !self.listener.has_ended())
    }

    fn partner_with_tasks(&self) -> Option<usize> {
        self.partners().map(|partner| partner.lane).find(|&lane| self.has_tasks(lane))
    }

    /// A lane with listed tasks for which this one is the lowest leader.
    fn lane_not_started(&mut self) -> Option<usize> {
        if !self.may_be_needed {
            return None;
        }
        let find = || {
            let (credit, has_leader) = (&self.lanes.credit[self.side], |node| self.listener.has_leader(node));
            let below = |node| credit.find_below(node, &has_leader, &mut |lane| self.has_listed_tasks(lane));
            self.listener.led_nodes().find_map(below)
        };
        let mut found = find();
        if found.is_some() && !self.has_paused {
            poll::briefly(|| self.is_over().then_some(()));
            found = find();
            self.has_paused = true;
        }
        self.may_be_needed = found.is_some();
        found
    }

    /// Leaves a request with every partner. Returns one that has got tasks meanwhile.
    fn ask_partners(&self) -> Option<usize> {
        for &Partner { lane, request } in self.partners() {
            // A request stands until it is answered, even into the next round.
            let requests = &self.lanes.all[lane].status.requests;
            if requests.load(Relaxed) & request == 0 {
                requests.fetch_or(request, Relaxed);
            }
        }
        // Pairs with the fence in `call_idle_partners`.
        fence(SeqCst);
        self.partner_with_tasks()
    }

    fn is_called_or_over(&self) -> bool {
        self.is_over() || self.lanes.all[self.index].alarm.called_by.load(Relaxed) != NOBODY
    }

    /// Tasks spread from partner to partner, so the last few can be left where every partner is at work.
    fn far_lane_with_tasks(&mut self) -> Option<usize> {
        let (lanes, index) = (self.lanes, self.index);
        while !self.far_lanes.is_empty() && !lanes.spin.is_zero() && !cfg!(loom) {
            let news = || self.is_called_or_over().then_some(());
            let has_news =
                poll::patiently(lanes.spin, Some(Instant::now() + BETWEEN_FAR_LOOKS), news).is_some();
            if has_news || !lanes.credit[self.side].is_held_near(index) {
                return None;
            }
            for _ in 0..FAR_LOOKS.min(self.far_lanes.len()) {
                let lane = (index + self.far_lanes.start) % lanes.count();
                if !lanes.all[lane].status.stolen.is_empty() || self.has_listed_tasks(lane) {
                    return Some(lane);
                }
                self.far_lanes.start += 1;
            }
        }
        None
    }

    /// Returns the partner that has called, or `None` when the round is over.
    fn wait_for_call(&self) -> Option<usize> {
        let (alarm, spin) = (&self.lanes.all[self.index].alarm, poll::spin_of(self.index, self.lanes.spin));
        let news = || self.is_called_or_over().then_some(());
        let park = || {
            self.listener.prepare_to_park();
            alarm.parker.wait(Duration::ZERO, None, news)
        };
        news().or_else(|| poll::patiently(spin, None, news)).or_else(|| poll::learn_from(spin, park));
        if self.is_over() {
            return None;
        }
        let partner = alarm.called_by.swap(NOBODY, Relaxed);
        // Pairs with the fence in `answer_requests`.
        fence(SeqCst);
        Some(partner)
    }
}

struct StopOnUnwind<'a, T>(&'a Lanes<T>);

impl<T> Drop for StopOnUnwind<'_, T> {
    fn drop(&mut self) {
        self.0.stop_after_panic();
    }
}
