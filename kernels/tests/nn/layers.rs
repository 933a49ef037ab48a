//! Each layer against its definition in double precision, on every vector path.

use std::f64::consts::{FRAC_1_SQRT_2, PI};

use phasetree_kernels::VectorPath;
use phasetree_kernels::nn::{Activation, Convolution, Dense, LayerNorm, Network, Pool, Softmax, Window};
use phasetree_testkit::watchdog;
use proptest::prelude::*;

use crate::samples::{assert_close, assert_refused, forward, network_of, random, runtime, seeded, tensor};

#[track_caller]
fn check(network: &Network, workers: usize, input: &[f32], expected: &[f64], tolerance: f64, case: &str) {
    watchdog(|| {
        let runtime = runtime(workers);
        for path in VectorPath::available() {
            assert_close(
                &forward(network, &runtime, path, input),
                expected,
                tolerance,
                &format!("{case}, {path}"),
            );
        }
    });
}

#[test]
fn dense_is_right_for_every_remainder_of_rows_columns_and_depth() {
    let small = (1..=14).map(|batch| (batch, 7, 129));
    let wide = [1, 7, 15, 16, 17, 33, 48, 64, 100].map(|outputs| (7, 129, outputs));
    for (batch, inputs, outputs) in
        small.chain(wide).chain([(1, 1, 1), (129, 129, 7), (9, 1025, 70), (1, 2100, 129)])
    {
        let (weights, bias, x) =
            (random(&[outputs, inputs], 1), random(&[outputs], 2), random(&[batch, inputs], 3));
        let mut expected = Vec::new();
        for x in x.values().chunks(inputs) {
            for (row, &bias) in weights.values().chunks(inputs).zip(bias.values()) {
                expected.push(
                    row.iter()
                        .zip(x)
                        .fold(bias.into(), |sum: f64, (&w, &x)| sum + f64::from(w) * f64::from(x)),
                );
            }
        }
        let case = format!("{batch} x {inputs} x {outputs}");
        let mut network = network_of(&[inputs], Dense::new(&weights, bias.values()).unwrap());
        check(&network, 3, x.values(), &expected, 1e-4, &case);
        network.push(Activation::Relu).unwrap();
        expected.iter_mut().for_each(|sum| *sum = sum.max(0.0));
        check(&network, 2, x.values(), &expected, 1e-4, &case);
    }
}

/// A window over an image, along one axis.
#[derive(Clone, Copy, Debug)]
struct Axis {
    len: usize,
    size: usize,
    stride: usize,
    dilation: usize,
    before: usize,
    after: usize,
}

impl Axis {
    fn plain(len: usize, size: usize, stride: usize, padding: usize) -> Self {
        Self { len, size, stride, dilation: 1, before: padding, after: padding }
    }

    fn any() -> impl Strategy<Value = Self> {
        let parts = (0..20_usize, 1..5_usize, 1..4_usize, 1..3_usize, 0..4_usize, 0..4_usize);
        parts.prop_map(|(spare, size, stride, dilation, before, after)| {
            let (before, after) = (before % size, after % size);
            Self { len: (size - 1) * dilation + 1 + spare, size, stride, dilation, before, after }
        })
    }

    /// For each position, each tap's pixel, or `None` in the padding. Taps beyond the padding are left out.
    fn positions(self, round_up: bool) -> Vec<Vec<Option<usize>>> {
        let padded = self.before + self.len + self.after;
        let last =
            (padded - (self.size - 1) * self.dilation - 1) + if round_up { self.stride - 1 } else { 0 };
        let taps = |start: usize| {
            let places =
                (0..self.size).map(|tap| start + tap * self.dilation).filter(|&place| place < padded);
            places.map(|place| place.checked_sub(self.before).filter(|&pixel| pixel < self.len)).collect()
        };
        (0..=last)
            .step_by(self.stride)
            .filter(|&start| !round_up || start < self.before + self.len)
            .map(taps)
            .collect()
    }
}

fn window([y, x]: [Axis; 2]) -> Window {
    let window = Window::new([y.size, x.size])
        .with_stride([y.stride, x.stride])
        .with_dilation([y.dilation, x.dilation]);
    window.with_padding([y.before, x.before], [y.after, x.after])
}

