//! `phasetree nn`, as a user runs it.

use std::fs;
use std::process::{Command, Output};

use phasetree_kernels::nn::Tensor;
use phasetree_testkit::{reference, watchdog};
use serde_json::Value;
use tempfile::TempDir;

/// A folder to run in. It holds the four cases of exclusive or as IDX files, and as `x.npy`.
struct Folder(TempDir);

impl Folder {
    fn new() -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        for set in ["train", "t10k"] {
            let images = b"\0\0\x08\x03\0\0\0\x04\0\0\0\x01\0\0\0\x02\0\0\0\xff\xff\0\xff\xff";
            fs::write(folder.path(&format!("{set}-images-idx3-ubyte")), images).unwrap();
            fs::write(
                folder.path(&format!("{set}-labels-idx1-ubyte")),
                b"\0\0\x08\x01\0\0\0\x04\0\x01\x01\0",
            )
            .unwrap();
        }
        Tensor::new([4, 2], vec![0.0, 0.0, 0.0, 1.0, 1.0, 0.0, 1.0, 1.0])
            .unwrap()
            .save(folder.path("x.npy"))
            .unwrap();
        folder
    }

    fn path(&self, name: &str) -> std::path::PathBuf {
        self.0.path().join(name)
    }

    fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_phasetree"));
        command.current_dir(self.0.path()).arg("nn").args(arguments.split(' '));
        command
    }

    fn run(&self, arguments: &str) -> Output {
        watchdog(|| self.command(arguments).output().unwrap())
    }

    #[track_caller]
    fn json(&self, arguments: &str) -> Value {
        let output = self.run(&format!("{arguments} --json"));
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        serde_json::from_slice(&output.stdout).unwrap()
    }

    #[track_caller]
    fn assert_fails(&self, arguments: &str, status: i32, phrases: &[&str]) {
        let output = self.run(arguments);
        let message = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(status), "{message}");
        assert!(phrases.iter().all(|phrase| message.contains(phrase)), "{message}");
    }
}

const TRAIN: &str = "train . --hidden 40 --epochs 100 --learning-rate 0.05";

#[test]
fn a_trained_model_runs_and_benches() {
    let folder = Folder::new();
    let report = folder.json(&format!("{TRAIN} --threads 3"));
    assert_eq!((&report["test_accuracy"], &report["steps"]), (&1.0.into(), &100.into()));
    assert!(fs::read_to_string(folder.path("trained.loss.svg")).unwrap().contains("<polyline"));
    folder.json(&format!("{TRAIN} --threads 1 --output alone.safetensors"));
    let [shared, alone] =
        ["trained.safetensors", "alone.safetensors"].map(|name| fs::read(folder.path(name)).unwrap());
    assert_eq!(shared, alone);

    let report = folder.json("run trained.safetensors --input x.npy --output y.npy --stats");
    assert_eq!(report["output_shape"], serde_json::json!([4, 2]));
    let logits = Tensor::load(folder.path("y.npy")).unwrap();
    assert!(logits.values().chunks(2).map(|logits| logits[1] > logits[0]).eq([false, true, true, false]));

    let report = folder.json("bench trained.safetensors --batch 3 --threads 2");
    assert!(report["median_micros"].as_f64().unwrap() > 0.0);
    assert_eq!((&report["batch"], &report["workers"]), (&3.into(), &2.into()));
}

#[test]
fn bad_input_is_named_and_leaves_earlier_files_alone() {
    let folder = Folder::new();
    folder.json(TRAIN);
    let model = fs::read(folder.path("trained.safetensors")).unwrap();
    fs::write(folder.path("cut.safetensors"), &model[..model.len() - 1]).unwrap();
    fs::write(folder.path("y.npy"), "earlier").unwrap();
    Tensor::new([1, 3], vec![0.0; 3]).unwrap().save(folder.path("wide.npy")).unwrap();

    let run = |model: &str, input: &str| format!("run {model} --input {input} --output y.npy");
    folder.assert_fails(
        &run("trained.safetensors", "wide.npy"),
        1,
        &["wide.npy", "layer 1", "[batch, 2]", "[1, 3]"],
    );
    folder.assert_fails(&run("cut.safetensors", "x.npy"), 1, &["cut.safetensors", "truncated"]);
    folder.assert_fails(&run("x.npy", "x.npy"), 1, &["not an ONNX or safetensors model"]);
    folder.assert_fails(&run("absent.onnx", "x.npy"), 1, &["absent.onnx"]);
    folder.assert_fails("bench trained.safetensors --batch 0", 2, &["--batch"]);
    folder.assert_fails("bench trained.safetensors --batch 99999999999999", 1, &["--batch"]);
    folder.assert_fails("train absent", 1, &["train-images-idx3-ubyte"]);
    folder.assert_fails("train . --learning-rate 0", 2, &["--learning-rate"]);
    folder.assert_fails("train . --learning-rate 1e30", 1, &["loss", "--learning-rate"]);
    folder.assert_fails("train . --output absent/model.safetensors", 1, &["cannot write"]);
    assert_eq!(fs::read(folder.path("y.npy")).unwrap(), b"earlier");
    assert_eq!(fs::read(folder.path("trained.safetensors")).unwrap(), model);
}

#[test]
#[cfg(unix)]
fn an_interrupted_training_reports_and_writes_nothing() {
    use std::io::{BufRead, BufReader};
    use std::process::Stdio;
    watchdog(|| {
        let folder = Folder::new();
        let mut command = folder.command("train . --epochs 4000000000 --json");
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let mut notes = BufReader::new(child.stderr.take().unwrap()).lines().map(Result::unwrap);
        assert!(notes.any(|line| line.starts_with("epoch 1/")));
        assert!(
            Command::new("sh").args(["-c", &format!("kill -INT {}", child.id())]).status().unwrap().success()
        );
        assert!(notes.last().unwrap().contains("no model was written"));
        let output = child.wait_with_output().unwrap();
        assert_eq!(output.status.code(), Some(130));
        assert_eq!(serde_json::from_slice::<Value>(&output.stdout).unwrap()["model"], Value::Null);
        assert_eq!(fs::read_dir(folder.0.path()).unwrap().count(), 5);
    });
}

#[test]
fn the_reference_digits_give_their_expected_scores() {
    let Some(data) = reference("nn") else { return };
    let folder = Folder::new();
    for name in ["mnist_mlp.onnx", "digits.npy"] {
        fs::copy(data.join(name), folder.path(name)).unwrap();
    }
    folder.json("run mnist_mlp.onnx --input digits.npy --output y.npy");
    let [found, expected] =
        [folder.path("y.npy"), data.join("digits-expected.npy")].map(|path| Tensor::load(path).unwrap());
    assert_eq!(found.shape(), expected.shape());
    assert!(found.values().iter().zip(expected.values()).all(|(a, b)| (a - b).abs() < 1e-4));
}
