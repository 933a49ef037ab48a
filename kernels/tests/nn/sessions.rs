//! What a model and a session accept, and how they refuse the rest.

use std::fs;

use phasetree_kernels::nn::{Array, Arrays, ElementType, Model, Session};
use proptest::prelude::*;
use proptest::sample::{Index, select};
use prost::Message;

use crate::graph::{Graph, typed_input};
use crate::proto;
use crate::samples::{assert_refused, random, runtime, seeded, tensor};

const FLOAT: i32 = 1;
const INT32: i32 = 6;
const INT64: i32 = 7;

/// Looks up `ids` in a table of 3 rows, and multiplies each row by its `weights`.
fn embedding() -> Graph {
    Graph::with_inputs(&[
        typed_input("ids", INT64, "batch,length"),
        typed_input("weights", FLOAT, "batch,length,1"),
    ])
    .floats("table", &tensor(&[3, 2], &[1.0, 2.0, 3.0, 4.0, 5.0, 6.0]))
    .nodes("rows = Gather table ids; y = Mul rows weights; top = ArgMax y axis=1 keepdims=0")
    .outputs("y top")
}

fn integers(shape: &[usize], values: &[i64]) -> Array {
    Array::from_integers(shape, values.to_vec()).unwrap()
}

fn sentence(ids: &[i64]) -> Arrays {
    let weights = Array::from_floats([1, ids.len(), 1], vec![2.0; ids.len()]).unwrap();
    Arrays::from_iter([("weights", weights), ("ids", integers(&[1, ids.len()], ids))])
}

fn session(graph: &Graph) -> Session {
    Session::new(&runtime(1), &graph.model().unwrap())
}

#[test]
fn a_session_takes_inputs_by_name_and_gives_each_output_its_type() {
    let mut session = session(&embedding());
    // More lengths than plans are kept, and then the first again.
    for length in (1..80).chain([1]) {
        let outputs = session.run(&sentence(&[&vec![0; length][..], &[2]].concat())).unwrap();
        let (y, top) = (outputs.get("y").unwrap(), outputs.get("top").unwrap());
        assert_eq!(
            (y.shape(), &y.floats().unwrap()[2 * length - 2..]),
            (&[1, length + 1, 2][..], &[2.0, 4.0, 10.0, 12.0][..])
        );
        assert_eq!(
            (top.element_type(), top.integers().unwrap()),
            (ElementType::Int64, &[length as i64; 2][..])
        );
    }
}

#[test]
fn a_wrong_name_type_shape_or_id_is_named_and_the_session_goes_on() {
    let mut session = session(&embedding());
    let mut refused = |name: &str, array: Array, phrases: &[&str]| {
        let mut inputs = sentence(&[0, 1]);
        inputs.insert(name, array);
        assert_refused(session.run(&inputs), phrases);
        assert!(session.run(&sentence(&[0, 1])).is_ok());
    };
    refused("mask", integers(&[1], &[1]), &["no input named \"mask\"", "ids: int64 [batch, length]"]);
    refused("ids", random(&[1, 2], 1).into(), &["input \"ids\"", "expected int64, found float32"]);
    refused(
        "weights",
        integers(&[1, 2, 1], &[1, 1]),
        &["input \"weights\"", "expected float32, found int64"],
    );
    refused("ids", integers(&[2], &[0, 1]), &["input \"ids\"", "[batch, length]", "found [2]"]);
    refused("weights", random(&[1, 2, 2], 1).into(), &["[batch, length, 1]", "[1, 2, 2]"]);
    refused("weights", random(&[1, 1, 1], 1).into(), &["1 as \"length\"", "2 in \"ids\""]);
    for id in [3, -1, i64::MAX, i64::MIN] {
        refused("ids", integers(&[1, 2], &[0, id]), &["/rows", &format!("id {id} at [0, 1]"), "0 to 2"]);
    }
    assert_refused(session.run(&Arrays::new()), &["no array is named \"ids\" or \"weights\""]);
}

