//! The barrier in which each participant has a place in a [`Tree`].
//!
//! An arrival climbs for as long as it is the last at a node. The last at the root is the leader: it runs
//! the completion function and writes the next phase's number into the top gate.
//!
//! - With [`Release::Flag`] everybody waits at that gate.
//! - With [`Release::Tree`] each waits at the node where it stopped, then opens the nodes below, where
//!   it was last. A split arrival may be busy for long, so in a phase with one the leader opens every node.
//!
//! No gate can pass the number that a waiter looks for, as the next phase needs that waiter's arrival.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::completion::CompletionCell;
use super::tree::{Tree, TreeNode};
use super::{Barrier, WaitResult, deadline};
use crate::plan::{self, Plan};
use crate::sync::CachePadded;
use crate::sync::Instant;
use crate::sync::atomic::{AtomicBool, Ordering::Relaxed};
use crate::wait::poll::{DEFAULT_SPIN, hold_off};
use crate::wait::{BROKEN, FLAG_BITS, Gate};
use crate::{Error, Release};

/// The times after which a waiter asks whether its wait is hopeless.
const FIRST_TIMEOUT: Duration = Duration::from_millis(4);
const LONGEST_TIMEOUT: Duration = Duration::from_millis(128);
const ONE_PHASE: u64 = 1 << FLAG_BITS;
/// Just below the wrap, so that every test crosses it.
const FIRST_PHASE: u64 = (2 * ONE_PHASE).wrapping_neg();

/// A barrier for a fixed set of participants, which meet in small groups so that no cache line is
/// crowded. This type describes one; [`into_handles`](Self::into_handles) gives each participant its part.
///
/// A fan-out of at least the number of participants gives the central sense-reversing barrier. Writes
/// become visible as with [`Barrier`].
///
/// ```
/// use phasetree::{Release, TreeBarrier};
///
/// let mut phases = 0;
/// let barrier = TreeBarrier::new(5, 2)?.release(Release::Tree).completion(|| phases += 1);
/// std::thread::scope(|scope| {
///     for mut handle in barrier.into_handles() {
///         scope.spawn(move || (0..10).for_each(|_| _ = handle.arrive_and_wait()));
///     }
/// });
/// assert_eq!(phases, 10);
/// # Ok::<(), phasetree::Error>(())
/// ```
///
/// # Poisoning
/// Once a handle is dropped, by a panic or not, or the completion function panics, no further phase can
/// end. Threads that wait for one wake and panic.
#[must_use = "call `into_handles`"]
pub struct TreeBarrier<F = fn()> {
    shape: plan::Node,
    release: Release,
    spin: Duration,
    completion: Option<F>,
}

impl TreeBarrier {
    /// A balanced tree over `participants`, with at most `fan_out` children a node.
    ///
    /// # Errors
    /// If there are no participants or more than [`Barrier::MAX`], or `fan_out` is below 2.
    pub fn new(participants: usize, fan_out: usize) -> Result<Self, Error> {
        if !(1..=Barrier::MAX).contains(&participants) {
            return Err(Error::setting(
                "participants",
                format!("must be 1 to {}, found {participants}", Barrier::MAX),
            ));
        }
        if fan_out < 2 {
            return Err(Error::setting("fan-out", format!("must be at least 2, found {fan_out}")));
        }
        Ok(Self::with_shape(plan::Node::balanced(participants, fan_out)))
    }

    /// The tree of `plan`. Handle `i` belongs on [`plan.cpu(i)`](Plan::cpu); pinning is up to you.
    ///
    /// ```
    /// let preview = phasetree::Runtime::builder().threads(4).preview()?;
    /// let handles = phasetree::TreeBarrier::from_plan(preview.plan()).into_handles();
    /// assert_eq!(handles.len(), 4);
    /// # Ok::<(), phasetree::Error>(())
    /// ```
    pub fn from_plan(plan: &Plan) -> Self {
        Self::with_shape(plan.tree().clone())
    }

    pub(crate) fn with_shape(shape: plan::Node) -> Self {
        Self { shape, release: Release::default(), spin: DEFAULT_SPIN, completion: None }
    }
}

impl<F> TreeBarrier<F> {
    /// Sets how the waiters learn that a phase has ended.
    pub fn release(self, release: Release) -> Self {
        Self { release, ..self }
    }

    /// Sets how long a waiter spins and yields before it parks, as [`Builder::spin`](crate::Builder::spin) does.
    pub fn spin(self, spin: Duration) -> Self {
        Self { spin, ..self }
    }

    /// Sets a function that the last arrival of each phase runs before anybody is released.
    pub fn completion<G: FnMut()>(self, completion: G) -> TreeBarrier<G> {
        TreeBarrier {
            shape: self.shape,
            release: self.release,
            spin: self.spin,
            completion: Some(completion),
        }
    }

