//! Checks that need the gradients and moments, which are private.

use phasetree::Runtime;
use phasetree_testkit::watchdog;

use super::Dataset;
use super::adam::{Adam, MEAN_DECAY};
use super::passes::Perceptron;
use super::random::Random;
use crate::VectorPath;

/// The mean cross-entropy, in plain double precision. A layer is its weights and then its bias.
fn plain_loss(layers: &[Vec<f64>], data: &Dataset, samples: &[usize]) -> f64 {
    let loss = |&sample: &usize| {
        let mut values: Vec<f64> = data.image(sample).iter().map(|&pixel| f64::from(pixel) / 255.0).collect();
        for (index, layer) in layers.iter().enumerate() {
            let (weights, bias) = layer.split_at(layer.len() / (values.len() + 1) * values.len());
            let floor = if index + 1 < layers.len() { 0.0 } else { f64::NEG_INFINITY };
            let unit =
                |(row, bias): (&[f64], &f64)| row.iter().zip(&values).fold(*bias, |sum, (w, x)| sum + w * x);
            values = weights.chunks(values.len()).zip(bias).map(|pair| unit(pair).max(floor)).collect();
        }
        values.iter().map(|logit| logit.exp()).sum::<f64>().ln() - values[data.label(sample)]
    };
    samples.iter().map(loss).sum::<f64>() / samples.len() as f64
}

#[test]
fn every_gradient_agrees_with_finite_differences() {
    watchdog(|| {
        let runtime = Runtime::builder().threads(3).build().unwrap();
        let pixels = (0..40 * 19_u32).map(|i| (i * i / 7) as u8).collect();
        let data = Dataset::new(pixels, (0..40).map(|i| i % 3).collect()).unwrap();
        // Two tiles of samples and of units, and a batch smaller than the model was made for.
        let samples: Vec<usize> = (3..40).rev().collect();
        for path in VectorPath::available() {
            let mut random = Random::new(1);
            let mut model = Perceptron::new(&runtime, &[19, 35, 7, 3], 40, &mut random).unwrap();
            model.path = path;
            model.layers.iter_mut().for_each(|layer| layer.bias[0].fill_with(|| 0.1 * random.signed_unit()));
            let read = |model: &Perceptron, which: usize| -> Vec<Vec<f64>> {
                let layers = model
                    .layers
                    .iter()
                    .map(|layer| [layer.weights[which].values(), &layer.bias[which]].concat());
                layers.map(|values| values.into_iter().map(f64::from).collect()).collect()
            };
            let mut layers = read(&model, 0);

            let loss = model.forward(&data, &samples);
            assert!((loss - plain_loss(&layers, &data, &samples)).abs() < 1e-5);
            let mut adam = Adam::new();
            adam.advance(0.1);
            model.backward(&adam);

            // After one step, Adam's first moment is a known share of the gradient.
            for (layer, means) in read(&model, 1).iter().enumerate() {
                for (index, mean) in means.iter().enumerate() {
                    const STEP: f64 = 1e-7;
                    let mut moved = |by: f64| {
                        layers[layer][index] += by;
                        let loss = plain_loss(&layers, &data, &samples);
                        layers[layer][index] -= by;
                        loss
                    };
                    let expected = (moved(STEP) - moved(-STEP)) / (2.0 * STEP);
                    let found = mean / f64::from(1.0 - MEAN_DECAY);
                    assert!(
                        (found - expected).abs() < 1e-6,
                        "{path}, {layer}/{index}: {found} for {expected}"
                    );
                }
            }
        }
    });
}

#[test]
fn adam_follows_its_definition() {
    let mut adam = Adam::new();
    let (mut weight, mut mean, mut square) = (1.0, 0.0, 0.0);
    let (mut expected, mut m, mut v) = (1.0, 0.0, 0.0);
    for (step, gradient) in (1..).zip([0.5, -2.0, 0.0, 1e-3, 4.0]) {
        adam.advance(0.1);
        adam.update(&mut weight, &mut mean, &mut square, gradient as f32);
        (m, v) = (0.9 * m + 0.1 * gradient, 0.999 * v + 0.001 * gradient * gradient);
        expected -= 0.1 * m / (1.0 - 0.9_f64.powi(step)) / ((v / (1.0 - 0.999_f64.powi(step))).sqrt() + 1e-8);
        assert!((f64::from(weight) - expected).abs() < 1e-6, "step {step}: {weight} for {expected}");
    }
}
