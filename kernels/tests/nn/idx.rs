//! IDX files.

use std::fs;
use std::io::Write;

use flate2::{Compression, write::GzEncoder};
use phasetree_kernels::nn::Dataset;
use proptest::prelude::*;

use crate::samples::{assert_refused, seeded};

pub fn file(shape: &[u32], data: &[u8]) -> Vec<u8> {
    let lengths = shape.iter().flat_map(|length| length.to_be_bytes());
    [0, 0, 8, shape.len() as u8].into_iter().chain(lengths).chain(data.iter().copied()).collect()
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

proptest! {
    #![proptest_config(seeded(50))]

    #[test]
    fn any_images_survive_a_round_trip(images in prop::collection::vec(any::<([u8; 6], u8)>(), 1..20)) {
        let (pixels, labels): (Vec<[u8; 6]>, Vec<u8>) = images.into_iter().unzip();
        let count = labels.len() as u32;
        let files = [file(&[count, 2, 3], pixels.as_flattened()), file(&[count], &labels)];
        let expected = Dataset::new(pixels.concat(), labels).unwrap();
        prop_assert_eq!(&Dataset::from_idx(&files[0], &files[1]).unwrap(), &expected);
        prop_assert_eq!(&Dataset::from_idx(&gzip(&files[0]), &gzip(&files[1])).unwrap(), &expected);
    }
}

#[test]
fn damaged_or_mismatched_files_are_refused() {
    let labels = file(&[2], &[0, 1]);
    let refused =
        |images: &[u8], phrases: &[&str]| assert_refused(Dataset::from_idx(images, &labels), phrases);
    refused(&file(&[3, 1, 1], &[0; 3]), &["[3, 1, 1]", "[2]"]);
    refused(&file(&[2, 2, 2], &[0; 7]), &["images", "truncated", "found 7"]);
    refused(&file(&[2, 2, 2], &[0; 9]), &["more than the 8 bytes"]);
    refused(&file(&[2, 0, 2], &[]), &["0 pixels"]);
    refused(&[0, 0, 0x0d, 1], &["0x0d"]);
    refused(b"<html>", &["not an IDX file"]);
    let mut bad_checksum = gzip(&file(&[2, 1, 1], &[0; 2]));
    *bad_checksum.iter_mut().nth_back(6).unwrap() ^= 1;
    refused(&bad_checksum, &["damaged"]);
}

#[test]
fn a_folder_may_mix_spellings_and_a_missing_file_is_named() {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, bytes: Vec<u8>| fs::write(folder.path().join(name), bytes).unwrap();
    write("train-images-idx3-ubyte.gz", gzip(&file(&[2, 1, 3], &[9; 6])));
    write("train-labels.idx1-ubyte", file(&[2], &[0, 4]));
    write("t10k-images-idx3-ubyte", file(&[1, 1, 2], &[9; 2]));
    assert_refused(Dataset::load(folder.path()), &["t10k-labels-idx1-ubyte", "dataset-fashion-mnist"]);
    write("t10k-labels-idx1-ubyte", file(&[1], &[0]));
    assert_refused(Dataset::load(folder.path()), &["3 pixels", "test images have 2"]);
    write("t10k-images-idx3-ubyte", file(&[1, 1, 3], &[9; 3]));
    let (train, test) = Dataset::load(folder.path()).unwrap();
    assert_eq!((train.samples(), train.features(), train.classes(), test.samples()), (2, 3, 5, 1));
}
