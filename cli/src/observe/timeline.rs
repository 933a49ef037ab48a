//! The runtime's spans as a timeline in the Trace Event format, which Perfetto opens.
//!
//! A general subscriber costs more than a short phase takes, and writes from a thread that would take a worker's
//! core. This one appends to a buffer of each thread's own, and writes after the run.

use std::cell::OnceCell;
use std::fmt;
use std::io::{self, Write};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use anyhow::{Context, Result};
use serde_json::json;
use tracing::field::{Field, Visit};
use tracing::span::{Attributes, Id, Record};
use tracing::subscriber::Interest;
use tracing::{Event, Metadata, Subscriber};

use crate::output;

/// This many slices make a file of about 130 MB. A browser has to hold all of it.
const LIMIT: usize = 1_000_000;
/// Threads count their slices in batches, so that they share no busy cache line.
const BATCH: usize = 1_000;

/// The numbers that the runtime's spans carry.
const FIELDS: [&str; 5] = ["worker", "phase", "phases", "first", "count"];

/// A recording in progress.
#[derive(Clone, Debug)]
pub struct Timeline(Arc<Tracks>);

#[derive(Debug)]
struct Tracks {
    start: Instant,
    tracks: Mutex<Vec<Arc<Mutex<Track>>>>,
    slices: AtomicUsize,
}

/// What one thread did. The runtime enters each span once, on the thread that made it.
#[derive(Debug, Default)]
struct Track {
    labels: Vec<String>,
    slices: Vec<Slice>,
}

#[derive(Debug)]
struct Slice {
    /// The span's name: `run`, `phase`, `tiles` or `completion`.
    kind: &'static str,
    /// The phase's name, as an index into the track's labels.
    label: Option<usize>,
    fields: [Option<u64>; FIELDS.len()],
    /// Nanoseconds since the recording began.
    start: u64,
    end: u64,
}

impl Timeline {
    /// Starts to record every thread. It can be called once in a process.
    pub fn record() -> Result<Self> {
        let recording =
            Tracks { start: Instant::now(), tracks: Mutex::default(), slices: AtomicUsize::new(0) };
        let timeline = Self(Arc::new(recording));
        tracing::subscriber::set_global_default(timeline.clone()).context("cannot record a trace")?;
        Ok(timeline)
    }

    /// Writes all that has been recorded.
    pub fn write(&self, out: &mut impl Write) -> io::Result<()> {
        let process = json!({ "ph": "M", "pid": 1, "name": "process_name", "args": { "name": "phasetree" } });
        write!(out, "{{\"displayTimeUnit\":\"ns\",\"traceEvents\":[\n{process}")?;
        let tracks = self.0.tracks.lock().expect("no holder panics");
        let mut tracks: Vec<_> = tracks.iter().map(|track| track.lock().expect("no holder panics")).collect();
        tracks.sort_by_cached_key(|track| track.worker());
        for (track, id) in tracks.iter().zip(1..) {
            track.write(id, out)?;
        }
        if self.is_full() {
            output::warning(format_args!(
                "the trace ends after about {LIMIT} slices; run fewer steps to see all"
            ));
        }
        writeln!(out, "\n]}}")
    }

    fn is_full(&self) -> bool {
        self.0.slices.load(Relaxed) >= LIMIT
    }

    fn with_track<R>(&self, action: impl FnOnce(&mut Track) -> R) -> R {
        thread_local!(static TRACK: OnceCell<Arc<Mutex<Track>>> = const { OnceCell::new() });
        let register = || {
            let track = Arc::default();
            self.0.tracks.lock().expect("no holder panics").push(Arc::clone(&track));
            track
        };
        TRACK.with(|track| action(&mut track.get_or_init(register).lock().expect("no holder panics")))
    }

    fn stamp(&self, span: &Id, time: impl FnOnce(&mut Slice) -> &mut u64) {
        self.with_track(|track| {
            if let Some(slice) = track.slices.get_mut(span.into_u64() as usize - 1) {
                *time(slice) = self.0.start.elapsed().as_nanos() as u64;
            }
        });
    }
}

impl Track {
    /// A thread that ran no tile can only be the caller.
    fn worker(&self) -> u64 {
        self.slices.iter().find_map(|slice| slice.fields[0]).unwrap_or(0)
    }

    fn write(&self, id: usize, out: &mut impl Write) -> io::Result<()> {
        // Perfetto shows the thread's id after its name.
        let name = json!({ "name": format!("worker {}, thread", self.worker()) });
        write!(out, ",\n{}", json!({ "ph": "M", "pid": 1, "tid": id, "name": "thread_name", "args": name }))?;
        for Slice { kind, label, fields, start, end } in &self.slices {
            let name = match (label.map(|label| &self.labels[label]), *kind) {
                (None, _) => json!(kind),
                (Some(label), "phase") => json!(label),
                (Some(label), _) => json!(format!("{label} {kind}")),
            };
            let [start, duration] = [*start, end.saturating_sub(*start)].map(|nanos| nanos as f64 / 1e3);
            write!(out, ",\n{{\"ph\":\"X\",\"pid\":1,\"tid\":{id},\"cat\":\"{kind}\",\"name\":{name},")?;
            write!(out, "\"ts\":{start},\"dur\":{duration},\"args\":{{")?;
            let present = FIELDS.iter().zip(fields).filter_map(|(name, value)| Some((name, (*value)?)));
            for (index, (name, value)) in present.enumerate() {
                write!(out, "{}\"{name}\":{value}", if index == 0 { "" } else { "," })?;
            }
            write!(out, "}}}}")?;
        }
        Ok(())
    }
}

/// Fills the newest slice.
impl Visit for Track {
    fn record_u64(&mut self, field: &Field, value: u64) {
        if let (Some(slice), Some(index)) =
            (self.slices.last_mut(), FIELDS.iter().position(|&f| f == field.name()))
        {
            slice.fields[index] = Some(value);
        }
    }

    fn record_str(&mut self, _: &Field, value: &str) {
        let index = self.labels.iter().position(|label| label == value).unwrap_or_else(|| {
            self.labels.push(value.into());
            self.labels.len() - 1
        });
        if let Some(slice) = self.slices.last_mut() {
            slice.label = Some(index);
        }
    }

    fn record_debug(&mut self, _: &Field, _: &dyn fmt::Debug) {}
}

impl Subscriber for Timeline {
    fn register_callsite(&self, _: &'static Metadata<'static>) -> Interest {
        Interest::sometimes()
    }

    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.is_span() && metadata.target() == "phasetree" && !self.is_full()
    }

    fn new_span(&self, span: &Attributes<'_>) -> Id {
        self.with_track(|track| {
            track.slices.push(Slice {
                kind: span.metadata().name(),
                label: None,
                fields: [None; _],
                start: 0,
                end: 0,
            });
            span.record(track);
            if track.slices.len().is_multiple_of(BATCH) {
                self.0.slices.fetch_add(BATCH, Relaxed);
            }
            Id::from_u64(track.slices.len() as u64)
        })
    }

    fn enter(&self, span: &Id) {
        self.stamp(span, |slice| &mut slice.start);
    }

    fn exit(&self, span: &Id) {
        self.stamp(span, |slice| &mut slice.end);
    }

    fn record(&self, _: &Id, _: &Record<'_>) {}

    fn record_follows_from(&self, _: &Id, _: &Id) {}

    fn event(&self, _: &Event<'_>) {}
}