/// For each position, the pixels under the window.
fn patches(image: &[f32], [y, x]: [Axis; 2], round_up: bool) -> Vec<Vec<Option<f64>>> {
    let (mut patches, across) = (Vec::new(), x.positions(round_up));
    for rows in y.positions(round_up) {
        for columns in &across {
            let pixel =
                |row: Option<usize>, column: Option<usize>| Some(image[row? * x.len + column?].into());
            patches.push(
                rows.iter().flat_map(|&row| columns.iter().map(move |&column| pixel(row, column))).collect(),
            );
        }
    }
    patches
}

/// `channels` and `filters` are those of one group.
fn check_convolution(axes: [Axis; 2], [batch, groups, channels, filters]: [usize; 4], workers: usize) {
    let sample = [groups * channels, axes[0].len, axes[1].len];
    let weights = random(&[groups * filters, channels, axes[0].size, axes[1].size], 1);
    let (bias, x) = (random(&[groups * filters], 2), random(&[&[batch], &sample[..]].concat(), 3));
    let (pixels, taps) = (sample[1] * sample[2], axes[0].size * axes[1].size);
    let mut expected = Vec::new();
    for (group, images) in x.values().chunks(channels * pixels).enumerate() {
        let patches: Vec<_> = images.chunks(pixels).map(|image| patches(image, axes, false)).collect();
        for filter in (group % groups * filters..).take(filters) {
            for position in 0..patches[0].len() {
                let under = patches.iter().flat_map(|channel| &channel[position]);
                let terms = under.zip(&weights.values()[filter * channels * taps..]);
                let sum: f64 = terms.map(|(pixel, &weight)| pixel.unwrap_or(0.0) * f64::from(weight)).sum();
                expected.push(sum + f64::from(bias.values()[filter]));
            }
        }
    }
    let network =
        network_of(&sample, Convolution::new(weights, bias.values(), window(axes), groups).unwrap());
    check(&network, workers, x.values(), &expected, 1e-4, &format!("{axes:?}"));
}

fn check_pools(axes: [Axis; 2], round_up: bool) {
    let sample = [3, axes[0].len, axes[1].len];
    let x = random(&[2, 3, sample[1], sample[2]], 4);
    let images = x.values().chunks(sample[1] * sample[2]);
    let patches: Vec<_> = images.flat_map(|image| patches(image, axes, round_up)).collect();
    let window = window(axes).with_round_up(round_up);
    let pooled = |pool: Pool, expected: fn(&[f64], usize) -> f64| {
        let inside = |patch: &Vec<Option<f64>>| patch.iter().flatten().copied().collect::<Vec<_>>();
        let expected: Vec<f64> = patches.iter().map(|patch| expected(&inside(patch), patch.len())).collect();
        let case = format!("{pool:?}");
        check(&network_of(&sample, pool), 1, x.values(), &expected, 1e-5, &case);
    };
    pooled(Pool::max(window), |inside, _| inside.iter().copied().fold(f64::NEG_INFINITY, f64::max));
    pooled(Pool::average(window), |inside, _| inside.iter().sum::<f64>() / inside.len() as f64);
    pooled(Pool::average_with_padding(window), |inside, all| inside.iter().sum::<f64>() / all as f64);
}

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn convolution_is_right_for_any_window(
        axes in [Axis::any(), Axis::any()],
        counts in [1..4_usize, 1..3, 1..5, 1..30],
        workers in 1..4_usize,
    ) {
        check_convolution(axes, counts, workers);
    }

    #[test]
    fn pools_are_right_for_any_window(axes in [Axis::any(), Axis::any()], round_up: bool) {
        check_pools(axes, round_up);
    }
}

#[test]
fn convolution_is_right_across_bands_and_in_every_cut() {
    let large = [Axis::plain(129, 3, 1, 1), Axis::plain(67, 3, 2, 1)];
    check_convolution(large, [1, 1, 3, 7], 3);
    check_convolution(large, [2, 2, 1, 3], 2);
    check_convolution([Axis::plain(7, 3, 1, 1); 2], [1, 3, 129, 11], 2);
    // A window that lies wholly in the padding.
    check_convolution([Axis::plain(1, 1, 3, 2); 2], [1, 1, 1, 1], 1);
}

