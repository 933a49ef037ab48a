//! What the ONNX reader accepts, and that it refuses the rest by name.

use std::fs;

use phasetree_kernels::nn::{
    Activation, Arrays, Convolution, Dense, LayerNorm, Network, Pool, Session, Softmax, Tensor, Window,
};
use prost::Message;

use crate::graph::{Graph, input};
use crate::proto;
use crate::samples::{assert_close, assert_refused, network_of, random, runtime, tensor};

#[track_caller]
fn assert_same(graph: &Graph, expected: &Network) {
    let (network, runtime) = (graph.load().unwrap(), runtime(1));
    let x = random(&[&[3], expected.input_shape()].concat(), 9);
    assert_eq!(network.run(&runtime, &x).unwrap(), expected.run(&runtime, &x).unwrap());
    assert_eq!(network.phases(), expected.phases());
}

/// Weights `w` of `[outputs, inputs]`, their transpose `t`, and a bias `b`.
fn two_by_three(shape: &[i64]) -> Graph {
    Graph::new(shape)
        .floats("w", &tensor(&[2, 3], &[1.0, 2.0, 3.0, 4.0, 5.0, 6.0]))
        .floats("t", &tensor(&[3, 2], &[1.0, 4.0, 2.0, 5.0, 3.0, 6.0]))
        .floats("b", &tensor(&[2], &[10.0, 20.0]))
}

#[test]
fn gemm_and_matmul_give_their_products() {
    for (nodes, expected) in [
        ("y = Gemm x w b transB=1", [24.0, 52.0]),
        ("y = Gemm x t b alpha=2.0 beta=-0.5 transA=0", [23.0, 54.0]),
        ("y = Gemm x t", [14.0, 32.0]),
        ("y = Gemm x t half", [14.5, 32.5]),
        ("y = Gemm x t row", [15.0, 34.0]),
        ("y = MatMul x t", [14.0, 32.0]),
        ("m = MatMul x t; y = Add m b", [24.0, 52.0]),
        ("u = Transpose w perm=1,0; m = MatMul x u; c = Identity b; y = Add c m", [24.0, 52.0]),
        ("d = Dropout x half; m = MatMul d t; y = Identity m", [14.0, 32.0]),
    ] {
        let graph = two_by_three(&[0, 3]).scalar("half", 0.5).floats("row", &tensor(&[1, 2], &[1.0, 2.0]));
        let network = graph.nodes(nodes).load().unwrap();
        let y = network.run(&runtime(1), &tensor(&[1, 3], &[1.0, 2.0, 3.0])).unwrap();
        assert_eq!((y.values(), network.phases()), (&expected[..], 1), "{nodes}");
    }
}

#[test]
fn matmul_takes_inputs_with_more_axes_or_with_no_batch() {
    let dense = || Dense::new(&tensor(&[2, 3], &[1.0, 2.0, 3.0, 4.0, 5.0, 6.0]), &[10.0, 20.0]).unwrap();
    let nodes = "m = MatMul x t; y = Add m b";
    assert_same(&two_by_three(&[0, 5, 3]).nodes(nodes), &network_of(&[5, 3], dense()));
    assert_same(&two_by_three(&[3]).nodes(nodes), &network_of(&[3], dense()));
}

#[test]
fn every_spelling_of_flatten_keeps_the_batch_free() {
    let mut flat = Network::new([2, 3, 4]).unwrap();
    flat.flatten();
    for (batch, target) in [(0, [-1, 24]), (0, [0, -1]), (1, [1, 24]), (8, [8, -1])] {
        assert_same(&Graph::new(&[batch, 2, 3, 4]).ints("to", &target).nodes("y = Reshape x to"), &flat);
    }
    for nodes in [
        "y = Flatten x",
        "y = Flatten x axis=-3",
        "s = Shape x; g = Gather s zero axis=0; n = Unsqueeze g zero; to = Concat n rest axis=0; y = Reshape x to",
        "n = Shape x start=0 end=1; r = Constant value_ints=24,; to = Concat n r axis=0; y = Reshape x to allowzero=1",
    ] {
        assert_same(&Graph::new(&[0, 2, 3, 4]).ints("zero", &[0]).ints("rest", &[-1]).nodes(nodes), &flat);
    }
}

