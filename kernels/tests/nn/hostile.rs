//! Damaged files: no parser panics, or takes memory on a header's word.

use phasetree_kernels::nn::{Arrays, Dataset, Error, Network, Tensor};
use proptest::prelude::*;
use proptest::sample::{Index, select};
use prost::Message;

use crate::allocator::requested;
use crate::graph::Graph;
use crate::samples::{random, runtime, seeded};
use crate::{idx, npy, onnx, proto, safetensors};

type Parser = fn(&[u8]) -> Result<Option<Network>, Error>;

const NPY: Parser = |bytes| Tensor::from_npy(bytes).map(|_| None);
const NPZ: Parser = |bytes| Arrays::from_npz(bytes).map(|_| None);
const IDX: Parser = |bytes| Dataset::from_idx(bytes, &idx::file(&[2], &[0, 1])).map(|_| None);
const SAFETENSORS: Parser = |bytes| Network::from_safetensors(bytes).map(Some);
const ONNX: Parser = |bytes| Network::from_onnx(bytes).map(Some);

fn sound_files() -> [(Parser, Vec<u8>); 6] {
    let images = idx::file(&[2, 2, 3], &[7; 12]);
    let layers =
        [("0.weight", random(&[2, 3], 1)), ("0.bias", random(&[2], 2)), ("1.weight", random(&[1, 2], 3))];
    [
        (NPY, npy::file("<f8", "True", "(2, 3)", &[1; 48])),
        (NPZ, Arrays::from_iter([("x", random(&[2, 3], 1).into())]).to_npz().unwrap()),
        (IDX, idx::gzip(&images)),
        (IDX, images),
        (SAFETENSORS, safetensors::file(&layers)),
        (ONNX, onnx::convolutional().encode()),
    ]
}

/// Parses within a bound on memory, and runs any network that is small enough. Says whether it parsed.
#[track_caller]
fn parses(parser: Parser, bytes: &[u8]) -> bool {
    let before = requested();
    let result = parser(bytes);
    // The fixed part is gzip's window and tables.
    assert!(requested() - before <= (256 << 10) + 200 * bytes.len(), "took {} bytes", requested() - before);
    if let Ok(Some(network)) = &result
        && network.input_shape().iter().product::<usize>() < 10_000
    {
        let y = network.run(&runtime(1), &random(network.input_shape(), 1)).unwrap();
        assert_eq!(y.shape(), network.output_shape());
    }
    result.is_ok()
}

#[test]
fn every_truncation_is_refused() {
    for (parser, bytes) in sound_files() {
        assert!(parses(parser, &bytes));
        for len in 0..bytes.len() {
            assert!(!parses(parser, &bytes[..len]), "{len} of {} bytes", bytes.len());
        }
    }
}

#[test]
fn a_claim_beyond_the_file_is_refused_before_memory_is_taken() {
    let mut weights = Graph::new(&[0, 3]).floats("w", &random(&[3, 2], 1)).nodes("y = MatMul x w");
    weights.tensors[0].shape = vec![3, 1 << 28];
    let empty =
        Graph::new(&[0, 3]).floats("w", &random(&[0, 1 << 40], 1)).scalar("b", 0.0).nodes("y = Gemm x w b");
    let images = idx::file(&[2, 30_000, 30_000], &[0; 8]);
    let tensor = r#"{"weight":{"dtype":"F32","shape":[16384,16384],"data_offsets":[0,1073741824]}}"#;
    for (parser, bytes) in [
        (NPY, npy::file("<f4", "False", "(1000000, 784)", &[0; 8])),
        (NPY, b"\x93NUMPY\x02\x00\xff\xff\xff\xff{".to_vec()),
        (IDX, idx::gzip(&images)),
        (IDX, images),
        (SAFETENSORS, safetensors::raw_file(tensor, &[0; 8])),
        (SAFETENSORS, b"\x00\x00\x00\x05\0\0\0\0{}".to_vec()),
        (ONNX, b"\x08\x08\x3a\xff\xff\xff\xff\x07".to_vec()),
        (ONNX, weights.encode()),
        (ONNX, empty.encode()),
        (ONNX, Graph::new(&[0, 1 << 27]).scalar("g", 1.0).nodes("y = LayerNormalization x g").encode()),
    ] {
        assert!(!parses(parser, &bytes));
    }
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn damaged_bytes_never_panic(edits in prop::collection::vec((any::<Index>(), any::<u8>(), 0..4), 1..4)) {
        for (parser, mut bytes) in sound_files() {
            for &(place, byte, kind) in &edits {
                let place = place.index(bytes.len());
                match kind {
                    0 => bytes.insert(place, byte),
                    1 => drop(bytes.remove(place)),
                    2 => bytes[place] ^= 1 << (byte % 8),
                    _ => bytes[place] = byte,
                }
            }
            parses(parser, &bytes);
        }
    }

    /// Damaged bytes seldom get past the decoder, so this puts extreme numbers in a well-formed model.
    #[test]
    fn extreme_numbers_in_a_model_never_panic(
        edits in prop::collection::vec(
            (any::<Index>(), select(&[i64::MIN, -5, -2, -1, 0, 1, 2, 3, 5, 40, 1 << 31, 1 << 62, i64::MAX][..])),
            1..4,
        ),
    ) {
        let mut graph = onnx::convolutional();
        let decode = |bytes: &prost::bytes::Bytes| proto::AttributeProto::decode(bytes.clone()).unwrap();
        let mut attributes: Vec<_> = graph.nodes.iter().flat_map(|node| &node.attributes).map(decode).collect();
        let input = graph.inputs[0].kind.as_mut().and_then(|kind| kind.tensor.as_mut()?.shape.as_mut()).unwrap();
        let mut numbers: Vec<&mut i64> = input.axes.iter_mut().map(|axis| &mut axis.length).collect();
        numbers.extend(attributes.iter_mut().flat_map(|a| a.ints.iter_mut().chain([&mut a.int])));
        numbers.extend(graph.tensors.iter_mut().flat_map(|tensor| tensor.ints.iter_mut().chain(&mut tensor.shape)));
        for (place, number) in edits {
            **place.get_mut(&mut numbers) = number;
        }
        for (bytes, attribute) in graph.nodes.iter_mut().flat_map(|node| &mut node.attributes).zip(attributes) {
            *bytes = attribute.encode_to_vec().into();
        }
        parses(ONNX, &graph.encode());
    }
}
