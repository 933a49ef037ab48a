//! Whole forward passes: the same bits, no allocation, and layers of the user's own.

use phasetree_kernels::VectorPath;
use phasetree_kernels::nn::{
    Activation, Block, Context, Convolution, Cut, Dense, Error, Layer, LayerNorm, Network, Pool, Runner,
    Softmax, Tensor, Window,
};
use phasetree_testkit::{reference, watchdog};

use crate::allocator::requested_by_workers;
use crate::samples::{assert_close, assert_refused, bits, forward, network_of, random, runtime};

const SAMPLE: [usize; 3] = [3, 29, 31];
const SAMPLE_LEN: usize = 3 * 29 * 31;

/// Every kind of layer, each large enough to be shared.
fn every_layer() -> Result<Network, Error> {
    let three = Window::new([3, 3]).with_padding([1, 1], [1, 1]);
    let mut network = Network::new(SAMPLE)?;
    network.push(Activation::Tanh)?;
    network.push(Convolution::new(random(&[9, 3, 3, 3], 1), random(&[9], 2).values(), three, 1)?)?;
    network.push(Activation::Gelu)?.push(Pool::max(Window::new([2, 2]).with_stride([2, 2])))?;
    network.push(Convolution::new(random(&[33, 9, 3, 3], 3), &[], three.with_stride([2, 2]), 1)?)?;
    network.push(Activation::Relu)?.push(Pool::average(three))?.flatten();
    network.push(Dense::new(&random(&[129, 33 * 7 * 8], 4), random(&[129], 5).values())?)?;
    network.push(LayerNorm::new(random(&[129], 6), random(&[129], 7), 1e-5)?)?.push(Activation::Sigmoid)?;
    network.push(Dense::new(&random(&[17, 129], 8), &[])?)?.push(Softmax::new())?;
    Ok(network)
}

#[test]
fn no_worker_count_batch_or_fused_vector_path_changes_a_bit() {
    watchdog(|| {
        let (network, x) = (every_layer().unwrap(), random(&[37, SAMPLE_LEN], 9));
        let runtimes = [1, 2, 3, 7].map(runtime);
        let widest = forward(&network, &runtimes[0], VectorPath::best(), x.values());
        assert!(widest.iter().all(|&probability| probability > 0.0 && probability < 1.0));
        for path in VectorPath::available() {
            let expected = forward(&network, &runtimes[0], path, x.values());
            assert_close(&expected, &widest, 1e-4, path.name());
            assert!(path.name() == "portable" || bits(&expected) == bits(&widest), "{path}");
            for runtime in &runtimes {
                let mut runner = Runner::new(runtime, &network).unwrap().with_vector_path(path);
                for batch in [1, 37, 2, 7] {
                    let found = runner.forward(&x.values()[..batch * SAMPLE_LEN]).unwrap();
                    assert_eq!(
                        bits(found),
                        bits(&expected[..batch * 17]),
                        "{path}, {runtime:?}, batch {batch}"
                    );
                }
            }
        }
    });
}

#[test]
fn a_warm_pass_allocates_nothing() {
    watchdog(|| {
        let (network, x, runtime) = (every_layer().unwrap(), random(&[16, SAMPLE_LEN], 9), runtime(3));
        let mut runner = Runner::new(&runtime, &network).unwrap();
        assert!(requested_by_workers(&runtime, || runner.forward(x.values()).map(drop).unwrap()) > 0);
        let passes = || {
            for batch in [16, 1, 5, 16] {
                runner.forward(&x.values()[..batch * SAMPLE_LEN]).unwrap();
            }
        };
        assert_eq!(requested_by_workers(&runtime, passes), 0);
    });
}

#[test]
fn a_layer_is_one_phase() {
    watchdog(|| {
        let runtime = phasetree::Runtime::builder().threads(2).statistics(true).build().unwrap();
        let network = every_layer().unwrap();
        network.run(&runtime, &random(&SAMPLE, 1)).unwrap();
        assert_eq!((network.phases(), runtime.statistics().unwrap().phases()), (9, 9));
    });
}

#[test]
fn run_takes_any_batch_or_one_sample_without_the_axis() {
    watchdog(|| {
        let (network, runtime) =
            (network_of(&[5], Dense::new(&random(&[3, 5], 1), &[]).unwrap()), runtime(2));
        let x = random(&[600, 5], 2);
        let all = network.run(&runtime, &x).unwrap();
        assert_eq!(
            all,
            Tensor::new([600, 3], forward(&network, &runtime, VectorPath::best(), x.values())).unwrap()
        );
        let one = network.run(&runtime, &random(&[5], 2)).unwrap();
        assert_eq!((one.shape(), one.values()), (&[3][..], &all.values()[..3]));
        assert_eq!(network.run(&runtime, &random(&[0, 5], 2)).unwrap().shape(), [0, 3]);
        assert_refused(
            Runner::new(&runtime, &network).unwrap().forward(&[0.0; 6]),
            &["[batch, 5]", "6 values"],
        );
        assert_eq!(Network::new([5]).unwrap().run(&runtime, &x).unwrap(), x);
    });
}

/// Writes each input minus the one before, by columns and through scratch.
#[derive(Debug)]
struct Differences;

impl Layer for Differences {
    fn name(&self) -> &'static str {
        "differences"
    }

    fn connect(&mut self, input: &[usize]) -> Result<Vec<usize>, Error> {
        if input == [11] { Ok(vec![10]) } else { Err(Error::new("expected [11]")) }
    }

    fn cut(&self, _: usize, _: usize) -> Cut {
        Cut::columns(10, 3)
    }

    fn scratch_len(&self) -> usize {
        11
    }

    fn compute(&self, input: &[f32], output: &mut Block<'_>, context: &mut Context<'_>) {
        for row in output.rows() {
            let sample = context.scratch();
            sample.copy_from_slice(&input[row * 11..][..11]);
            for (column, value) in output.columns().zip(output.row_mut(row)) {
                *value = sample[column + 1] - sample[column];
            }
        }
    }
}

#[test]
fn a_users_layer_gets_tiles_scratch_and_a_fused_activation() {
    watchdog(|| {
        let mut network = network_of(&[11], Differences);
        assert_eq!(network.push(Activation::Relu).unwrap().phases(), 1);
        let x = random(&[4, 11], 1);
        let pairs = x.values().chunks(11).flat_map(|sample| sample.windows(2));
        let expected: Vec<f32> = pairs.map(|pair| (pair[1] - pair[0]).max(0.0)).collect();
        assert_eq!(network.run(&runtime(3), &x).unwrap().values(), expected);
        assert_refused(network.push(Differences), &["layer 2 (differences): expected [11], found [10]"]);
    });
}

#[test]
fn the_reference_models_give_their_expected_results() {
    let Some(folder) = reference("nn") else { return };
    watchdog(|| {
        let [digits, expected] =
            ["digits.npy", "digits-expected.npy"].map(|name| Tensor::load(folder.join(name)).unwrap());
        let [onnx, mlp] =
            ["mnist_mlp.onnx", "mnist.safetensors"].map(|name| Network::load(folder.join(name)).unwrap());
        let picks = |scores: &[f32]| -> Vec<_> {
            scores.chunks(10).map(|row| (0..10).max_by(|&a, &b| row[a].total_cmp(&row[b]))).collect()
        };
        let runtime = runtime(2);
        for path in VectorPath::available() {
            assert_close(
                &forward(&onnx, &runtime, path, digits.values()),
                expected.values(),
                1e-4,
                path.name(),
            );
            assert_eq!(picks(&forward(&mlp, &runtime, path, digits.values())), picks(expected.values()));
        }
    });
}
