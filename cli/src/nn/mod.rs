//! `phasetree nn`: run, time and train neural networks.

mod bench;
mod run;
mod train;

use anyhow::Result;

/// What to do with a neural network.
#[derive(Debug, clap::Subcommand)]
pub enum Command {
    /// Run an ONNX or safetensors model on the samples in a .npy file
    #[command(after_help = "Example:\n  phasetree nn run model.onnx --input x.npy --output y.npy")]
    Run(run::Arguments),

    /// Time a model's forward pass
    #[command(after_help = "Example:\n  phasetree nn bench model.onnx --batch 16")]
    Bench(bench::Arguments),

    /// Train a dense classifier on IDX files, such as Fashion-MNIST's
    #[command(after_help = "Example:\n  phasetree nn train /usr/share/datasets/fashion-mnist")]
    Train(train::Arguments),
}

/// Carries out `command`.
pub fn run(command: Command) -> Result<()> {
    match command {
        Command::Run(arguments) => run::run(&arguments),
        Command::Bench(arguments) => bench::run(&arguments),
        Command::Train(arguments) => train::run(&arguments),
    }
}