#[test]
fn halving_and_global_pools_are_right_at_every_width() {
    for width in [2, 7, 8, 15, 16, 129] {
        check_pools([Axis::plain(7, 2, 2, 0), Axis::plain(width, 2, 2, 0)], false);
        check_pools([Axis::plain(7, 2, 2, 0), Axis::plain(width, 2, 2, 0)], true);
        check_pools([Axis::plain(7, 7, 1, 0), Axis::plain(width, width, 1, 0)], false);
    }
}

#[test]
fn activations_are_right_from_tiny_to_huge_and_keep_nan() {
    let magnitudes = (0..4000).map(|i| i as f32 / 37.0).chain([1e-30, 1e-6, 1e-3, 1e9, f32::MAX, f32::NAN]);
    let x: Vec<f32> = magnitudes.flat_map(|x| [x, -x]).collect();
    let definition = |activation, x: f64| match activation {
        Activation::Relu => (x + x.abs()) / 2.0,
        Activation::Gelu => x / 2.0 * (1.0 + libm::erf(x * FRAC_1_SQRT_2)),
        Activation::GeluTanh => x / 2.0 * (1.0 + ((2.0 / PI).sqrt() * (x + 0.044_715 * x.powi(3))).tanh()),
        Activation::Sigmoid => 1.0 / (1.0 + (-x).exp()),
        _ => x.tanh(),
    };
    for activation in
        [Activation::Relu, Activation::Gelu, Activation::GeluTanh, Activation::Sigmoid, Activation::Tanh]
    {
        let expected: Vec<f64> = x.iter().map(|&x| definition(activation, x.into())).collect();
        check(&network_of(&[1], activation), 2, &x, &expected, 4e-7, &format!("{activation:?}"));
        let mut fused = network_of(&[1], Dense::new(&tensor(&[1, 1], &[1.0]), &[]).unwrap());
        assert_eq!(fused.push(activation).unwrap().phases(), 1);
        check(&fused, 2, &x, &expected, 4e-7, &format!("fused {activation:?}"));
    }
    let infinities = [f32::INFINITY, f32::NEG_INFINITY];
    check(&network_of(&[1], Activation::Sigmoid), 1, &infinities, &[1.0, 0.0], 0.0, "sigmoid");
    check(&network_of(&[1], Activation::Tanh), 1, &infinities, &[1.0, -1.0], 0.0, "tanh");
    check(&network_of(&[1], Activation::Tanh), 1, &[1e-6], &[1e-6], 1e-12, "tanh near zero");
}

#[test]
fn fused_activations_keep_their_order() {
    let mut network = network_of(&[1], Dense::new(&tensor(&[1, 1], &[1.0]), &[]).unwrap());
    network.push(Activation::Sigmoid).unwrap().push(Activation::Relu).unwrap();
    check(&network, 1, &[-1.0], &[1.0 / (1.0 + 1.0_f64.exp())], 1e-6, "sigmoid, then relu");
}

#[test]
fn softmax_and_layer_norm_are_right_at_awkward_widths() {
    for width in [1, 7, 16, 129] {
        // Far from zero, where a careless variance or exponential fails.
        let x: Vec<f32> = random(&[129, width], 5).values().iter().map(|x| 1000.0 + 5.0 * x).collect();
        let (scale, bias) = (random(&[width], 6), random(&[width], 7));
        let (mut softmax, mut normalised) = (Vec::new(), Vec::new());
        for row in x.chunks(width) {
            let row = || row.iter().map(|&x| f64::from(x) - 1000.0);
            let (total, mean) = (row().map(f64::exp).sum::<f64>(), row().sum::<f64>() / width as f64);
            let deviation = (row().map(|x| (x - mean).powi(2)).sum::<f64>() / width as f64 + 0.01).sqrt();
            softmax.extend(row().map(|x| x.exp() / total));
            let affine = scale.values().iter().zip(bias.values());
            normalised.extend(
                row().zip(affine).map(|(x, (&a, &b))| (x - mean) / deviation * f64::from(a) + f64::from(b)),
            );
        }
        check(&network_of(&[3, width], Softmax::new()), 3, &x, &softmax, 1e-6, "softmax");
        check(
            &network_of(&[3, width], LayerNorm::new(scale, bias, 0.01).unwrap()),
            3,
            &x,
            &normalised,
            1e-6,
            "norm",
        );
    }
}

