//! Picking the CPUs.
//!
//! Every usable CPU gets a [`Rank`]. Whole ranks are taken, best first, and the placement decides only
//! within the one rank that is needed in part.

use std::cmp::Reverse;

use super::Placement;
use crate::topology::{Domain, Level, Topology};

/// What is asked for. The vectors have an entry for each of the topology's places.
#[derive(Debug)]
pub(crate) struct Request {
    pub(crate) workers: usize,
    pub(crate) placement: Placement,
    /// Whether a core may give more than one CPU.
    pub(crate) smt: bool,
    /// At least one CPU is usable.
    pub(crate) usable: Vec<bool>,
    /// How many other runtimes use each CPU.
    pub(crate) load: Vec<usize>,
}

/// Lower is better, and earlier fields count first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Rank {
    load: usize,
    /// The workers on the core's other CPUs, of this runtime and others, once this one is taken.
    siblings: usize,
    class: usize,
}

impl Request {
    /// How many CPUs there are to choose from.
    pub(crate) fn candidates(&self, topology: &Topology) -> usize {
        ranked(topology, self).len()
    }
}

/// Whether each of the topology's places is taken.
pub(super) fn select(topology: &Topology, request: &Request) -> Vec<bool> {
    let mut chosen = vec![false; request.usable.len()];
    let mut wanted = request.workers;
    for equal in ranked(topology, request).chunk_by(|a, b| a.0 == b.0) {
        let mut places: Vec<usize> = equal.iter().map(|&(_, place)| place).collect();
        if places.len() > wanted {
            match request.placement {
                Placement::Compact => pack(topology.root(), &places, wanted, &mut chosen),
                Placement::Spread => {
                    let mut taken: Vec<usize> = (0..chosen.len()).filter(|&place| chosen[place]).collect();
                    for _ in 0..wanted {
                        let place = emptiest(topology.root(), &places, &taken);
                        places.remove(places.partition_point(|&other| other < place));
                        taken.insert(taken.partition_point(|&other| other < place), place);
                        chosen[place] = true;
                    }
                }
            }
            break;
        }
        wanted -= places.len();
        places.iter().for_each(|&place| chosen[place] = true);
    }
    chosen
}

/// The places to choose from, best first.
fn ranked(topology: &Topology, request: &Request) -> Vec<(Rank, usize)> {
    // A runtime that covers every usable CPU makes none better than another.
    let usable = |place: &usize| request.usable[*place];
    let everywhere =
        (0..request.load.len()).filter(usable).map(|place| request.load[place]).min().unwrap_or(0);
    let load = |place: usize| request.load[place].saturating_sub(everywhere);

    let mut ranked = Vec::new();
    let mut next = 0;
    topology.root().walk(&mut |domain| {
        if domain.span.start < next || !(domain.levels.has(Level::Core) || domain.children.is_empty()) {
            return;
        }
        next = domain.span.end;
        let on_core: usize = domain.span.clone().map(load).sum();
        let mut places: Vec<usize> = domain.span.clone().filter(usable).collect();
        places.sort_by_key(|&place| load(place));
        places.truncate(if request.smt { usize::MAX } else { 1 });
        for (earlier, place) in places.into_iter().enumerate() {
            let siblings = on_core - load(place) + earlier;
            ranked.push((Rank { load: load(place), siblings, class: topology.places()[place].class }, place));
        }
    });
    ranked.sort_unstable();
    ranked
}

/// Those of the ascending `places` that lie in `domain`.
fn within<'p>(domain: &Domain, places: &'p [usize]) -> &'p [usize] {
    let edge = |edge| places.partition_point(|&place| place < edge);
    &places[edge(domain.span.start)..edge(domain.span.end)]
}

/// Takes `wanted` of `free` from as few children as possible: the first that can hold the rest, or else the largest.
fn pack(domain: &Domain, free: &[usize], mut wanted: usize, chosen: &mut [bool]) {
    if wanted == free.len() {
        return free.iter().for_each(|&place| chosen[place] = true);
    }
    let mut offers: Vec<_> = domain.children.iter().map(|child| (child, within(child, free))).collect();
    offers.sort_by_key(|(_, free)| Reverse(free.len()));
    for (index, &(largest, offer)) in offers.iter().enumerate() {
        if wanted == 0 {
            return;
        }
        if offer.len() >= wanted {
            let enough = offers[index..].iter().take_while(|(_, free)| free.len() >= wanted);
            let &(first, offer) = enough.min_by_key(|(child, _)| child.span.start).unwrap_or(&offers[index]);
            return pack(first, offer, wanted, chosen);
        }
        pack(largest, offer, offer.len(), chosen);
        wanted -= offer.len();
    }
}

/// The free place that is reached by always going to the child with the fewest places taken.
fn emptiest(domain: &Domain, free: &[usize], taken: &[usize]) -> usize {
    let open = domain.children.iter().filter(|child| !within(child, free).is_empty());
    match open.min_by_key(|child| within(child, taken).len()) {
        Some(child) => emptiest(child, within(child, free), within(child, taken)),
        None => domain.span.start,
    }
}
