//! Trees ranked by the cost model, for a machine that need not be at hand.

use std::fmt;

use super::{FAN_OUTS, fan_outs_to_try};
use crate::plan::{Layout, Node, cost};
use crate::settings::Claiming;
use crate::{Builder, Error, Release};

/// A family of trees. A runtime's own is always mirrored; the others are there to compare with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Shape {
    /// One counter for all workers.
    Central,
    /// An even tree over the workers in the order of their CPUs' numbers, blind to what the CPUs share.
    Blind,
    /// A tree in which each core, cache, NUMA node and package is one subtree.
    Mirrored,
}

impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Central => "central",
            Self::Blind => "blind",
            Self::Mirrored => "mirrored",
        })
    }
}

/// What the cost model predicts for one tree and release style. It is not a measurement.
#[derive(Clone, Debug)]
pub struct Prediction {
    shape: Shape,
    fan_out: String,
    release: Release,
    nanos: f64,
    planned: bool,
}

impl Prediction {
    /// The tree's family.
    pub fn shape(&self) -> Shape {
        self.shape
    }

    /// The tree's fan-out, in the form that `PHASETREE_FAN_OUT` takes.
    pub fn fan_out(&self) -> &str {
        &self.fan_out
    }

    /// The release style.
    pub fn release(&self) -> Release {
        self.release
    }

    /// The predicted nanoseconds for an empty phase in which every worker takes part.
    pub fn nanos(&self) -> f64 {
        self.nanos
    }

    /// Whether this is what the builder would build.
    pub fn is_planned(&self) -> bool {
        self.planned
    }
}

/// Central, blind and mirrored trees over the CPUs that `builder` plans for, the cheapest first.
///
/// The model counts the cache-line transfers on the critical path of a phase boundary, with assumed latencies.
///
/// ```
/// use phasetree::topology::{Level, Topology};
/// use phasetree::tune::{Shape, predict};
///
/// // Two packages, with the even CPUs in one and the odd ones in the other.
/// let packages = [0, 1].map(|first| (Level::Package, (first..64).step_by(2)));
/// let machine = Topology::from_domains((0..64).map(|cpu| (cpu, 0)), packages)?;
/// let ranking = predict(&phasetree::Builder::default().topology(machine))?;
/// let nanos = |shape| ranking.iter().find(|tree| tree.shape() == shape).unwrap().nanos();
/// assert!(nanos(Shape::Central) > 2.0 * nanos(Shape::Mirrored));
/// # Ok::<(), phasetree::Error>(())
/// ```
///
/// # Errors
/// As [`Builder::preview`].
pub fn predict(builder: &Builder) -> Result<Vec<Prediction>, Error> {
    let resolved = builder.resolve_here(Claiming::Look)?;
    let layout = &resolved.layout;
    let workers = layout.cpus.len();
    let in_order = Vec::from_iter(0..workers);
    let mut by_number = in_order.clone();
    by_number.sort_by_key(|&worker| layout.cpus[worker]);
    let releases = [Release::Flag, Release::Tree];

    let mut trees = Vec::new();
    let even = FAN_OUTS.into_iter().filter(|fan_out| fan_out.is_power_of_two());
    let cheapest = releases.map(|release| cheapest(layout, &in_order, resolved.fan_outs.clone(), release));
    let uniform =
        even.clone().map(|fan_out| layout.tiers.iter().map(|tier| tier.widest.min(fan_out)).collect());
    for fan_outs in [resolved.fan_outs.clone()].into_iter().chain(cheapest).chain(uniform) {
        let tree = layout.tree(&fan_outs);
        if trees.iter().all(|(_, _, known)| *known != tree) {
            let levels =
                layout.tiers.iter().zip(fan_outs).map(|(tier, fan_out)| format!("{}={fan_out}", tier.level));
            let text = if workers == 1 { "2".into() } else { Vec::from_iter(levels).join(",") };
            trees.push((Shape::Mirrored, text, tree));
        }
    }
    let blind = even.filter(|&fan_out| fan_out < workers).map(|fan_out| (Shape::Blind, fan_out));
    for (shape, fan_out) in blind.chain([(Shape::Central, workers.max(2))]) {
        trees.push((shape, fan_out.to_string(), Node::balanced(workers, fan_out)));
    }

    let mut predictions = Vec::new();
    for (index, (shape, fan_out, tree)) in trees.iter().enumerate() {
        let seats = if *shape == Shape::Mirrored { &in_order } else { &by_number };
        let release_tree = if *shape == Shape::Mirrored { &layout.release_tree() } else { tree };
        // Two workers always share one flag.
        for release in releases.into_iter().filter(|&release| workers > 2 || release == resolved.release) {
            predictions.push(Prediction {
                shape: *shape,
                fan_out: fan_out.clone(),
                release,
                nanos: cost::predict(layout, seats, tree, release_tree, release),
                planned: index == 0 && release == resolved.release,
            });
        }
    }
    predictions.sort_by(|a, b| a.nanos.total_cmp(&b.nanos));
    Ok(predictions)
}

/// Improves `fan_outs` one tier at a time until no change helps.
fn cheapest(layout: &Layout, seats: &[usize], mut fan_outs: Vec<usize>, release: Release) -> Vec<usize> {
    let release_tree = layout.release_tree();
    let cost =
        |fan_outs: &[usize]| cost::predict(layout, seats, &layout.tree(fan_outs), &release_tree, release);
    let mut least = cost(&fan_outs);
    loop {
        let before = least;
        for tier in 0..fan_outs.len() {
            for fan_out in fan_outs_to_try(layout, &fan_outs, tier) {
                let mut changed = fan_outs.clone();
                changed[tier] = fan_out;
                let nanos = cost(&changed);
                if nanos < least {
                    (least, fan_outs) = (nanos, changed);
                }
            }
        }
        if least == before {
            return fan_outs;
        }
    }
}
