//! How a thread that has run its own home finds units that nobody has claimed.
//!
//! If every idle thread looked at every home, a phase would take the square of the workers in accesses. So:
//!
//! - A thread looks only below the node at which its arrival stopped. Whoever completes that node looks higher.
//! - It skips subtrees that are complete, and waits a little before each level and after every few vain looks.
//! - One that finds plenty *calls* the idle workers near it, which look everywhere and call others in turn.
//! - One that has adopted from an absent worker goes straight back there in the next phase.
//! - The caller looks everywhere, so a phase needs no other thread. So does a thread whose node stays incomplete for
//!   long, as the neighbour that it waits for may be blocked.

use std::time::Duration;

use super::claim::Claimed;
use super::participant::Participant;
use super::state::Call;
use crate::barrier::tree::{Child, TreeNode};
use crate::wait::poll::BRIEF;

/// The homes and nodes that a thread looks at in vain before it waits again: about fan-out times height.
const VAIN_LOOKS: u32 = 24;
/// The homes of absent workers that a thread looks at first, from the one that it adopted from in the last phase.
const ABSENT_LOOKS: usize = 4;
const LONGEST_PAUSE: Duration = Duration::from_millis(1);
/// How long a thread waits for its own node before it looks beyond.
const STUCK: Duration = Duration::from_micros(20);
/// How many workers from outside the group each calls.
const OUTSIDERS_CALLED: usize = 4;

/// How high a thread looks.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Scope {
    Nearby,
    Everywhere,
}

/// Waits for up to the given time, and tells whether the search should end because there is news.
pub(super) trait Pause: FnMut(&Participant, Duration) -> bool {}

impl<F: FnMut(&Participant, Duration) -> bool> Pause for F {}

/// What a thread remembers from one phase to the next.
#[derive(Clone, Copy, Default)]
pub(super) struct LastAdoption {
    /// How many levels up it found work, if it did.
    height: Option<u16>,
    /// The last absent rank that it adopted from.
    absent_rank: Option<u16>,
}

impl LastAdoption {
    const ANY_HEIGHT: u16 = u16::MAX;
    pub(super) const AT_ANY_HEIGHT: Self = Self { height: Some(Self::ANY_HEIGHT), absent_rank: None };

    #[inline]
    pub(super) fn happened(self) -> bool {
        self.height.is_some()
    }
}

