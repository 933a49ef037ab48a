//! Training through the public interface. The gradients are checked beside the code.

use phasetree::Runtime;
use phasetree_kernels::VectorPath;
use phasetree_kernels::nn::{Dataset, Network, Recipe, Trainer};
use phasetree_testkit::watchdog;

use crate::allocator::requested_by_workers;
use crate::samples::{assert_refused, random, runtime};

/// Noise in which the pixels whose number ends in the label are brighter.
fn stripes(samples: usize, seed: u64) -> Dataset {
    let labels: Vec<u8> = (0..samples).map(|sample| (sample * 10 / samples) as u8).collect();
    let noise = random(&[samples, 77], seed);
    let pixel = |(index, noise): (usize, &f32)| {
        (70.0 + 70.0 * noise) as u8 + if index % 77 % 10 == usize::from(labels[index / 77]) { 100 } else { 0 }
    };
    Dataset::new(noise.values().iter().enumerate().map(pixel).collect(), labels).unwrap()
}

fn recipe() -> Recipe {
    Recipe::new().with_hidden([129, 70]).with_batch(100).with_epochs(1).with_learning_rate(0.01)
}

/// The weights and every step's loss.
fn train(runtime: &Runtime, path: VectorPath, recipe: &Recipe) -> (Vec<u8>, Vec<f64>) {
    let data = stripes(707, 1);
    let mut trainer = Trainer::new(runtime, &data, recipe).unwrap().with_vector_path(path);
    let losses = std::iter::from_fn(|| trainer.advance()).collect();
    (trainer.to_safetensors(), losses)
}

#[test]
fn an_epoch_gives_the_same_bits_at_any_worker_count_and_on_any_fused_path() {
    watchdog(|| {
        let runtimes = [1, 2, 3, 7].map(runtime);
        let widest = train(&runtimes[0], VectorPath::best(), &recipe());
        assert_eq!(widest.1.len(), 8);
        for path in VectorPath::available() {
            let alone = train(&runtimes[0], path, &recipe());
            assert!(path.name() == "portable" || alone == widest, "{path}");
            for runtime in &runtimes[1..] {
                assert!(train(runtime, path, &recipe()) == alone, "{path}, {runtime:?}");
            }
        }
        assert!(train(&runtimes[0], VectorPath::best(), &recipe().with_seed(2)) != widest);
    });
}

#[test]
fn training_learns_what_holds_in_unseen_samples_and_the_saved_file_loads() {
    watchdog(|| {
        let (runtime, data, unseen) = (runtime(2), stripes(707, 1), stripes(300, 2));
        let mut trainer = Trainer::new(&runtime, &data, &recipe().with_epochs(6)).unwrap();
        assert!(unseen.accuracy(&trainer.network().unwrap(), &runtime).unwrap() < 0.3);
        let losses: Vec<f64> = std::iter::from_fn(|| trainer.advance()).collect();
        assert!(losses[0] > 2.0 && losses[46] < 0.2, "{losses:?}");

        let folder = tempfile::tempdir().unwrap();
        trainer.save(folder.path().join("model")).unwrap();
        let loaded = Network::load(folder.path().join("model")).unwrap();
        assert!(unseen.accuracy(&loaded, &runtime).unwrap() > 0.95);
    });
}

#[test]
fn a_warm_step_allocates_nothing() {
    watchdog(|| {
        let (runtime, data) = (runtime(3), stripes(250, 1));
        let mut trainer = Trainer::new(&runtime, &data, &recipe().with_epochs(2)).unwrap();
        trainer.advance();
        assert_eq!(requested_by_workers(&runtime, || while trainer.advance().is_some() {}), 0);
    });
}

#[test]
fn an_impossible_recipe_is_refused_and_an_extreme_one_runs() {
    let (runtime, data) = (runtime(1), stripes(10, 1));
    let start = |recipe: Recipe| Trainer::new(&runtime, &data, &recipe);
    assert_refused(start(recipe().with_batch(0)), &["batch"]);
    assert_refused(start(recipe().with_hidden([4, 0])), &["[4, 0]"]);
    assert_refused(start(recipe().with_learning_rate(f64::NAN)), &["learning rate"]);
    assert_refused(start(recipe().with_hidden([usize::MAX])), &["too large"]);
    assert_eq!(start(recipe().with_epochs(0)).unwrap().advance(), None);
    assert!(start(recipe().with_hidden([]).with_batch(usize::MAX)).unwrap().advance().unwrap().is_finite());
}

#[test]
#[ignore = "needs Debian's dataset-fashion-mnist"]
fn oracle_fashion_mnist_reaches_87_percent() {
    watchdog(|| {
        let (data, unseen) = Dataset::load("/usr/share/datasets/fashion-mnist").unwrap();
        let runtime = runtime(2);
        let mut trainer = Trainer::new(&runtime, &data, &Recipe::new()).unwrap();
        while trainer.advance().is_some() {}
        let accuracy = unseen.accuracy(&trainer.network().unwrap(), &runtime).unwrap();
        assert!(accuracy >= 0.87, "{accuracy}");
    });
}