#[test]
fn models_sessions_and_arrays_can_be_shared_between_threads() {
    fn shareable<T: Send + Sync + 'static>(value: T) -> T {
        value
    }
    let (mut session, inputs) = (shareable(session(&embedding())), shareable(sentence(&[1])));
    let phases = shareable(session.phases(&inputs).unwrap());
    let model = shareable(embedding().model().unwrap());
    let other = std::thread::spawn(move || Session::new(&runtime(1), &model).phases(&inputs).unwrap());
    assert_eq!(other.join().unwrap(), phases);
}

#[test]
fn integers_wrap_in_their_type_and_are_not_divided_by_zero() {
    let graph = Graph::with_inputs(&[typed_input("a", INT32, "n"), typed_input("b", INT32, "n")]);
    let mut session = session(&graph.nodes("s = Add a a; y = Div s b"));
    let mut run = |a, b| {
        session.run(&Arrays::from_iter([("a", integers(&[1], &[a])), ("b", integers(&[1], &[b]))])).cloned()
    };
    assert_eq!(run(i32::MAX.into(), 2).unwrap().get("y").unwrap().integers(), Some(&[-1][..]));
    assert_refused(run(1, 0), &["/y", "divided by zero"]);
    assert_refused(run(1 << 31, 1), &["input \"a\"", "does not fit int32"]);
}

#[test]
fn a_shape_that_is_an_input_is_planned_for_by_its_values() {
    let graph = Graph::with_inputs(&[typed_input("x", FLOAT, "6"), typed_input("to", INT64, "2")]);
    let inputs = |to: &[i64]| Arrays::from_iter([("x", random(&[6], 1).into()), ("to", integers(&[2], to))]);
    let mut direct = session(&graph.clone().nodes("y = Reshape x to"));
    for (to, expected) in [([2, 3], [2, 3]), ([-1, 2], [3, 2]), ([2, 3], [2, 3])] {
        assert_eq!(direct.run(&inputs(&to)).unwrap().get("y").unwrap().shape(), expected);
    }
    let mut computed = session(&graph.nodes("a = Abs to; y = Reshape x a"));
    assert_refused(computed.run(&inputs(&[2, 3])), &["/y", "inputs' values", "unsupported"]);
}

#[test]
fn all_that_is_unsupported_is_listed_at_once() {
    let inputs = [
        typed_input("x", FLOAT, "n"),
        typed_input("past_key_values.0.key", FLOAT, "n"),
        typed_input("h", 10, "n"),
    ];
    let nodes = "a = DynamicQuantizeLinear x; b = If a; c = Einsum b; d = Einsum c; y = Relu d slope=2";
    assert_refused(
        Graph::with_inputs(&inputs).nodes(nodes).model(),
        &[
            "6 things",
            "DynamicQuantizeLinear is unsupported, as are all quantised models",
            "If is unsupported, as is all control flow",
            "node \"/c\" (Einsum) and 1 more",
            "attribute slope of Relu",
            "input \"h\": the type float16",
            "token-by-token decoding",
        ],
    );
}

#[test]
#[cfg(target_os = "linux")]
fn shapes_that_would_exhaust_memory_are_refused_before_any_is_taken() {
    let inputs = Arrays::from_iter([("x", random(&[1], 1).into())]);
    for (side, nodes) in [
        (1 << 22, "e = Expand x to; c = CumSum e zero; y = ReduceSum c"),
        (1 << 22, "y = Expand x to"),
        (1 << 22, "e = Expand x to; m = MatMul e e; y = ReduceMax m"),
        (1 << 40, "y = Expand x to"),
    ] {
        let graph =
            Graph::with_inputs(&[typed_input("x", FLOAT, "n")]).ints("to", &[side, side]).ints("zero", &[0]);
        let mut session = session(&graph.nodes(nodes));
        let before = crate::allocator::requested();
        assert_refused(session.run(&inputs), &["no memory", "x [1]"]);
        assert!(crate::allocator::requested() - before < 1 << 20, "{nodes}");
    }
}