    /// Makes the barrier, and returns one handle for each participant, in the tree's order.
    #[must_use]
    pub fn into_handles(self) -> Vec<TreeHandle<F>> {
        let tree = Tree::new(&self.shape, FIRST_PHASE);
        let deep = tree.nodes().len() > 1;
        let shared = Arc::new(TreeState {
            tree,
            flag: (deep && self.release == Release::Flag).then(|| CachePadded::new(Gate::new(FIRST_PHASE))),
            relays: deep && self.release == Release::Tree,
            split: CachePadded::new(AtomicBool::new(false)),
            spin: self.spin,
            completion: CompletionCell::new(self.completion),
        });
        let handle =
            |index| TreeHandle { shared: Arc::clone(&shared), index, phase: FIRST_PHASE, awaited: None };
        self.shape.workers().map(handle).collect()
    }
}

struct TreeState<F> {
    tree: Tree,
    /// The one flag of a deep tree, away from the root's count so that its readers do not slow arrivals.
    flag: Option<CachePadded<Gate>>,
    /// Whether waiters pass the release down.
    relays: bool,
    /// Whether this phase has a split arrival. The arrival itself orders it.
    split: CachePadded<AtomicBool>,
    spin: Duration,
    completion: CompletionCell<F>,
}

impl<F> TreeState<F> {
    #[inline]
    fn top(&self) -> &Gate {
        self.flag.as_deref().unwrap_or_else(|| self.tree.root().gate())
    }

    /// Only the first call visits the nodes, so dropping all the handles takes linear time.
    fn poison(&self) {
        let is_first = self.top().load() & BROKEN == 0;
        self.top().break_();
        if self.relays && is_first {
            self.tree.nodes()[1..].iter().for_each(|node| node.gate().break_());
        }
    }
}

/// One participant's part of a [`TreeBarrier`].
// Aligned, so that the handles of one vector do not share a cache line.
#[repr(align(128))]
pub struct TreeHandle<F = fn()> {
    shared: Arc<TreeState<F>>,
    index: usize,
    /// The word that ends the phase of the last arrival.
    phase: u64,
    /// The last arrival, until it has been waited for.
    awaited: Option<Climb>,
}

/// How far an arrival came.
#[derive(Clone, Copy)]
struct Climb {
    /// The number of nodes at which it was last.
    height: usize,
    leader: bool,
}

/// The barrier will never finish the phase.
pub(crate) struct Poisoned;

impl<F: FnMut()> TreeHandle<F> {
    /// This participant's number, from 0.
    pub fn index(&self) -> usize {
        self.index
    }

    /// Arrives and waits for the phase to end.
    ///
    /// # Panics
    /// If the barrier is poisoned before the phase ends.
    #[inline]
    #[track_caller]
    pub fn arrive_and_wait(&mut self) -> WaitResult {
        unless_poisoned(self.meet(|handle| handle.wait(None).map(drop)))
    }

