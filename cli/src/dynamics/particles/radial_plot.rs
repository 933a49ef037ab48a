//! The plot of the radial distribution function.

use std::path::Path;

use anyhow::Result;
use phasetree_kernels::particles::{RadialDistribution, System};

use super::setup::label;
use super::units;
use crate::dynamics::interface::Column;
use crate::file::OutputFile;
use crate::plot::LinePlot;

pub(super) struct RadialPlot {
    file: OutputFile,
    x_label: String,
    /// The pairs of types that may get a curve, with its name.
    pairs: Vec<(String, [usize; 2])>,
}

impl RadialPlot {
    pub(super) fn create(path: &Path, system: &System) -> Result<Self> {
        let used = &system.used_types();
        let pairs = (0..used.len().min(3)).flat_map(|b| (0..=b).map(move |a| [used[a], used[b]]));
        let named = |[a, b]: [usize; 2]| (format!("{}-{}", label(system, a), label(system, b)), [a, b]);
        let x_label = Column { name: "r", unit: units::length(system.units().unwrap_or_default()) }.label();
        Ok(Self { file: OutputFile::create(path)?, x_label, pairs: pairs.map(named).collect() })
    }

    pub(super) fn write(self, radial: &RadialDistribution) -> Result<()> {
        let partials =
            self.pairs.iter().filter_map(|(name, [a, b])| Some((name.as_str(), radial.partial(*a, *b)?)));
        let mut curves: Vec<_> = partials.collect();
        if curves.is_empty() {
            curves.push(("all", radial.total()));
        }
        LinePlot { title: "Radial distribution function", x_label: &self.x_label, y_label: "g(r)", curves }
            .write(self.file)
    }
}
