//! Records what goes to `tracing`.

use std::fmt::{Debug, Write};
use std::sync::Mutex;

use tracing::field::Field;
use tracing::{Event, Id, Metadata, Subscriber, span};

static LOG: Mutex<Vec<String>> = Mutex::new(Vec::new());

/// Logs each span and event as its name and fields.
struct Logger;

fn log(name: &str, record: impl FnOnce(&mut dyn tracing::field::Visit)) {
    let mut line = name.to_owned();
    record(&mut |field: &Field, value: &dyn Debug| write!(line, " {field}={value:?}").unwrap());
    LOG.lock().unwrap().push(line);
}

impl Subscriber for Logger {
    fn enabled(&self, _: &Metadata<'_>) -> bool {
        true
    }
    fn new_span(&self, span: &span::Attributes<'_>) -> Id {
        log(span.metadata().name(), |visitor| span.record(visitor));
        Id::from_u64(1)
    }
    fn event(&self, event: &Event<'_>) {
        log("event", |visitor| event.record(visitor));
    }
    fn record(&self, _: &Id, _: &span::Record<'_>) {}
    fn record_follows_from(&self, _: &Id, _: &Id) {}
    fn enter(&self, _: &Id) {}
    fn exit(&self, _: &Id) {}
}

/// Records every span and event of this process from now on. Call it once.
pub fn listen() {
    tracing::subscriber::set_global_default(Logger).unwrap();
}

/// A line for each span and event so far.
pub fn logged() -> Vec<String> {
    LOG.lock().unwrap().clone()
}