    /// Arrives, and does not wait. If the token is dropped unused, the next arrival waits for it first.
    ///
    /// ```
    /// let mut handles = phasetree::TreeBarrier::new(2, 2)?.into_handles();
    /// let [first, second] = &mut handles[..] else { unreachable!() };
    /// let token = first.arrive();
    /// // Work that does not depend on the others goes here.
    /// second.arrive_and_wait();
    /// token.wait();
    /// # Ok::<(), phasetree::Error>(())
    /// ```
    ///
    /// # Panics
    /// If the barrier is poisoned during that wait.
    #[inline]
    #[track_caller]
    pub fn arrive(&mut self) -> TreeToken<'_, F> {
        unless_poisoned(self.climb(true));
        TreeToken(self)
    }

    /// Arrives and waits. During a long wait it asks `is_hopeless` now and then, and on `true` poisons the barrier.
    #[inline]
    pub(crate) fn arrive_and_wait_unless(
        &mut self,
        is_hopeless: impl Fn() -> bool,
    ) -> Result<WaitResult, Poisoned> {
        self.meet(|handle| {
            let mut timeout = FIRST_TIMEOUT;
            while !handle.wait_with(|gate, spin, ready| gate.wait_for(spin, timeout, ready))? {
                if is_hopeless() {
                    handle.shared.poison();
                }
                timeout = (2 * timeout).min(LONGEST_TIMEOUT);
            }
            Ok(())
        })
    }

    /// Whether no further phase can end.
    pub(crate) fn is_poisoned(&self) -> bool {
        self.shared.top().load() & BROKEN != 0
    }

    #[inline]
    fn meet(&mut self, wait: impl FnOnce(&mut Self) -> Result<(), Poisoned>) -> Result<WaitResult, Poisoned> {
        let Climb { height, leader } = self.climb(false)?;
        if !leader {
            hold_off();
        }
        wait(self)?;
        if self.shared.relays {
            let below = self.shared.tree.path(self.index).filter(|node| !node.is_root()).take(height);
            Tree::open_downwards(below, self.phase);
        }
        Ok(WaitResult { leader })
    }

    #[inline]
    fn climb(&mut self, split: bool) -> Result<Climb, Poisoned> {
        self.wait(None)?;
        let shared = &*self.shared;
        self.phase = self.phase.wrapping_add(ONE_PHASE);
        if split && shared.relays {
            shared.split.store(true, Relaxed);
        }
        let (mut climb, mut amount) = (Climb { height: 0, leader: false }, 1);
        for node in shared.tree.path(self.index) {
            if !node.arrive(amount, node.workers.len(), self.phase) {
                break;
            }
            amount = node.workers.len();
            climb = Climb { height: climb.height + 1, leader: node.is_root() };
        }
        // If the completion function panics, this handle must not climb again.
        self.awaited = Some(Climb { leader: false, ..climb });
        if climb.leader {
            // SAFETY: a phase has one leader. The next needs this handle's next arrival, which it
            // acquires, and which waits for the `set` below.
            unsafe { shared.completion.run(|| shared.poison()) };
            let open_all = shared.relays && shared.split.swap(false, Relaxed);
            shared.top().set(self.phase);
            if open_all {
                shared.tree.nodes()[1..].iter().for_each(|node| _ = node.gate().set(self.phase));
            }
            self.awaited = Some(climb);
        }
        Ok(climb)
    }

    /// Waits for the last arrival's phase, if that is still due. Returns `false` if `deadline` came first.
    #[inline]
    fn wait(&mut self, deadline: Option<Instant>) -> Result<bool, Poisoned> {
        self.wait_with(|gate, spin, ready| gate.wait_until(spin, deadline, ready))
    }

    /// As [`wait`](Self::wait), by a function that waits at a gate and may give up.
    #[inline(always)]
    fn wait_with(
        &mut self,
        wait: impl FnOnce(&Gate, Duration, &dyn Fn(u64) -> bool) -> Option<u64>,
    ) -> Result<bool, Poisoned> {
        if let Some(Climb { height, leader: false }) = self.awaited {
            let shared = &*self.shared;
            let stop = if shared.relays { shared.tree.path(self.index).nth(height) } else { None };
            let gate = stop.map_or(shared.top(), TreeNode::gate);
            let ended = |word| word & !BROKEN == self.phase;
            match wait(gate, shared.spin, &|word| ended(word) || word & BROKEN != 0) {
                None => return Ok(false),
                // A handle that was released and dropped may break this gate before the release gets here.
                Some(word) if ended(word) || ended(shared.top().load()) => {}
                Some(_) => return Err(Poisoned),
            }
        }
        self.awaited = None;
        Ok(true)
    }
}

#[track_caller]
fn unless_poisoned<T>(result: Result<T, Poisoned>) -> T {
    match result {
        Ok(value) => value,
        Err(Poisoned) => {
            panic!("the barrier is poisoned: a handle was dropped, or the completion function panicked")
        }
    }
}

impl<F> Drop for TreeHandle<F> {
    fn drop(&mut self) {
        self.shared.poison();
    }
}

/// An arrival at a [`TreeBarrier`] that has not been waited for.
#[must_use = "call `wait` before reading what the other participants wrote"]
pub struct TreeToken<'handle, F = fn()>(&'handle mut TreeHandle<F>);

impl<F: FnMut()> TreeToken<'_, F> {
    /// Waits for the phase to end.
    ///
    /// # Panics
    /// If the barrier is poisoned before it does.
    #[inline]
    #[track_caller]
    pub fn wait(self) -> WaitResult {
        let result = self.result();
        unless_poisoned(self.0.wait(None));
        result
    }

    /// As [`wait`](Self::wait), for at most `timeout`.
    ///
    /// # Errors
    /// Gives the token back if the time ran out. The arrival still counts, and the token can wait again.
    #[track_caller]
    pub fn wait_timeout(self, timeout: Duration) -> Result<WaitResult, Self> {
        let result = self.result();
        if unless_poisoned(self.0.wait(deadline(timeout))) { Ok(result) } else { Err(self) }
    }

    fn result(&self) -> WaitResult {
        WaitResult { leader: self.0.awaited.is_some_and(|climb| climb.leader) }
    }
}

impl<F> fmt::Debug for TreeBarrier<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TreeBarrier")
            .field("shape", &self.shape)
            .field("release", &self.release)
            .finish_non_exhaustive()
    }
}

impl<F> fmt::Debug for TreeHandle<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TreeHandle").field("index", &self.index).finish_non_exhaustive()
    }
}

impl<F> fmt::Debug for TreeToken<'_, F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("TreeToken").field(&self.0).finish()
    }
}