#[test]
fn weights_that_stay_in_the_file_until_they_are_packed_are_the_same_weights() {
    let graph = Graph::new(&[0, 40]).floats("w", &random(&[40, 1100], 1)).floats("b", &random(&[1100], 2));
    let graph = graph.floats("s", &random(&[1100], 3)).nodes("m = MatMul x w; a = Add m b; y = Mul a s");
    let (folder, bytes) = (tempfile::tempdir().unwrap(), graph.encode());
    let path = folder.path().join("model.onnx");
    fs::write(&path, &bytes).unwrap();
    let loaded = Model::load(&path).unwrap();
    fs::write(&path, &bytes[..bytes.len() / 2]).unwrap();
    let inputs = Arrays::from_iter([("x", random(&[2, 40], 4).into())]);
    assert_eq!(
        Session::new(&runtime(1), &loaded).run(&inputs).unwrap(),
        session(&graph).run(&inputs).unwrap()
    );
    assert_refused(Model::load(&path), &["model.onnx", "truncated"]);
}

/// The operators that take numbers which say where to read.
fn indexing() -> Graph {
    let lists: [(&str, &[i64]); 7] = [
        ("a", &[0, -1]),
        ("b", &[5, 0]),
        ("c", &[1, 2]),
        ("d", &[1, -1]),
        ("pads", &[0, 1, 0, 0, 1, 2]),
        ("to", &[2, 1, 2]),
        ("one", &[1]),
    ];
    let graph = lists.iter().fold(Graph::new(&[2, 3, 4]), |graph, (name, list)| graph.ints(name, list));
    graph.nodes(
        "s = Slice x a b c d; p = Pad s pads mode=reflect; t = Tile p to; g = Gather t d axis=2; u = Unsqueeze g one; \
         q = Squeeze u one; j = Concat q q axis=1; r = Transpose j perm=0,2,1; m = MatMul r j; k = Trilu m one; \
         n = GatherND k d; e = Expand n to; v = CumSum e one; w = ReduceMax v one; h = Range one one one; \
         z = Cast h to=1; f = Flatten w axis=0; l = Reshape f d; o = Unsqueeze z one; i = Transpose o; \
         y = Concat l i axis=1",
    )
}

proptest! {
    #![proptest_config(seeded(3000))]

    #[test]
    fn extreme_numbers_in_a_graph_never_panic(
        edits in prop::collection::vec(
            (any::<Index>(), select(&[i64::MIN, -1 << 44, -5, -2, -1, 0, 1, 2, 3, 5, 40, 1 << 44, 1 << 62, i64::MAX][..])),
            0..4,
        ),
    ) {
        let (mut graph, is_sound) = (indexing(), edits.is_empty());
        let decode = |bytes: &prost::bytes::Bytes| proto::AttributeProto::decode(bytes.clone()).unwrap();
        let mut attributes: Vec<_> = graph.nodes.iter().flat_map(|node| &node.attributes).map(decode).collect();
        let mut numbers: Vec<&mut i64> = graph.tensors.iter_mut().flat_map(|tensor| &mut tensor.ints).collect();
        numbers.extend(attributes.iter_mut().flat_map(|a| a.ints.iter_mut().chain([&mut a.int])));
        for (place, number) in edits {
            **place.get_mut(&mut numbers) = number;
        }
        for (bytes, attribute) in graph.nodes.iter_mut().flat_map(|node| &mut node.attributes).zip(attributes) {
            *bytes = attribute.encode_to_vec().into();
        }
        thread_local!(static RUNTIME: phasetree::Runtime = runtime(1));
        let inputs = Arrays::from_iter([("x", random(&[2, 3, 4], 1).into())]);
        let result = graph.model().and_then(|model| RUNTIME.with(|runtime| Session::new(runtime, &model).run(&inputs).map(drop)));
        prop_assert!(result.is_ok() || !is_sound, "{result:?}");
    }
}
