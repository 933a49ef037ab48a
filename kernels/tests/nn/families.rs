//! Small networks of each supported family, as both of PyTorch's exporters wrote them.
//!
//! `scripts/nn/export.py small` makes them, and `scripts/nn/compare.py` compares them with ONNX Runtime.

use std::fs;
use std::path::Path;

use phasetree_kernels::VectorPath;
use phasetree_kernels::nn::{Array, Arrays, Dimension, ElementType, Model, Port, Session};
use phasetree_testkit::watchdog;

use crate::allocator::requested_by_workers;
use crate::samples::{assert_close, bits, random, runtime};

fn each_model(test: impl Fn(&str, &Model)) {
    let files = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/nn/families")).unwrap();
    let paths = Vec::from_iter(files.map(|entry| entry.unwrap().path()));
    assert_eq!(paths.len(), 17);
    for path in paths {
        watchdog(|| test(path.file_stem().unwrap().to_str().unwrap(), &Model::load(&path).unwrap()));
    }
}

/// The samples of these numbers, whose dynamic axes have `length`. The last tokens of each but the first are masked.
fn samples(model: &Model, numbers: std::ops::Range<usize>, length: usize) -> Arrays {
    let array = |port: &Port| {
        let axis = |axis: &Dimension| if let Dimension::Fixed(fixed) = axis { *fixed } else { length };
        let sample = Vec::from_iter(port.shape().unwrap()[1..].iter().map(axis));
        let shape = [&[numbers.len()], &*sample].concat();
        if port.element_type() == Some(ElementType::Float32) {
            let values = numbers.clone().flat_map(|number| random(&sample, number as u64).values().to_vec());
            return Array::from_floats(shape, values.collect());
        }
        let token = |number: usize, place: usize| match port.name() {
            "input_ids" => (7 * place + 3 * number) % 30,
            "attention_mask" => usize::from(place + number < length),
            _ => place % 2,
        };
        let values =
            numbers.clone().flat_map(|number| (0..length).map(move |place| token(number, place) as i64));
        Array::from_integers(shape, values.collect())
    };
    model.inputs().map(|port| (port.name(), array(port).unwrap())).collect()
}

fn first_output(session: &mut Session, inputs: &Arrays) -> Vec<f32> {
    session.run(inputs).unwrap().iter().next().unwrap().1.floats().unwrap().to_vec()
}

#[test]
fn no_worker_count_batch_or_fused_vector_path_changes_a_bit() {
    let runtimes = [1, 2, 3, 16].map(runtime);
    each_model(|name, model| {
        let (batch, last) = (samples(model, 0..3, 37), samples(model, 2..3, 37));
        let expected = first_output(&mut Session::new(&runtimes[0], model), &batch);
        assert!(expected.iter().all(|value| value.is_finite()), "{name}");
        for runtime in &runtimes {
            let mut session = Session::new(runtime, model);
            assert_eq!(bits(&first_output(&mut session, &batch)), bits(&expected), "{name}");
            assert_eq!(
                bits(&first_output(&mut session, &last)),
                bits(&expected[expected.len() / 3 * 2..]),
                "{name}"
            );
        }
        for path in VectorPath::available() {
            let found = first_output(&mut Session::new(&runtimes[1], model).with_vector_path(path), &batch);
            assert_close(&found, &expected, 1e-4, name);
            assert!(path.name() == "portable" || bits(&found) == bits(&expected), "{name}, {path}");
        }
    });
}

#[test]
fn warm_passes_of_several_shapes_allocate_nothing() {
    let runtime = runtime(3);
    each_model(|name, model| {
        let (mut session, shapes) =
            (Session::new(&runtime, model), [samples(model, 0..1, 9), samples(model, 0..4, 33)]);
        let mut passes = || shapes.iter().for_each(|inputs| session.run(inputs).map(drop).unwrap());
        assert!(requested_by_workers(&runtime, &mut passes) > 0);
        assert_eq!(requested_by_workers(&runtime, passes), 0, "{name}");
    });
}

#[test]
fn attention_and_the_sequel_of_each_product_take_no_phase_of_their_own() {
    let runtime = phasetree::Runtime::builder().threads(2).statistics(true).build().unwrap();
    each_model(|name, model| {
        let (mut session, inputs) = (Session::new(&runtime, model), samples(model, 0..1, 16));
        let (phases, before) = (session.phases(&inputs).unwrap(), runtime.statistics().unwrap().phases());
        session.run(&inputs).unwrap();
        assert_eq!(runtime.statistics().unwrap().phases() - before, phases.len() as u64, "{name}");
        let work = Vec::from_iter(phases.iter().map(|phase| phase.work())).join(", ");
        let expected = match name.split('-').next().unwrap() {
            "resnet" => "convolution + relu, convolution + add + relu",
            "dinov2" => "dense, attention, dense, multiply",
            _ => "attention, dense + add, layer norm, dense + gelu, dense + add, layer norm",
        };
        assert!(work.contains(expected), "{name}: {work}");
        let after_attention = work.split_once("layer norm").map_or("", |(_, rest)| rest);
        assert!(!after_attention.contains("dense, dense"), "{name}: {work}");
    });
}
