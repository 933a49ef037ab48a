//! The plot of a run's energies.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Result;

use super::interface::Column;
use crate::file::OutputFile;
use crate::paths;
use crate::plot::LinePlot;

/// A plot keeps between this many points and twice as many, however long the run.
const POINTS: usize = 1000;

pub(super) struct EnergyPlot {
    file: OutputFile,
    partial: Option<PathBuf>,
    curves: Curves,
}

/// Every `2^halvings`-th row of time and energies.
struct Curves {
    labels: [String; 2],
    rows: Vec<[f64; 4]>,
    offered: u64,
    halvings: u32,
}

impl EnergyPlot {
    pub(super) fn create(path: &Path, columns: &[Column]) -> Result<Self> {
        let labels =
            [columns[0], Column { name: "energy of the whole system", ..columns[1] }].map(Column::label);
        let curves = Curves { labels, rows: Vec::new(), offered: 0, halvings: 0 };
        Ok(Self { file: OutputFile::create(path)?, partial: paths::partial(path), curves })
    }

    pub(super) fn offer(&mut self, row: [f64; 4], is_last: bool) {
        let Curves { rows, offered, halvings, .. } = &mut self.curves;
        if rows.len() == 2 * POINTS {
            *rows = rows.iter().copied().step_by(2).collect();
            *halvings += 1;
        }
        if is_last || offered.trailing_zeros() >= *halvings {
            rows.push(row);
        }
        *offered += 1;
    }

    pub(super) fn finish(self) -> Result<()> {
        self.curves.write(self.file)?;
        let _ = self.partial.map(fs::remove_file);
        Ok(())
    }

    /// Draws what a failed run has recorded into the partial file, and returns its name.
    pub(super) fn abandon(self) -> Option<PathBuf> {
        let partial = self.partial.filter(|_| self.curves.rows.len() > 1)?;
        self.curves.write(OutputFile::create(&partial).ok()?).ok().map(|()| partial)
    }
}

impl Curves {
    fn write(&self, file: OutputFile) -> Result<()> {
        let curve =
            |(column, name): (usize, _)| (name, self.rows.iter().map(|row| (row[0], row[column])).collect());
        let curves = [(1, "potential"), (2, "kinetic"), (3, "total")].map(curve).into();
        LinePlot { title: "Energy", x_label: &self.labels[0], y_label: &self.labels[1], curves }.write(file)
    }
}