#[test]
fn softmax_survives_extreme_logits() {
    let logits = [-2e5, -2e5, 3e38, -3e38, f32::NEG_INFINITY, 0.0];
    check(&network_of(&[2], Softmax::new()), 1, &logits, &[0.5, 0.5, 1.0, 0.0, 0.0, 1.0], 0.0, "softmax");
}

#[test]
fn nan_reaches_the_outputs_of_its_own_sample_only() {
    let (sample, three) = ([1, 18, 18], Window::new([3, 3]).with_padding([1, 1], [1, 1]));
    let mut convolution =
        network_of(&sample, Convolution::new(random(&[2, 1, 3, 3], 1), &[], three, 1).unwrap());
    convolution.push(Activation::Relu).unwrap();
    let cases = [
        (convolution, 18),
        (network_of(&sample, Pool::max(three)), 9),
        (network_of(&sample, Pool::max(Window::new([2, 2]).with_stride([2, 2]))), 1),
        (network_of(&sample, Pool::max(Window::new([18, 18]))), 1),
        (network_of(&sample, Pool::average(three)), 9),
        (network_of(&sample, Dense::new(&random(&[5, 18], 1), &[]).unwrap()), 5),
        (network_of(&sample, Softmax::new()), 18),
        (network_of(&sample, LayerNorm::new(random(&[18], 1), random(&[18], 2), 1e-5).unwrap()), 18),
    ];
    let runtime = runtime(1);
    for (network, reached) in &cases {
        for (path, pixel) in
            VectorPath::available().flat_map(|path| [38, 39, 56, 57].map(|pixel| (path, pixel)))
        {
            let mut x = random(&[2, 18, 18], 3).values().to_vec();
            x[pixel] = f32::NAN;
            let y = forward(network, &runtime, path, &x);
            let counts: Vec<usize> =
                y.chunks(y.len() / 2).map(|y| y.iter().filter(|y| y.is_nan()).count()).collect();
            assert_eq!(counts, [*reached, 0], "{network:?}");
        }
    }
}

#[test]
fn a_mismatch_names_the_layer_and_both_shapes() {
    let mut network = network_of(&[4], Dense::new(&random(&[3, 4], 1), &[]).unwrap());
    assert_refused(
        network.push(Dense::new(&random(&[2, 5], 1), &[]).unwrap()),
        &["layer 2 (dense)", "[2, 5]", "[3]"],
    );
    assert_refused(network.push(Pool::max(Window::new([2, 2]))), &["layer 2 (max pool)", "[channels", "[3]"]);
    assert_refused(network.reshape([2, 2]), &["[3]", "[2, 2]"]);
    assert_refused(
        network.run(&runtime(1), &random(&[6, 5], 1)),
        &["layer 1 (dense)", "[batch, 4]", "[6, 5]"],
    );
    assert_refused(network.run(&runtime(1), &random(&[2, 3, 4], 1)), &["[2, 3, 4]"]);
    assert_eq!((network.phases(), network.output_shape()), (1, &[3][..]));

    let mut images = Network::new([2, 4, 4]).unwrap();
    let convolution = |channels, size| {
        Convolution::new(random(&[6, channels, size, size], 1), &[], Window::new([size; 2]), 1)
    };
    assert_refused(
        images.push(convolution(3, 3).unwrap()),
        &["layer 1 (convolution)", "[6, 3, 3, 3]", "[2, 4, 4]"],
    );
    assert_refused(images.push(convolution(2, 5).unwrap()), &["[5, 5]", "[2, 4, 4]"]);
    assert_refused(images.push(Pool::max(Window::new([2, 2]).with_stride([0, 1]))), &["stride: [0, 1]"]);
    assert_refused(Dense::new(&random(&[3, 4], 1), &[0.0; 4]), &["[3, 4]", "[3]", "[4]"]);
    assert_refused(Network::new([1 << 20, 1 << 20]), &["more than"]);
}
