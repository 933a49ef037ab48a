//! `phasetree nn`: run, list, time and train neural networks.

mod bench;
mod inputs;
mod report;
mod run;
mod show;
mod train;
mod trial;

use anyhow::Result;

/// What to do with a neural network.
#[derive(Debug, clap::Subcommand)]
pub enum NnCommand {
    /// Run an ONNX or safetensors model on the arrays in a .npz or .npy file
    #[command(after_help = "Example:\n  phasetree nn run model.onnx --input in.npz --output out.npz")]
    Run(run::RunArguments),

    /// List a model's inputs, outputs and phases; with --stats, the time of each phase
    #[command(after_help = "Example:\n  phasetree nn show model.onnx --axis sequence_length=128 --stats")]
    Show(trial::TrialArguments),

    /// Time a model's forward pass
    #[command(after_help = "Example:\n  phasetree nn bench model.onnx --batch 16")]
    Bench(trial::TrialArguments),

    /// Train a dense classifier on IDX files, such as Fashion-MNIST's
    #[command(after_help = "Example:\n  phasetree nn train /usr/share/datasets/fashion-mnist")]
    Train(train::TrainArguments),
}

/// Carries out `command`.
pub fn run(command: NnCommand) -> Result<()> {
    match command {
        NnCommand::Run(arguments) => run::run(&arguments),
        NnCommand::Show(arguments) => show::run(&arguments),
        NnCommand::Bench(arguments) => bench::run(&arguments),
        NnCommand::Train(arguments) => train::run(&arguments),
    }
}