const GELU: &str = "a = Div x root; e = Erf a; g = Add e one; m = Mul x g; y = Mul m half";
const LAYER_NORM: &str = "m = ReduceMean x axes=-1,; c = Sub x m; p = Pow c two; v = ReduceMean p axes=-1,; \
                          e = Add v half; s = Sqrt e; n = Div c s; k = Mul n scale; y = Add k bias";

fn with_numbers() -> Graph {
    let numbers = [
        ("half", 0.5),
        ("one", 1.0),
        ("two", 2.0),
        ("three", 3.0),
        ("kappa", 0.044_715),
        ("beta", 0.797_884_6),
    ];
    let graph =
        numbers.iter().fold(Graph::new(&[0, 2, 7]), |graph, &(name, value)| graph.scalar(name, value));
    graph.scalar("root", 2.0_f32.sqrt()).floats("scale", &random(&[7], 1)).floats("bias", &random(&[7], 2))
}

#[test]
fn layers_exported_in_pieces_are_put_together() {
    let graph = |nodes: &str| with_numbers().nodes(nodes);
    let gelu = network_of(&[2, 7], Activation::Gelu);
    assert_same(&graph(GELU), &gelu);
    assert_same(&graph("a = Div x root; e = Erf a; g = Add one e; h = Mul half g; y = Mul x h"), &gelu);
    assert_same(&graph("y = Gelu x"), &gelu);
    let tanh = "c = Pow x three; k = Mul kappa c; s = Add x k; u = Mul beta s; t = Tanh u; g = Add one t; \
                h = Mul half x; y = Mul h g";
    assert_same(&graph(tanh), &network_of(&[2, 7], Activation::GeluTanh));
    let norm = network_of(&[2, 7], LayerNorm::new(random(&[7], 1), random(&[7], 2), 0.5).unwrap());
    assert_same(&graph(LAYER_NORM), &norm);
    assert_same(&graph("y = LayerNormalization x scale bias epsilon=0.5"), &norm);
}

#[test]
fn pieces_that_only_resemble_a_layer_are_not_taken_for_one() {
    for nodes in [
        GELU.replace("root", "two"),
        GELU.replace("Div x root", "Div root x"),
        LAYER_NORM.replacen("axes=-1,", "axes=1,", 1),
        LAYER_NORM.replace("axes=-1,", "axes=1,"),
        format!("{GELU}; z = Relu g"),
    ] {
        let graph = with_numbers().nodes(&nodes);
        assert_refused(graph.load(), &["chain", "Model"]);
        let inputs = Arrays::from_iter([("x", random(&[3, 2, 7], 1).into())]);
        let phases = Session::new(&runtime(1), &graph.model().unwrap()).phases(&inputs).unwrap();
        assert!(phases.len() > 2, "{nodes}");
    }
}

/// Most operators in one chain.
pub fn convolutional() -> Graph {
    let graph =
        Graph::new(&[0, 2, 8, 7]).floats("k", &random(&[4, 1, 2, 3], 1)).floats("c", &random(&[4], 2));
    graph.ints("to", &[0, 2, -1]).floats("w", &random(&[4, 2], 3)).floats("g", &random(&[2], 4)).nodes(
        "a = Conv x k c group=2 strides=1,2 auto_pad=SAME_LOWER; r = Relu a; \
         m = MaxPool r kernel_shape=3,2 strides=2,1 pads=0,1,0,0 dilations=1,2 ceil_mode=1; \
         p = AveragePool m kernel_shape=2,2 pads=1,0,0,1 count_include_pad=1; q = GlobalAveragePool p; \
         s = Reshape q to; n = LayerNormalization s g g; f = Flatten n; d = Gemm f w; y = Softmax d",
    )
}

#[test]
fn window_attributes_reach_their_layers() {
    let mut expected = Network::new([2, 8, 7]).unwrap();
    let same = Window::new([2, 3]).with_stride([1, 2]).with_padding([1, 1], [0, 1]);
    let ragged = Window::new([3, 2])
        .with_stride([2, 1])
        .with_padding([0, 1], [0, 0])
        .with_dilation([1, 2])
        .with_round_up(true);
    expected
        .push(Convolution::new(random(&[4, 1, 2, 3], 1), random(&[4], 2).values(), same, 2).unwrap())
        .unwrap();
    expected.push(Activation::Relu).unwrap().push(Pool::max(ragged)).unwrap();
    expected.push(Pool::average_with_padding(Window::new([2, 2]).with_padding([1, 0], [0, 1]))).unwrap();
    let mut graph = convolutional();
    assert_eq!(graph.load().unwrap().output_shape(), [2]);
    graph.nodes.truncate(4);
    assert_same(&graph.nodes("y = Identity p"), &expected);
}

