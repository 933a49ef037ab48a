//! The options that every command takes.

use anyhow::Result;
use phasetree::{Builder, Runtime};

use crate::output;
use crate::values::at_least_one;

/// The options that every command takes.
#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "Runtime and output")]
pub struct Shared {
    /// Number of workers [default: PHASETREE_THREADS, or the CPUs this process may use]
    #[arg(long, value_name = "N", value_parser = threads)]
    pub threads: Option<usize>,

    /// Most children of a node of the tree, overall or by level: 4, or 4,l3=8 [default: PHASETREE_FAN_OUT, or tuned]
    #[arg(long, value_name = "K", value_parser = setting("fan-out"))]
    fan_out: Option<String>,

    /// Print the results as one JSON object
    #[arg(long)]
    pub json: bool,
}

impl Shared {
    /// A builder with these options set.
    pub fn builder(&self) -> Builder {
        let builder = with(Builder::default(), "fan-out", &self.fan_out);
        match self.threads {
            Some(threads) => builder.threads(threads),
            None => builder,
        }
    }
}

/// Builds a runtime and prints its warnings.
pub fn build(builder: Builder) -> Result<Runtime> {
    let runtime = builder.build()?;
    runtime.warnings().iter().for_each(output::warning);
    Ok(runtime)
}

/// Accepts the text that the runtime accepts for the setting `name`.
pub fn setting(name: &'static str) -> impl Fn(&str) -> Result<String, phasetree::Error> + Clone {
    move |text| Builder::default().set(name, text).map(|_| text.to_owned())
}

fn threads(text: &str) -> Result<usize, String> {
    let threads = at_least_one(text)?;
    setting("threads")(text).map(|_| threads).map_err(|error| error.to_string())
}

/// Applies an option that [`setting`] has accepted.
pub fn with(builder: Builder, name: &str, text: &Option<String>) -> Builder {
    match text {
        Some(text) => builder.set(name, text).expect("the option's parser has tried this"),
        None => builder,
    }
}
