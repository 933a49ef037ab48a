//! The `phasetree` command.

mod dynamics;
mod endings;
mod file;
mod interrupt;
mod launch;
mod machine;
mod misuse;
mod nn;
mod observe;
mod options;
mod output;
mod paths;
mod plot;
mod topology;
mod tune;
mod values;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

/// Simulations and neural networks on the phasetree runtime, and the tools to fit it to a machine.
#[derive(Debug, Parser)]
#[command(name = "phasetree", version, after_help = EXAMPLES)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

const EXAMPLES: &str = "\
Examples:
  phasetree particles --cells 20 --steps 100   melt a crystal of 32,000 atoms
  phasetree topology                           show the workers' CPUs and their tree
  phasetree tune                               find and save this machine's best settings

Exit status: 0 for success, 1 for bad input or a failed run, 2 for bad usage, 130 after Ctrl-C.";

#[derive(Debug, Subcommand)]
enum Command {
    /// Lennard-Jones molecular dynamics
    Particles(Box<dynamics::particles::ParticleArguments>),
    /// All-pairs gravity
    Nbody(Box<dynamics::nbody::BodyArguments>),
    /// Run, time or train a neural network
    #[command(subcommand, after_help = "Example:\n  phasetree nn bench model.onnx --batch 16")]
    Nn(nn::NnCommand),
    /// Show each worker's CPU, the combining tree, and where each setting came from
    Topology(topology::TopologyArguments),
    /// Measure and save this machine's best settings, or predict another machine's
    Tune(tune::TuneArguments),
    /// Print the script that completes this command's arguments in a shell
    #[command(after_help = "Example:\n  source <(phasetree completions bash)")]
    Completions {
        /// The shell to write the script for
        shell: clap_complete::Shell,
    },
}

fn run(command: Command) -> anyhow::Result<()> {
    match command {
        Command::Particles(arguments) => dynamics::particles::run(&arguments),
        Command::Nbody(arguments) => dynamics::nbody::run(&arguments),
        Command::Nn(_) if !launch::runs_unshared_job("`nn` runs in one process") => Ok(()),
        Command::Nn(command) => nn::run(command),
        Command::Topology(args) => topology::run(&args),
        Command::Tune(args) => tune::run(&args),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "phasetree", &mut script);
            output::line(String::from_utf8_lossy(&script).trim_end())
        }
    }
}

fn main() -> ExitCode {
    match run(Cli::parse().command) {
        Err(error) if !output::is_closed_pipe(&error) => {
            output::error(&error);
            let status = if error.is::<misuse::Misuse>() { 2 } else { 1 };
            ExitCode::from(if interrupt::happened() { interrupt::STATUS } else { status })
        }
        _ if interrupt::happened() => ExitCode::from(interrupt::STATUS),
        _ => ExitCode::SUCCESS,
    }
}
