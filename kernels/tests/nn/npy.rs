//! `.npy` files.

use phasetree_kernels::nn::Tensor;
use proptest::prelude::*;

use crate::samples::{assert_refused, bits, random, seeded, tensor};

pub fn file(kind: &str, fortran_order: &str, shape: &str, data: &[u8]) -> Vec<u8> {
    let header = format!("{{'descr': '{kind}', 'fortran_order': {fortran_order}, 'shape': {shape}, }}\n");
    [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes(), data].concat()
}

#[test]
fn every_precision_byte_order_and_layout_gives_the_same_array() {
    let expected = random(&[2, 3, 1, 4], 1);
    let by_columns: Vec<f32> =
        (0..24).map(|i| expected.values()[i % 2 * 12 + i / 2 % 3 * 4 + i / 6]).collect();
    for (order, values) in [("False", expected.values()), ("True", &by_columns)] {
        for kind in ["<f4", ">f4", "<f8", ">f8"] {
            let encode = |&value: &f32| match kind {
                "<f4" => value.to_le_bytes().to_vec(),
                ">f4" => value.to_be_bytes().to_vec(),
                "<f8" => f64::from(value).to_le_bytes().to_vec(),
                _ => f64::from(value).to_be_bytes().to_vec(),
            };
            let data: Vec<u8> = values.iter().flat_map(encode).collect();
            assert_eq!(
                Tensor::from_npy(&file(kind, order, "(2, 3, 1, 4)", &data)).unwrap(),
                expected,
                "{kind} {order}"
            );
        }
    }
}

#[test]
fn half_precision_is_exact() {
    let data = [0x3c00_u16, 0xc100, 0x0001, 0x7bff, 0xfc00, 0x7e00].map(u16::to_le_bytes).concat();
    let found = Tensor::from_npy(&file("<f2", "False", "(6,)", &data)).unwrap();
    assert_eq!(found.values()[..5], [1.0, -2.5, 1.0 / 16_777_216.0, 65504.0, f32::NEG_INFINITY]);
    assert!(found.values()[5].is_nan());
}

#[test]
fn other_writers_headers_are_read() {
    let header = br#"{"shape":(1L,1L),"fortran_order":False,"descr":"<f4"}"#;
    let bytes =
        [b"\x93NUMPY\x02\x00", &(header.len() as u32).to_le_bytes()[..], header, &2.0_f32.to_le_bytes()]
            .concat();
    assert_eq!(Tensor::from_npy(&bytes).unwrap(), tensor(&[1, 1], &[2.0]));
}

#[test]
fn what_is_not_one_array_of_floats_is_refused() {
    let refused = |bytes: &[u8], phrases: &[&str]| assert_refused(Tensor::from_npy(bytes), phrases);
    refused(&file("|u1", "False", "(1,)", &[0]), &["|u1", "astype"]);
    refused(&file("<f4", "False", "(3,)", &[0; 8]), &["truncated", "12 bytes", "found 8"]);
    refused(&file("<f4", "False", "(1,)", &[0; 8]), &["more than one array"]);
    refused(&file("<f4", "False", "(4294967296, 4294967296)", &[]), &["more than any file"]);
    refused(&file("<f4", "False", "(-1,)", &[]), &["header"]);
    refused(b"PK\x03\x04", &[".npz"]);
    refused(b"1.0,2.0\n", &["not a .npy file"]);
    assert_refused(Tensor::load("absent.npy"), &["cannot read absent.npy"]);
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn any_array_survives_a_round_trip(shape in prop::collection::vec(0..4_usize, 0..5), words: [u32; 32]) {
        let values = words.iter().cycle().take(shape.iter().product()).map(|&word| f32::from_bits(word));
        let tensor = Tensor::new(shape, values.collect()).unwrap();
        let bytes = tensor.to_npy();
        let read = Tensor::from_npy(&bytes).unwrap();
        prop_assert_eq!((read.shape(), bits(read.values())), (tensor.shape(), bits(tensor.values())));
        prop_assert_eq!((bytes.len() - 4 * tensor.values().len()) % 64, 0);
    }
}
