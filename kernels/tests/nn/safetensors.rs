//! Multilayer perceptrons in safetensors.

use phasetree_kernels::nn::{Network, Tensor};

use crate::samples::{assert_refused, random, runtime, tensor};

pub fn raw_file(header: &str, data: &[u8]) -> Vec<u8> {
    [&(header.len() as u64).to_le_bytes(), header.as_bytes(), data].concat()
}

pub fn file(tensors: &[(impl AsRef<str>, Tensor)]) -> Vec<u8> {
    let (mut entries, mut data) = (Vec::new(), Vec::new());
    for (name, tensor) in tensors {
        let (name, shape, start) = (name.as_ref(), tensor.shape(), data.len());
        data.extend(tensor.values().iter().flat_map(|value| value.to_le_bytes()));
        let span = [start, data.len()];
        entries.push(format!(r#""{name}":{{"dtype":"F32","shape":{shape:?},"data_offsets":{span:?}}}"#));
    }
    raw_file(&format!("{{{}}}", entries.join(",")), &data)
}

fn output(file: &[u8], input: &[f32]) -> Vec<f32> {
    let network = Network::from_safetensors(file).unwrap();
    network.run(&runtime(1), &tensor(&[input.len()], input)).unwrap().values().to_vec()
}

#[test]
fn layer_10_comes_after_layer_9() {
    let mut tensors = Vec::new();
    for layer in (0..12).rev() {
        tensors.push((format!("layers.{layer}.weight"), tensor(&[1, 1], &[2.0])));
        tensors.push((format!("layers.{layer}.bias"), tensor(&[1], &[layer as f32])));
    }
    assert_eq!(output(&file(&tensors), &[1.0]), [(0..12).fold(1.0, |x, layer| 2.0 * x + layer as f32)]);
}

#[test]
fn names_without_an_order_are_accepted_only_if_the_shapes_give_one() {
    let unique = [
        ("a_head.weight", tensor(&[1, 2], &[1.0, -1.0])),
        ("body.weight", tensor(&[2, 3], &[-1.0, 0.0, 0.0, 0.0, 1.0, 1.0])),
    ];
    // ReLU comes between the layers and not after the last.
    assert_eq!(output(&file(&unique), &[1.0, 2.0, 3.0]), [-5.0]);
    for names in [
        ["encoder.0.weight", "decoder.2.weight"],
        ["hidden.weight", "output.weight"],
        ["1.weight", "01.weight"],
    ] {
        let square = file(&names.map(|name| (name, random(&[2, 2], 1))));
        assert_refused(Network::from_safetensors(&square), &[names[0], names[1], "number the layers"]);
    }
}

#[test]
fn other_precisions_are_converted() {
    for (kind, data) in [("F16", &[0x00, 0x3e][..]), ("BF16", &[0xc0, 0x3f]), ("F64", &1.5_f64.to_le_bytes())]
    {
        let header =
            format!(r#"{{"weight":{{"dtype":"{kind}","shape":[1,1],"data_offsets":[0,{}]}}}}"#, data.len());
        assert_eq!(output(&raw_file(&header, data), &[2.0]), [3.0], "{kind}");
    }
}

#[test]
fn what_is_not_a_perceptron_is_refused_by_name() {
    let refused = |name: &str, shape: &[usize], phrases: &[&str]| {
        let bytes = file(&[("0.weight", random(&[3, 4], 1)), (name, random(shape, 2))]);
        assert_refused(Network::from_safetensors(&bytes), &[&[name], phrases].concat());
    };
    refused("1.weight", &[2, 5], &["layer 2 (dense)", "[2, 5]", "[3]"]);
    refused("0.bias", &[4], &["[3, 4]", "[4]"]);
    refused("1.weight", &[3], &["ONNX"]);
    refused("1.weight", &[2, 3, 3, 3], &["[2, 3, 3, 3]"]);
    refused("1.bias", &[3], &[]);
    refused("0.running_mean", &[3], &[]);
    let integers = raw_file(r#"{"weight":{"dtype":"I8","shape":[1,1],"data_offsets":[0,1]}}"#, &[1]);
    assert_refused(Network::from_safetensors(&integers), &["I8"]);
    assert_refused(Network::from_safetensors(&raw_file("{}", &[])), &["no tensors"]);
    let later = raw_file(r#"{"__metadata__":{"phasetree_format":"2"}}"#, &[]);
    assert_refused(Network::from_safetensors(&later), &["format \"2\"", "upgrade"]);
}

#[test]
fn a_model_trained_in_format_1_still_loads() {
    let network = Network::from_safetensors(include_bytes!("exclusive-or-v1.safetensors")).unwrap();
    let logits =
        network.run(&runtime(1), &tensor(&[4, 2], &[0.0, 0.0, 0.0, 1.0, 1.0, 0.0, 1.0, 1.0])).unwrap();
    let odd: Vec<bool> = logits.values().chunks(2).map(|logits| logits[1] > logits[0]).collect();
    assert_eq!(odd, [false, true, true, false]);
}
