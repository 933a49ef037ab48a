//! Whatever joins a phase, and whichever kernel runs it, the values are those of the plain operators.

use phasetree_kernels::VectorPath;
use phasetree_kernels::nn::{Activation, Arrays, Convolution, Network, Pool, Session, Tensor, Window};
use phasetree_testkit::watchdog;
use proptest::prelude::*;

use crate::graph::{Graph, input};
use crate::samples::{assert_close, bits, forward, random, runtime, seeded, tensor};

/// The outputs, and the work of the phases with commas between.
fn run(graph: &Graph, inputs: &[(&str, &Tensor)], workers: usize) -> (Vec<Vec<f32>>, String) {
    let inputs = Arrays::from_iter(inputs.iter().map(|&(name, tensor)| (name, tensor.clone().into())));
    watchdog(|| {
        let mut session = Session::new(&runtime(workers), &graph.model().unwrap());
        let outputs =
            session.run(&inputs).unwrap().iter().map(|(_, array)| array.floats().unwrap().to_vec()).collect();
        (
            outputs,
            Vec::from_iter(session.phases(&inputs).unwrap().iter().map(|phase| phase.work())).join(", "),
        )
    })
}

#[test]
fn a_value_that_is_read_again_is_not_changed_by_what_follows_it() {
    let x = tensor(&[1, 2], &[1.0, -3.0]);
    let doubling =
        Graph::new(&[0, 2]).floats("w", &tensor(&[2, 2], &[2.0, 0.0, 0.0, 2.0])).ints("flat", &[-1]);
    for (nodes, outputs, expected, phases) in [
        ("m = MatMul x w; a = Add m x; y = Relu a", "y", &[[3.0, 0.0]][..], "dense + add + relu"),
        ("m = MatMul x w; r = Relu m; y = Add r x", "y", &[[3.0, -3.0]], "dense + relu, add"),
        ("m = MatMul x w; r = Relu m; y = Add r m", "y", &[[4.0, -6.0]], "dense, relu, add"),
        ("m = MatMul x w; y = Add m m", "y", &[[4.0, -12.0]], "dense, add"),
        ("m = MatMul x w; f = Reshape m flat; y = Relu f", "y m", &[[2.0, 0.0], [2.0, -6.0]], "dense, relu"),
        ("m = MatMul x w; r = Relu x; y = Add m r", "y", &[[3.0, -6.0]], "dense, relu, add"),
        ("m = MatMul x w; n = MatMul x w; r = Relu m", "r n", &[[2.0, 0.0], [2.0, -6.0]], "dense, relu"),
    ] {
        let (found, work) = run(&doubling.clone().nodes(nodes).outputs(outputs), &[("x", &x)], 1);
        assert_eq!((found, &*work), (expected.iter().map(|row| row.to_vec()).collect(), phases), "{nodes}");
    }
}

/// Attention in which `between` stands after the softmax, whose output is `p`, and gives `g`.
fn attention(shapes: [&[usize]; 4], scores: &str, between: &str) -> Graph {
    let declared = |(name, shape): (&str, &[usize])| input(name, &vec![0; shape.len()]);
    let mut inputs = Vec::from_iter(["q", "k", "v", "m"].into_iter().zip(shapes).map(declared));
    let axes =
        inputs.iter_mut().flat_map(|input| &mut input.kind.as_mut().unwrap().tensor.as_mut().unwrap().shape);
    axes.flat_map(|shape| &mut shape.axes).for_each(|axis| axis.symbol.clear());
    let graph = Graph::with_inputs(&inputs).scalar("c", 0.4).scalar("zero", 0.0).scalar("one", 1.0);
    graph.nodes(&format!("t = Transpose k perm=0,1,3,2; {scores}; p = Softmax s; {between}; y = MatMul g v"))
}