#[test]
fn softmax_follows_its_operator_set() {
    let graph = |opset| Graph { opset, ..Graph::new(&[0, 2, 3]).nodes("y = Softmax x") };
    assert_same(&graph(13), &network_of(&[2, 3], Softmax::new()));
    let mut joined = Network::new([2, 3]).unwrap();
    joined.flatten().push(Softmax::new()).unwrap().reshape([2, 3]).unwrap();
    assert_same(&graph(12), &joined);
    assert_refused(graph(6).load(), &["operator set 6"]);
}

#[test]
fn the_highest_import_of_the_operator_set_counts() {
    let encoded = Graph::new(&[1, 2, 2]).nodes("y = Softmax x").encode();
    let x = tensor(&[1, 2, 2], &[0.0, 1.0, 2.0, 3.0]);
    for imports in [
        [("", 11), ("", 13)],
        [("", 13), ("", 11)],
        [("", 6), ("ai.onnx", 13)],
        [("ai.onnx.ml", 1), ("", 13)],
    ] {
        let opsets =
            imports.map(|(domain, version)| proto::OpsetProto { domain: domain.into(), version }).to_vec();
        let model = proto::ModelProto { opsets, ..proto::ModelProto::decode(&*encoded).unwrap() };
        let y = Network::from_onnx(&model.encode_to_vec()).unwrap().run(&runtime(1), &x).unwrap();
        assert_close(y.values(), &[0.2689, 0.7311, 0.2689, 0.7311], 1e-4, &format!("{imports:?}"));
    }
}

#[test]
fn a_beta_of_zero_leaves_the_bias_unread() {
    let graph = two_by_three(&[0, 3]).floats("c", &tensor(&[2], &[f32::NAN, f32::INFINITY]));
    for beta in ["0.0", "-0.0"] {
        let network = graph.clone().nodes(&format!("y = Gemm x t c beta={beta}")).load().unwrap();
        assert_eq!(network.run(&runtime(1), &tensor(&[3], &[1.0, 2.0, 3.0])).unwrap().values(), [14.0, 32.0]);
    }
}

#[test]
fn unsupported_operators_attributes_and_shapes_are_refused_by_name() {
    let refused = |shape: &[i64], nodes: &str, phrases: &[&str]| {
        let graph =
            two_by_three(shape).ints("to", &[-1, 6]).ints("yes", &[1]).floats("k", &random(&[1, 1, 1, 1], 1));
        assert_refused(graph.nodes(nodes).load(), phrases);
    };
    refused(&[0, 3], "y = LSTM x w t", &["node \"/y\" (LSTM)", "unsupported"]);
    refused(&[0, 3], "y = com.example.Relu x", &["com.example.Relu", "unsupported"]);
    refused(&[0, 3], "y = Relu x alpha=0.1", &["Relu", "attribute alpha"]);
    refused(&[0, 3], "y = Relu x w", &["Relu", "found 2"]);
    refused(&[0, 3], "y = Gemm x t alpha=2", &["alpha", "wrong type"]);
    refused(&[0, 3], "y = Gemm x t transB=1", &["/y", "2 inputs", "[2]", ", 3]"]);
    refused(&[0, 3], "y = Gemm x t t", &["/y", "[3, 2]"]);
    refused(&[0, 3], "y = Gemm x x transB=1", &["Gemm", "chain"]);
    refused(&[3], "y = MatMul w x", &["MatMul", "chain"]);
    refused(&[0, 3], "r = Relu x; y = Add r x", &["Add", "chain"]);
    refused(&[0, 2], "r = Relu x; y = Add r b", &["Add", "chain"]);
    refused(&[1, 2], "m = MatMul x w; r = Identity m; y = Pad r pads=0,0,0,-1", &["Pad", "chain"]);
    refused(&[0, 3], "y = Softmax x axis=0", &["Softmax", "chain"]);
    refused(&[2, 3], "y = Softmax x axis=0", &["Softmax", "chain"]);
    refused(&[0, 2, 3], "y = Flatten x axis=2", &["\"y\"", "batch"]);
    refused(&[0, 3], "y = Reshape x to", &[", 3]", "[-1, 6]"]);
    refused(&[0, 3], "y = Gelu x approximate=fast", &["approximate"]);
    refused(&[0, 3], "y = Dropout x b yes", &["training_mode"]);
    refused(&[0, 1, 4], "y = Conv x k", &["Conv", "2D", "3 axes"]);
    refused(&[0, 1, 4, 4], "y = Conv x k kernel_shape=3,3", &["[1, 1, 1, 1]", "[3, 3]"]);
    refused(&[0, 1, 4, 4], "y = Conv x k pads=-1,0,0,0", &["pads"]);
    refused(&[0, 1, 4, 4], "y = Pad x pads=0,0,1,1,0,0,1,1", &["Pad"]);
    refused(&[0, 1, 0, 4], "y = Relu x", &["axis 2", "dynamic"]);
}

