//! Four well-known barriers to compare with. They only spin, and every flag has a cache line of its own.

use std::rc::Rc;
use std::time::Duration;

use crate::atomic::AtomicUsize;
use crate::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::memory::MISSES_IN_FLIGHT;
use crate::{Instant, memory, thread};

/// The fan-out of LLVM's default barrier.
const BRANCHES: usize = 4;

/// A way for threads to meet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Algorithm {
    /// All add to one counter, and the last sets one flag.
    Central,
    /// Each sets a flag of its own. Thread 0 scans them all, and then sets each one's second flag.
    Flat,
    /// In round `k`, each signals the thread `2^k` after it, and waits for the one `2^k` before.
    Dissemination,
    /// Threads gather to the one whose number has a zero for the next base-4 digit, and are released the same way.
    Hypercube,
}

#[derive(Default)]
#[repr(align(128))]
struct Flag(AtomicUsize);

impl Flag {
    fn raise(&self, episode: usize) {
        self.0.store(episode, Release);
    }

    fn wait_for(&self, episode: usize) {
        while memory::spin(1 << 20, &|| (self.0.load(Acquire) >= episode).then_some(())).is_none() {}
    }
}

/// Waits for every flag. Their loads do not depend on each other, so a processor overlaps them.
fn wait_for_all(flags: &[&Flag], episode: usize) {
    for group in flags.chunks(MISSES_IN_FLIGHT) {
        let is_raised = |flag: &&Flag| flag.0.load(Acquire) >= episode;
        let check = || {
            group.iter().for_each(|flag| memory::prefetch(&raw const flag.0));
            group.iter().all(is_raised).then_some(())
        };
        while memory::spin(1 << 20, &check).is_none() {}
    }
}

/// A barrier whose episodes are numbered from 1.
struct Barrier {
    /// A row of flags for each round, or one for arriving and one for leaving.
    flags: Vec<Vec<Flag>>,
    threads: usize,
}

impl Barrier {
    fn new(threads: usize) -> Self {
        let rows = threads.next_power_of_two().ilog2().max(2);
        Self { flags: (0..rows).map(|_| (0..threads).map(|_| Flag::default()).collect()).collect(), threads }
    }

    fn central(&self, episode: usize) {
        let (count, release) = (&self.flags[0][0].0, &self.flags[1][0]);
        if count.fetch_add(1, AcqRel) + 1 == self.threads {
            count.store(0, Relaxed);
            release.raise(episode);
        }
        release.wait_for(episode);
    }

    fn flat(&self, me: usize, episode: usize) {
        let (arrived, released) = (&self.flags[0], &self.flags[1]);
        if me > 0 {
            arrived[me].raise(episode);
            return released[me].wait_for(episode);
        }
        wait_for_all(&Vec::from_iter(&arrived[1..]), episode);
        for group in released[1..].rchunks(MISSES_IN_FLIGHT) {
            memory::drain_stores();
            group.iter().for_each(|flag| flag.raise(episode));
        }
    }

    fn dissemination(&self, me: usize, episode: usize) {
        let distances = (0..).map(|round| 1 << round).take_while(|&distance| distance < self.threads);
        for (flags, distance) in self.flags.iter().zip(distances) {
            flags[(me + distance) % self.threads].raise(episode);
            flags[me].wait_for(episode);
        }
    }

    fn hypercube(&self, me: usize, children: &[Vec<usize>], episode: usize) {
        let (arrived, released) = (&self.flags[0], &self.flags[1]);
        for level in children {
            let mut flags = [&arrived[me]; BRANCHES];
            flags.iter_mut().zip(level).for_each(|(flag, &child)| *flag = &arrived[child]);
            wait_for_all(&flags[..level.len()], episode);
        }
        if me > 0 {
            arrived[me].raise(episode);
            released[me].wait_for(episode);
        }
        children.iter().flatten().rev().for_each(|&child| released[child].raise(episode));
    }

    /// The threads that gather to `me` in the hypercube, level by level.
    fn children_of(&self, me: usize) -> Vec<Vec<usize>> {
        let strides = std::iter::successors(Some(1), |stride| Some(stride * BRANCHES));
        let is_parent = |&stride: &usize| stride < self.threads && me.is_multiple_of(stride * BRANCHES);
        let level =
            |stride| (1..BRANCHES).map(|k| me + k * stride).filter(|&child| child < self.threads).collect();
        strides.take_while(is_parent).map(level).collect()
    }
}

impl Algorithm {
    /// Every algorithm.
    pub const ALL: [Self; 4] = [Self::Central, Self::Flat, Self::Dissemination, Self::Hypercube];

    /// Runs a thread on each of `cpus`, which calls `step(thread, episode)` before each of `episodes` barriers.
    /// Returns the time for one episode, from the second half of them.
    pub fn time(self, cpus: &[usize], episodes: usize, step: impl Fn(usize, usize) + 'static) -> Duration {
        let shared = Rc::new((Barrier::new(cpus.len()), step));
        let life = |me: usize| {
            let shared = Rc::clone(&shared);
            move || {
                let (barrier, step) = &*shared;
                let (children, mut start) = (barrier.children_of(me), Instant::now());
                for episode in 1..=episodes {
                    step(me, episode);
                    match self {
                        Self::Central => barrier.central(episode),
                        Self::Flat => barrier.flat(me, episode),
                        Self::Dissemination => barrier.dissemination(me, episode),
                        Self::Hypercube => barrier.hypercube(me, &children, episode),
                    }
                    if episode == episodes / 2 {
                        start = Instant::now();
                    }
                }
                start.elapsed() / (episodes - episodes / 2) as u32
            }
        };
        let threads: Vec<_> =
            cpus.iter().enumerate().map(|(me, &cpu)| thread::spawn_on(cpu, life(me))).collect();
        let times = threads.into_iter().map(|thread| thread.join().expect("no step panics"));
        times.sum::<Duration>() / cpus.len() as u32
    }
}