#[test]
fn attention_in_one_phase_equals_its_pieces() {
    let (q, k, v) = (random(&[2, 3, 29, 20], 1), random(&[2, 3, 70, 20], 2), random(&[2, 3, 70, 17], 3));
    for (mask, scores) in [
        (&[2, 1, 1, 70][..], "a = MatMul q t; b = Div a c; s = Add b m"),
        (&[3, 29, 70], "i = Mul q c; j = Mul c t; a = MatMul i j; b = Add m a; s = Add b m"),
        (&[29, 1], "a = MatMul q t; b = Mul a c; s = Add b m"),
        (&[70, 29], "n = Transpose m; a = MatMul q t; s = Add a n"),
    ] {
        let m = random(mask, 4);
        let (inputs, shapes) =
            ([("q", &q), ("k", &k), ("v", &v), ("m", &m)], [&q, &k, &v, &m].map(Tensor::shape));
        let (fused, work) = run(&attention(shapes, scores, "g = Identity p"), &inputs, 3);
        let (pieces, plain_work) = run(&attention(shapes, scores, "g = Mul p one"), &inputs, 3);
        assert!(
            work.contains("attention") && !work.contains("softmax") && plain_work.contains("softmax"),
            "{work}"
        );
        assert_close(&fused[0], &pieces[0], 1e-5, scores);
    }
}

#[test]
fn attention_of_shapes_that_the_phase_lacks_runs_in_pieces() {
    // All heads share their keys and values.
    let (q, k, m) = (random(&[1, 3, 4, 5], 1), random(&[1, 1, 6, 5], 2), random(&[6], 3));
    let (inputs, shapes) =
        ([("q", &q), ("k", &k), ("v", &k), ("m", &m)], [&q, &k, &k, &m].map(Tensor::shape));
    let scores = "a = MatMul q t; b = Div a c; s = Add b m";
    let (found, work) = run(&attention(shapes, scores, "g = Identity p"), &inputs, 1);
    assert_eq!(work, "matrix product, divide, add, softmax, matrix product");
    assert_eq!(found, run(&attention(shapes, scores, "g = Mul p one"), &inputs, 1).0);
}

#[test]
fn a_query_whose_keys_are_all_masked_gives_nan_unless_the_graph_says_zero() {
    let (q, m) = (random(&[1, 1, 2, 3], 1), tensor(&[2, 1], &[0.0, f32::NEG_INFINITY]));
    let (inputs, shapes) =
        ([("q", &q), ("k", &q), ("v", &q), ("m", &m)], [&q, &q, &q, &m].map(Tensor::shape));
    let outcome = |between| run(&attention(shapes, "a = MatMul q t; s = Add a m", between), &inputs, 1);
    let ((plain, _), (guarded, work)) =
        (outcome("g = Identity p"), outcome("n = IsNaN p; g = Where n zero p"));
    assert!(
        plain[0][..3].iter().all(|value| value.is_finite())
            && plain[0][3..].iter().all(|value| value.is_nan())
    );
    assert_eq!((&guarded[0], &*work), (&[&plain[0][..3], &[0.0; 3]].concat(), "attention"));
}

#[test]
fn winograds_method_agrees_with_plain_sums_at_any_cut() {
    for (channels, filters, height, width, pad) in
        [(16, 16, 12, 12, 1), (32, 80, 13, 18, 1), (128, 48, 31, 11, 0)]
    {
        let x = random(&[3, channels, height, width], 1);
        let residual = random(&[3, filters, height + 2 * pad - 2, width + 2 * pad - 2], 2);
        let declared =
            |name, tensor: &Tensor| input(name, &Vec::from_iter(tensor.shape().iter().map(|&n| n as i64)));
        let mut identity = vec![0.0; filters * filters];
        identity.iter_mut().step_by(filters + 1).for_each(|weight| *weight = 1.0);
        let graph = |operator| {
            Graph::with_inputs(&[declared("x", &x), declared("r", &residual)])
                .floats("k", &random(&[filters, channels, 3, 3], 3))
                .floats("b", &random(&[filters], 4))
                .floats("i", &tensor(&[filters, filters, 1, 1], &identity))
                .nodes(&format!("s = Conv r i; c = Conv x k b pads={pad},{pad},{pad},{pad}; a = {operator} c s; y = Relu a"))
        };
        let inputs = [("x", &x), ("r", &residual)];
        // Only `Add` makes a graph residual.
        let ((fast, work), (plain, plain_work)) =
            (run(&graph("Add"), &inputs, 1), run(&graph("Sum"), &inputs, 1));
        assert!(
            work.contains("Winograd convolution + add + relu") && !plain_work.contains("Winograd"),
            "{work}"
        );
        assert_close(&fast[0], &plain[0], 1e-3, &work);
        for workers in [2, 3, 16] {
            assert_eq!(bits(&run(&graph("Add"), &inputs, workers).0[0]), bits(&fast[0]));
        }
    }
}

