//! The options that every command takes.

use phasetree::Builder;

/// The options that every command takes.
#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "Runtime and output")]
pub struct Shared {
    /// Number of workers [default: PHASETREE_THREADS, or the CPUs this process may use]
    #[arg(long, value_name = "N")]
    pub threads: Option<usize>,

    /// Most children of a node of the combining tree [default: PHASETREE_FAN_OUT, the profile, or the cost model's]
    #[arg(long, value_name = "K")]
    pub fan_out: Option<usize>,

    /// Print the results as one JSON object
    #[arg(long)]
    pub json: bool,
}

impl Shared {
    /// A builder with these options set.
    pub fn builder(&self) -> Builder {
        let mut builder = Builder::default();
        if let Some(threads) = self.threads {
            builder = builder.threads(threads);
        }
        if let Some(fan_out) = self.fan_out {
            builder = builder.fan_out(fan_out);
        }
        builder
    }
}