#[test]
fn graphs_that_are_not_one_chain_of_floats_are_refused() {
    let changed = |change: fn(&mut Graph)| {
        let mut graph = two_by_three(&[0, 3]).nodes("m = MatMul x t; y = Relu m");
        change(&mut graph);
        graph.load()
    };
    assert_eq!(changed(|graph| graph.inputs.push(input("t", &[3, 2]))).unwrap().phases(), 1);
    assert_refused(changed(|graph| graph.inputs.push(input("mask", &[3]))), &["inputs", "mask"]);
    assert_refused(changed(|graph| graph.outputs.push("m".into())), &["outputs", "\"m\""]);
    assert_refused(changed(|graph| graph.outputs[0] = "z".into()), &["output \"z\""]);
    assert_refused(changed(|graph| graph.tensors[1].kind = 10), &["tensor \"t\"", "float16"]);
    assert_refused(changed(|graph| graph.tensors[1].shape[0] = 4), &["tensor \"t\"", "32 bytes", "found 24"]);
}

#[test]
fn weights_in_another_file_are_read_from_the_models_folder_only() {
    let folder = tempfile::tempdir().unwrap();
    let inline = two_by_three(&[0, 3]).nodes("y = MatMul x t");
    fs::write(folder.path().join("weights"), [&[0; 8], &inline.tensors[1].raw[..]].concat()).unwrap();
    let graph = |location: &str, offset: &str| {
        let mut graph = inline.clone();
        let entry = |(key, value): (&str, &str)| proto::EntryProto { key: key.into(), value: value.into() };
        let external = [("offset", "0"), ("location", location), ("offset", offset), ("length", "24")]
            .map(entry)
            .to_vec();
        graph.tensors[1] =
            proto::TensorProto { raw: Default::default(), location: 1, external, ..graph.tensors[1].clone() };
        graph
    };
    let load = |graph: Graph| {
        fs::write(folder.path().join("model.onnx"), graph.encode()).unwrap();
        Network::load(folder.path().join("model.onnx"))
    };
    let y = load(graph("weights", "8")).unwrap().run(&runtime(1), &tensor(&[3], &[1.0, 2.0, 3.0])).unwrap();
    assert_eq!(y.values(), [14.0, 32.0]);
    assert_eq!(
        load(graph("weights", "8")).unwrap().files(),
        ["model.onnx", "weights"].map(|name| folder.path().join(name))
    );
    assert_refused(load(graph("weights", "9")), &["model.onnx", "weights", "truncated"]);
    assert_refused(load(graph("absent", "0")), &["cannot read", "absent"]);
    assert_refused(load(graph("../weights", "8")), &["outside"]);
    assert_refused(load(graph(folder.path().join("weights").to_str().unwrap(), "8")), &["outside"]);
    assert_refused(graph("weights", "8").load(), &["from its path"]);
}

/// One small network with random weights, as each exporter of PyTorch 2.16 wrote it, less the debugging
/// metadata. It has batch norm, depthwise convolution, both pools, `view`, layer norm, GELU and dropout. The
/// expected output is ONNX Runtime's.
#[test]
fn both_of_pytorchs_exporters_are_understood() {
    let x: Vec<f32> = (0..3 * 3 * 16 * 16).map(|index| (index * 7 % 23) as f32 / 4.0 - 2.0).collect();
    let expected = Tensor::from_npy(include_bytes!("pytorch/expected.npy")).unwrap();
    for model in [
        &include_bytes!("pytorch/torchscript-opset11.onnx")[..],
        include_bytes!("pytorch/dynamo-opset18.onnx"),
    ] {
        let y = Network::from_onnx(model).unwrap().run(&runtime(1), &tensor(&[3, 3, 16, 16], &x)).unwrap();
        assert_close(y.values(), expected.values(), 1e-6, "PyTorch");
    }
}