#[test]
fn a_pool_in_its_convolutions_phase_keeps_nan_and_the_bits_of_a_separate_one() {
    let mut pixels = random(&[2, 2, 9, 11], 1).values().to_vec();
    // Each of the four places under a square of the pool sees one of these alone.
    [0, 3, 5 * 11, 5 * 11 + 5].into_iter().for_each(|place| pixels[place] = f32::NAN);
    for (filters, activation) in [(12, "Relu"), (16, "Identity"), (30, "Identity"), (53, "Relu")] {
        let nodes = format!("c = Conv x k; r = {activation} c; y = MaxPool r kernel_shape=2,2 strides=2,2");
        let graph = Graph::new(&[0, 2, 9, 11]).floats("k", &random(&[filters, 2, 1, 1], 2));
        let fused = graph.nodes(&nodes).load().unwrap();
        let mut built = Network::new([2, 9, 11]).unwrap();
        built
            .push(Convolution::new(random(&[filters, 2, 1, 1], 2), &[], Window::new([1, 1]), 1).unwrap())
            .unwrap();
        if activation == "Relu" {
            built.push(Activation::Relu).unwrap();
        }
        built.push(Pool::max(Window::new([2, 2]).with_stride([2, 2]))).unwrap();
        for path in VectorPath::available() {
            let [found, expected] =
                watchdog(|| [&fused, &built].map(|network| forward(network, &runtime(2), path, &pixels)));
            assert_eq!(found.iter().filter(|value| value.is_nan()).count(), 4 * filters, "{path}");
            assert_eq!(bits(&found), bits(&expected), "{filters} filters, {path}");
        }
    }
}

proptest! {
    #![proptest_config(seeded(48))]

    /// A loaded chain keeps its channels last and pools in the convolution's phase. One built by hand does neither.
    #[test]
    fn a_loaded_chain_has_the_bits_of_its_layers(
        (channels, filters) in (prop::sample::select(&[1_usize, 3, 128][..]), 12_usize..90),
        (height, width, batch) in (9_usize..24, 9_usize..24, 1_usize..4),
        (size, stride, dilation, pad) in (1_usize..4, 1_usize..3, 1_usize..3, 0_usize..3),
        (pool, workers) in (2_usize..4, prop::sample::select(&[1_usize, 2, 7][..])),
    ) {
        let (first, second) = (random(&[filters, channels, size, 2], 1), random(&[128, filters, 1, 1], 2));
        let (third, bias) = (random(&[13, 128, 3, 3], 3), random(&[filters], 4));
        let nodes = format!(
            "a = Conv x k b strides={stride},1 dilations=1,{dilation} pads={pad},0,1,{pad}; r = Relu a; \
             p = MaxPool r kernel_shape={pool},{pool} strides=2,2; c = Conv p l; d = Conv c m pads=1,1,1,1; y = Relu d"
        );
        let graph = Graph::new(&[0, channels as i64, height as i64, width as i64]);
        let loaded = graph.floats("k", &first).floats("b", &bias).floats("l", &second).floats("m", &third).nodes(&nodes).load()?;

        let window = Window::new([size, 2]).with_stride([stride, 1]).with_dilation([1, dilation]);
        let mut built = Network::new([channels, height, width])?;
        built.push(Convolution::new(first, bias.values(), window.with_padding([pad, 0], [1, pad]), 1)?)?;
        built.push(Activation::Relu)?.push(Pool::max(Window::new([pool, pool]).with_stride([2, 2])))?;
        built.push(Convolution::new(second, &[], Window::new([1, 1]), 1)?)?;
        built.push(Convolution::new(third, &[], Window::new([3, 3]).with_padding([1, 1], [1, 1]), 1)?)?;
        built.push(Activation::Relu)?;

        let (x, runtime) = (random(&[batch, channels, height, width], 5), runtime(workers));
        let [found, expected] = watchdog(|| [&loaded, &built].map(|network| forward(network, &runtime, VectorPath::best(), x.values())));
        prop_assert_eq!(bits(&found), bits(&expected));
    }
}
