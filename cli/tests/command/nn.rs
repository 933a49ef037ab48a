use std::fs;

use phasetree_kernels::nn::{Array, Arrays, Tensor};
use phasetree_testkit::reference;
use serde_json::json;

use crate::Folder;

/// A folder with the four cases of exclusive or as IDX files, and as `x.npy`.
pub fn exclusive_or() -> Folder {
    let folder = Folder::new();
    for set in ["train", "t10k"] {
        let images = b"\0\0\x08\x03\0\0\0\x04\0\0\0\x01\0\0\0\x02\0\0\0\xff\xff\0\xff\xff";
        folder.write(&format!("{set}-images-idx3-ubyte"), images);
        folder.write(&format!("{set}-labels-idx1-ubyte"), b"\0\0\x08\x01\0\0\0\x04\0\x01\x01\0");
    }
    let cases = Tensor::new([4, 2], vec![0.0, 0.0, 0.0, 1.0, 1.0, 0.0, 1.0, 1.0]).unwrap();
    cases.save(folder.path("x.npy")).unwrap();
    folder
}

const TRAIN: &str = "nn train . --hidden 40 --epochs 100 --learning-rate 0.05";

#[test]
fn a_trained_model_runs_and_benches() {
    let folder = exclusive_or();
    let report = folder.json(&format!("{TRAIN} --threads 3"));
    assert_eq!((&report["test_accuracy"], &report["steps"]), (&1.0.into(), &100.into()));
    assert!(fs::read_to_string(folder.path("trained.loss.svg")).unwrap().contains("<polyline"));
    folder.json(&format!("{TRAIN} --threads 1 --output alone.safetensors"));
    let [shared, alone] =
        ["trained.safetensors", "alone.safetensors"].map(|name| fs::read(folder.path(name)).unwrap());
    assert_eq!(shared, alone);

    let report = folder.json("nn run trained.safetensors --input x.npy --output y.npy --stats");
    assert_eq!(report["output_shape"], json!([4, 2]));
    let logits = Tensor::load(folder.path("y.npy")).unwrap();
    assert!(logits.values().chunks(2).map(|logits| logits[1] > logits[0]).eq([false, true, true, false]));

    let report = folder.json("nn bench trained.safetensors --batch 3 --threads 2");
    assert!(report["median_micros"].as_f64().unwrap() > 0.0);
    assert_eq!((&report["batch"], &report["workers"]), (&3.into(), &2.into()));
}

#[test]
#[cfg(unix)]
fn a_model_may_have_no_hidden_layer_and_go_to_a_device_without_a_plot() {
    let folder = exclusive_or();
    assert!(folder.json("nn train . --hidden none --output /dev/stderr")["plot"].is_null());
    folder.json("nn train . --hidden none");
    assert_eq!(folder.json("nn run trained.safetensors --input x.npy --output y.npy")["phases"], 1);
}

#[test]
fn bad_input_is_named_and_leaves_earlier_files_alone() {
    let folder = exclusive_or();
    folder.json(TRAIN);
    let model = fs::read(folder.path("trained.safetensors")).unwrap();
    fs::write(folder.path("cut.safetensors"), &model[..model.len() - 1]).unwrap();
    fs::write(folder.path("y.npy"), "earlier").unwrap();
    Tensor::new([1, 3], vec![0.0; 3]).unwrap().save(folder.path("wide.npy")).unwrap();

    let run = |model: &str, input: &str| format!("nn run {model} --input {input} --output y.npy");
    folder.assert_fails(
        &run("trained.safetensors", "wide.npy"),
        1,
        &["wide.npy", "layer 1", "[batch, 2]", "[1, 3]"],
    );
    folder.assert_fails(&run("cut.safetensors", "x.npy"), 1, &["cut.safetensors", "truncated"]);
    folder.assert_fails(&run("x.npy", "x.npy"), 1, &["not an ONNX or safetensors model"]);
    folder.assert_fails(&run("absent.onnx", "x.npy"), 1, &["absent.onnx"]);
    folder.assert_fails("nn bench trained.safetensors --batch 0", 2, &["--batch"]);
    folder.assert_fails("nn bench trained.safetensors --batch 99999999999999", 1, &["--batch"]);
    folder.assert_fails("nn train absent", 1, &["train-images-idx3-ubyte"]);
    folder.assert_fails("nn train . --learning-rate 0", 2, &["--learning-rate"]);
    folder.assert_fails("nn train . --learning-rate 1e30", 1, &["loss", "--learning-rate"]);
    folder.assert_fails("nn train . --epochs 1 --learning-rate 1e39", 1, &["overflowed", "--learning-rate"]);
    folder.assert_fails("nn train . --output absent/model.safetensors", 1, &["cannot write"]);
    assert_eq!(fs::read(folder.path("y.npy")).unwrap(), b"earlier");
    assert_eq!(fs::read(folder.path("trained.safetensors")).unwrap(), model);
}

#[test]
fn an_output_replaces_no_input_and_no_other_output() {
    let folder = exclusive_or();
    folder.json(TRAIN);
    fs::copy(folder.path("trained.safetensors"), folder.path("model")).unwrap();
    let contents = || Vec::from_iter(folder.names().iter().map(|name| fs::read(folder.path(name)).unwrap()));
    let before = contents();
    for (arguments, cause) in [
        ("run trained.safetensors --input x.npy --output ./x.npy", "is an input"),
        ("run model --input x.npy --output model", "is an input"),
        ("run model --input x.npy --output y --trace y", "two outputs"),
        ("bench model --trace model", "is an input"),
        ("train . --output t10k-labels-idx1-ubyte", "is an input"),
        ("train . --output a --plot ./a", "two outputs"),
    ] {
        folder.assert_fails(&format!("nn {arguments}"), 2, &[cause]);
    }
    assert_eq!(contents(), before);
}

