//! Finding where a continued run joins the trajectory or the energies of the run before it.

use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::partial::{Beginning, start_alike};
use crate::{output, paths};

/// What the records of a file must look like.
#[derive(Clone, Copy)]
pub(super) enum Format<'a> {
    /// Frames of so many particles, in units of this name.
    Frames { particles: usize, units: &'a str },
    /// Rows under this heading.
    Rows { heading: &'a str },
}

/// The steps of a run.
#[derive(Clone, Copy, Debug)]
pub(super) struct Span {
    pub(super) first: u64,
    pub(super) last: u64,
}

/// How a file goes on.
#[derive(Clone, Copy, Debug)]
pub(super) struct Join {
    pub(super) beginning: Beginning,
    /// The step of the file's first record, from which the steps between records are counted.
    pub(super) origin: u64,
    /// The steps between the file's records, if it shows them.
    pub(super) interval: Option<u64>,
    /// The step of the last record that is kept.
    pub(super) last_kept: Option<u64>,
}

impl Join {
    pub(super) fn anew(span: Span) -> Self {
        Self { beginning: Beginning::Empty, origin: span.first, interval: None, last_kept: None }
    }

    /// Keeps the records of `path` or of its partial file from before `span`. The run writes the later ones again,
    /// so it ends with the file of a run that never stopped.
    pub(super) fn find(path: &Path, format: Format<'_>, span: Span) -> Result<Self> {
        let Some(partial) = paths::partial(path) else { return Ok(Self::anew(span)) };
        let read = |file: &Path, may_be_cut| {
            let records = file.exists().then(|| RecordEnds::read(file, format, may_be_cut)).transpose();
            let records = records.with_context(|| format!("cannot append to {}", file.display()))?;
            anyhow::Ok(records.filter(|records| !records.0.is_empty()))
        };
        let (finished, unfinished) = (read(path, false), read(&partial, true)?);
        // A finished file that ends at this very step is the run's own, whatever a failed run has left beside it.
        let is_superseded = |finished: &RecordEnds| {
            finished.last_step() != span.first
                || start_alike([path, &partial], finished.length_before(span.first))
        };
        if let Some(records) = unfinished
            && finished.as_ref().ok().and_then(Option::as_ref).is_none_or(is_superseded)
        {
            return records.join(&partial, span, Beginning::Partial);
        }
        let Some(records) = finished? else {
            output::note(format_args!(
                "note: there is no {} to append to, so it starts here",
                path.display()
            ));
            return Ok(Self::anew(span));
        };
        ensure!(
            records.last_step() <= span.last,
            "cannot append to {}: it goes on to step {}, and this run ends at step {}; name another file",
            path.display(),
            records.last_step(),
            span.last
        );
        records.join(path, span, Beginning::Finished)
    }
}

/// The step of each whole record of a file, and the offset of its end.
struct RecordEnds(Vec<(u64, u64)>);

impl RecordEnds {
    fn read(path: &Path, format: Format<'_>, may_be_cut: bool) -> Result<Self> {
        let mut lines = Lines { reader: BufReader::new(File::open(path)?), line: Vec::new(), offset: 0 };
        if let Format::Rows { heading } = format
            && let Some(found) = lines.next()?
        {
            ensure!(found == heading, "its heading is not this run's, `{heading}`");
        }
        let (mut records, mut end) = (Vec::new(), lines.offset);
        while let Some(step) = lines.record(format)? {
            let is_in_order = records.last().is_none_or(|&(before, _)| before <= step);
            ensure!(is_in_order, "it holds more than one run, as its steps go back to {step}");
            end = lines.offset;
            records.push((step, end));
        }
        ensure!(may_be_cut || end == path.metadata()?.len(), "it is cut short or damaged after byte {end}");
        Ok(Self(records))
    }

    fn last_step(&self) -> u64 {
        self.0.last().map_or(0, |&(step, _)| step)
    }

    fn last_before(&self, first: u64) -> Option<(u64, u64)> {
        self.0.iter().copied().take_while(|&(step, _)| step < first).last()
    }

    fn length_before(&self, first: u64) -> u64 {
        self.last_before(first).map_or(0, |(_, end)| end)
    }

    fn join(&self, path: &Path, span: Span, beginning: fn(u64) -> Beginning) -> Result<Join> {
        let (name, origin) = (path.display(), self.0[0].0);
        ensure!(
            origin <= span.first,
            "cannot append to {name}: it starts at step {origin}, after this run's first, {}",
            span.first
        );
        if self.last_step() > span.first {
            output::note(format_args!(
                "note: {name} goes on to step {}; what follows step {} is computed again",
                self.last_step(),
                span.first
            ));
        }
        Ok(Join {
            beginning: beginning(self.length_before(span.first)),
            origin,
            // The last record may be out of step, as a run records where it stops.
            interval: (self.0.len() > 2).then(|| self.0[1].0 - origin).filter(|&interval| interval > 0),
            last_kept: self.last_before(span.first).map(|(step, _)| step),
        })
    }
}

struct Lines {
    reader: BufReader<File>,
    line: Vec<u8>,
    offset: u64,
}

impl Lines {
    /// The next line, if it has its line end.
    fn next(&mut self) -> io::Result<Option<&str>> {
        self.line.clear();
        self.offset += self.reader.read_until(b'\n', &mut self.line)? as u64;
        Ok(self.line.strip_suffix(b"\n").map(|line| str::from_utf8(line).unwrap_or("").trim()))
    }

    /// Passes the next record and returns its step, if it is whole.
    fn record(&mut self, format: Format<'_>) -> Result<Option<u64>> {
        let Some(first) = self.next()? else { return Ok(None) };
        let Format::Frames { particles, units } = format else {
            let step = first.split(',').next().and_then(|cell| cell.parse().ok());
            return step.context("a row does not start with its step").map(Some);
        };
        ensure!(first.parse() == Ok(particles), "its frames do not have this run's {particles} particles");
        let Some(comment) = self.next()? else { return Ok(None) };
        let value = |key: &str| comment.split(' ').find_map(|word| word.strip_prefix(key));
        let step = value("step=").and_then(|step| step.parse().ok()).context("a frame has no `step`")?;
        ensure!(value("units=").unwrap_or("lj") == units, "its frames are not in this run's {units} units");
        for _ in 0..particles {
            if self.next()?.is_none() {
                return Ok(None);
            }
        }
        Ok(Some(step))
    }
}