impl Participant<'_> {
    /// Looks at once where this thread found work in the last phase, but leaves alone a worker that has not started
    /// and is probably about to.
    #[inline(always)]
    pub(super) fn adopt_again(&mut self, last: LastAdoption) -> LastAdoption {
        let levels = last.height.filter(|_| !self.epoch.is_team() && !self.is_last);
        levels.map_or_else(LastAdoption::default, |levels| self.search_at_once(levels, last.absent_rank))
    }

    #[inline(never)]
    fn search_at_once(&mut self, levels: u16, absent_rank: Option<u16>) -> LastAdoption {
        let pause = |_: &Participant, _| levels != LastAdoption::ANY_HEIGHT;
        let mut search = HomeSearch::new(self, pause, Victims::SlowOrAbsent);
        if let Some(rank) = absent_rank
            && (search.absent_from(rank.into(), levels.into()).is_none() || search.found.happened())
        {
            return search.found;
        }
        for (height, node) in search.path().enumerate().take(usize::from(levels) + 1) {
            if search.below(node, height).is_none() {
                break;
            }
        }
        search.found
    }

    /// Adopts until the search has covered `scope`, or `pause` ends it. `earlier` is from this phase too.
    #[inline(always)]
    pub(super) fn adopt(
        &mut self,
        scope: Scope,
        earlier: LastAdoption,
        mut pause: impl Pause,
    ) -> LastAdoption {
        if self.is_last || self.epoch.is_team() || pause(self, BRIEF) {
            return earlier;
        }
        self.search(scope, earlier, pause)
    }

    /// As [`adopt`](Self::adopt), without waiting first.
    #[inline(never)]
    pub(super) fn search(&mut self, scope: Scope, earlier: LastAdoption, pause: impl Pause) -> LastAdoption {
        let mut search = HomeSearch::new(self, pause, Victims::All);
        search.found = earlier;
        search.upwards(scope);
        search.found
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Victims {
    SlowOrAbsent,
    All,
}

/// One search of the tree. Its steps return `None` to end it.
struct HomeSearch<'p, 'a, P> {
    participant: &'p mut Participant<'a>,
    pause: P,
    victims: Victims,
    /// Where it starts. A worker from outside the group borrows a member's place.
    rank: usize,
    vain_looks: u32,
    next_pause: Duration,
    found: LastAdoption,
    has_called: bool,
}

impl<'p, 'a, P: Pause> HomeSearch<'p, 'a, P> {
    fn new(participant: &'p mut Participant<'a>, pause: P, victims: Victims) -> Self {
        let Participant { group, worker, .. } = *participant;
        let (rank, found) = (group.rank(worker).unwrap_or(worker % group.size()), LastAdoption::default());
        Self { participant, pause, victims, rank, vain_looks: 0, next_pause: BRIEF, found, has_called: false }
    }

    fn path(&self) -> impl Iterator<Item = &'a TreeNode> + use<'a, P> {
        self.participant.group.arrivals.path(self.rank)
    }

    fn wait(&mut self, time: Duration) -> Option<()> {
        (!(self.pause)(self.participant, time)).then_some(())
    }

    fn upwards(&mut self, mut scope: Scope) -> Option<()> {
        let (phase, is_member) =
            (self.participant.epoch.phase(), self.participant.group.rank(self.participant.worker).is_some());
        if !is_member {
            self.home(self.rank, 0)?;
        }
        let mut has_looked = false;
        for (height, node) in self.path().enumerate() {
            if scope == Scope::Nearby && height > self.participant.height {
                let own_node = self.path().nth(self.participant.height)?;
                (!own_node.completed(phase)).then_some(())?;
                self.wait(STUCK)?;
                (!own_node.completed(phase)).then_some(())?;
                scope = Scope::Everywhere;
            } else if has_looked && !self.found.happened() && is_member {
                self.wait(BRIEF)?;
            }
            has_looked = !node.completed(phase);
            self.below(node, height)?;
        }
        Some(())
    }

    /// Looks at the homes from `first` on, for as long as their workers are absent. A search from this thread's own
    /// place would give up among its neighbours, who have just finished too.
    fn absent_from(&mut self, first: usize, height: usize) -> Option<()> {
        let Participant { state, group, .. } = *self.participant;
        let is_absent = |&rank: &usize| state.workers[group.worker(rank)].presence.is_absent();
        (first..group.size())
            .take(ABSENT_LOOKS)
            .take_while(is_absent)
            .try_for_each(|rank| self.home(rank, height))
    }

    /// Looks at the children of `node`, on this thread's path, that the thread is not in.
    fn below(&mut self, node: &'a TreeNode, height: usize) -> Option<()> {
        if self.participant.is_last {
            return None;
        }
        self.subtree(node, height, self.rank)
    }

    /// Threads start at different children, by the digits of `spread`, so that they do not all meet at one home.
    fn subtree(&mut self, node: &'a TreeNode, height: usize, spread: usize) -> Option<()> {
        let Participant { group, epoch, .. } = *self.participant;
        if !group.has_units(node.workers.clone(), epoch) || node.completed(epoch.phase()) {
            return self.count_vain_look();
        }
        let (before, after) = node.children.split_at(spread % node.children.len().max(1));
        for &child in after.iter().chain(before) {
            match child {
                Child::Worker(rank) if rank != self.rank => self.home(rank, height)?,
                Child::Node(index) if !group.arrivals.nodes()[index].workers.contains(&self.rank) => {
                    self.subtree(&group.arrivals.nodes()[index], height, spread / node.children.len())?;
                }
                _ => {}
            }
        }
        Some(())
    }

    fn home(&mut self, rank: usize, height: usize) -> Option<()> {
        let Participant { state, group, epoch, worker, .. } = *self.participant;
        if !group.has_units(rank..rank + 1, epoch) {
            return Some(());
        }
        let owner = &state.workers[group.worker(rank)];
        let was_absent = owner.presence.is_absent();
        let is_expected = !was_absent && !owner.home.has_started(epoch);
        if is_expected && self.victims == Victims::SlowOrAbsent {
            return self.count_vain_look();
        }
        let (own_rank, has_called) = (self.rank, &mut self.has_called);
        let call_others = |claimed: &Claimed| {
            if is_expected {
                owner.presence.set_absent(true);
            }
            let is_outsider = group.rank(worker).is_none();
            if !*has_called && (is_outsider || claimed.left_some || is_expected) {
                *has_called = true;
                if is_outsider {
                    let place = state.groups.outside(group).position(|other| other == worker).unwrap_or(0);
                    let next =
                        state.groups.outside(group).skip(OUTSIDERS_CALLED * place + 1).take(OUTSIDERS_CALLED);
                    state.call(next, Call::Adopt(epoch));
                } else {
                    let idle = group
                        .arrivals
                        .path(own_rank)
                        .take(height)
                        .filter(|node| node.completed(epoch.phase()));
                    let firsts =
                        idle.flat_map(|node| &node.children).map(|&child| group.arrivals.first_of(child));
                    let others =
                        firsts.filter(|&rank| rank != own_rank && rank != 0).map(|rank| group.worker(rank));
                    state.call(others, Call::Adopt(epoch));
                }
            }
        };
        if !self.participant.adopt_from(rank, call_others) {
            return self.count_vain_look();
        }
        self.found.height = self.found.height.max(Some(height as u16));
        self.found.absent_rank = was_absent.then_some(rank as u16).or(self.found.absent_rank);
        self.vain_looks = 0;
        (!self.participant.is_last).then_some(())
    }

    fn count_vain_look(&mut self) -> Option<()> {
        self.vain_looks += 1;
        if self.vain_looks == VAIN_LOOKS {
            (self.vain_looks, self.next_pause) = (0, (2 * self.next_pause).min(LONGEST_PAUSE));
            self.wait(self.next_pause)?;
        }
        Some(())
    }
}