#[test]
#[cfg(unix)]
fn an_interrupted_training_reports_and_writes_nothing() {
    use std::io::{BufRead, BufReader};
    use std::process::{Command, Stdio};

    use phasetree_testkit::watchdog;
    use serde_json::Value;

    watchdog(|| {
        let folder = exclusive_or();
        let mut command = folder.command("nn train . --epochs 4000000000 --json");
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
        assert_eq!(folder.names().len(), 5);
    });
}

#[test]
fn the_reference_digits_give_their_expected_scores() {
    let Some(data) = reference("nn") else { return };
    let folder = exclusive_or();
    for name in ["mnist_mlp.onnx", "digits.npy"] {
        fs::copy(data.join(name), folder.path(name)).unwrap();
    }
    folder.json("nn run mnist_mlp.onnx --input digits.npy --output y.npy");
    let [found, expected] =
        [folder.path("y.npy"), data.join("digits-expected.npy")].map(|path| Tensor::load(path).unwrap());
    assert_eq!(found.shape(), expected.shape());
    assert!(found.values().iter().zip(expected.values()).all(|(a, b)| (a - b).abs() < 1e-4));
}

/// A folder with a small BERT of 30 words and 40 positions, and a sentence of `ids` in `in.npz`.
fn bert(ids: &[i64]) -> Folder {
    let folder = Folder::new();
    folder.write("bert.onnx", include_bytes!("../../../kernels/tests/nn/families/bert-dynamo.onnx"));
    let (ones, zeros) = (vec![1; ids.len()], vec![0; ids.len()]);
    let inputs = [("input_ids", ids.to_vec()), ("attention_mask", ones), ("token_type_ids", zeros)];
    let inputs = inputs.map(|(name, values)| (name, Array::from_integers([1, ids.len()], values).unwrap()));
    Arrays::from_iter(inputs).save(folder.path("in.npz")).unwrap();
    folder
}

#[test]
fn a_graph_runs_on_named_arrays_and_shows_its_phases() {
    let folder = bert(&[1, 7, 2]);
    let run = folder.json("nn run bert.onnx --input in.npz --output out.npz --stats");
    assert_eq!(run["output_shapes"], json!({ "last_hidden_state": [1, 3, 24], "pooler_output": [1, 24] }));
    assert_eq!(Arrays::load(folder.path("out.npz")).unwrap().get("pooler_output").unwrap().shape(), [1, 24]);
    let timed = run["phase_list"].as_array().unwrap();
    assert!(run["phases"] == timed.len() && timed.iter().all(|phase| phase["mean_micros"].is_f64()));

    let show = folder.json("nn show bert.onnx --batch 2 --axis length=9");
    assert_eq!(
        show["inputs"][0],
        json!({ "name": "input_ids", "type": "int64", "shape": ["batch", "length"] })
    );
    let attention =
        show["phase_list"].as_array().unwrap().iter().find(|phase| phase["work"] == "attention").unwrap();
    assert_eq!((&attention["shape"], &attention["mean_micros"]), (&json!([2, 9, 2, 12]), &json!(null)));

    let bench = folder.json("nn bench bert.onnx --input in.npz");
    assert_eq!((&bench["batch"], &bench["input_shapes"]["input_ids"]), (&json!(1), &json!([1, 3])));
}

#[test]
fn a_graphs_bad_inputs_are_named_and_nothing_is_written() {
    let (folder, run) = (bert(&[1, 30, 2]), "nn run bert.onnx --input in.npz --output out.npz");
    Tensor::new([1, 3], vec![0.0; 3]).unwrap().save(folder.path("x.npy")).unwrap();
    folder.assert_fails(run, 1, &["in.npz", "id 30 at [0, 1]", "0 to 29"]);
    folder.assert_fails(&run.replace("in.npz", "x.npy"), 1, &["one array", "input_ids", "savez"]);
    folder.assert_fails(&run.replace("out.npz", "y.npy"), 1, &["pooler_output", ".npz"]);
    folder.assert_fails("nn bench bert.onnx --axis width=3", 1, &["\"width\"", "[batch, length]"]);
    folder.assert_fails("nn bench bert.onnx --axis length=41", 1, &["input_ids [1, 41]", "40"]);
    folder.assert_fails("nn bench bert.onnx --input in.npz --batch 2", 2, &["--batch"]);
    assert_eq!(folder.names().len(), 3);
}

#[test]
fn a_chain_gives_the_same_bits_through_either_format() {
    let folder = exclusive_or();
    folder.json(TRAIN);
    Arrays::from_iter([("input", Array::load(folder.path("x.npy")).unwrap())])
        .save(folder.path("x.npz"))
        .unwrap();
    folder.json("nn run trained.safetensors --input x.npy --output y.npy");
    folder.json("nn run trained.safetensors --input x.npz --output y.npz");
    let named = Arrays::load(folder.path("y.npz")).unwrap();
    assert_eq!(named.get("output"), Some(&Array::load(folder.path("y.npy")).unwrap()));
}
