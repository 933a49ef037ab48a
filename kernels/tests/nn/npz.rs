//! `.npz` files, and `.npy` files of other types than floats.

use std::io::{Cursor, Write};

use phasetree_kernels::nn::{Array, Arrays, ElementType};
use zip::ZipWriter;
use zip::write::SimpleFileOptions;

use crate::npy::file;
use crate::samples::{assert_refused, random};

fn compressed(entries: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in entries {
        let options = SimpleFileOptions::default().compression_method(zip::CompressionMethod::Deflated);
        archive.start_file(*name, options.large_file(true)).unwrap();
        archive.write_all(bytes).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

#[test]
fn integers_of_every_width_and_order_keep_their_values() {
    let cases: [(&str, &[u8], [i64; 2]); 6] = [
        ("|i1", &[0xff, 2], [-1, 2]),
        ("|u1", &[0xff, 2], [255, 2]),
        (">i2", &[0xff, 0xfe, 1, 0], [-2, 256]),
        ("<i4", &[0xfe, 0xff, 0xff, 0xff, 0, 1, 0, 0], [-2, 256]),
        ("<u4", &[0xfe, 0xff, 0xff, 0xff, 0, 1, 0, 0], [(1 << 32) - 2, 256]),
        ("|b1", &[0, 7], [0, 1]),
    ];
    for (kind, data, expected) in cases {
        let array = Array::from_npy(&file(kind, "False", "(2,)", data)).unwrap();
        assert_eq!(array.integers(), Some(&expected[..]), "{kind}");
        assert_eq!(array.element_type() == ElementType::Int32, kind == "<i4");
        assert_eq!(Array::from_npy(&array.to_npy()).unwrap(), array);
    }
    let by_columns = Array::from_npy(&file("|u1", "True", "(2, 3)", &[1, 4, 2, 5, 3, 6])).unwrap();
    assert_eq!(by_columns.integers(), Some(&[1, 2, 3, 4, 5, 6][..]));
    assert_refused(Array::from_npy(&file("<u8", "False", "()", &[0xff; 8])), &["does not fit int64"]);
    assert_refused(Array::from_npy(&file("<U2", "False", "()", &[0; 8])), &["<U2", "integers"]);
}

#[test]
fn an_archive_keeps_names_types_and_order_with_or_without_compression() {
    let arrays = Arrays::from_iter([
        ("z/ü:0", random(&[2, 3], 1).into()),
        ("ids", Array::from_integers([], vec![i64::MIN]).unwrap()),
        ("none", Array::from_booleans([0, 4], &[]).unwrap()),
    ]);
    assert_eq!(Arrays::from_npz(&arrays.to_npz().unwrap()).unwrap(), arrays);
    let files = Vec::from_iter(arrays.iter().map(|(name, array)| (format!("{name}.npy"), array.to_npy())));
    let entries = Vec::from_iter(files.iter().map(|(name, bytes)| (&**name, &**bytes)));
    assert_eq!(Arrays::from_npz(&compressed(&entries)).unwrap(), arrays);
}

#[test]
fn what_is_not_an_archive_of_arrays_is_refused_by_its_cause() {
    let array = random(&[40], 1).to_npy();
    assert_refused(Arrays::from_npz(&array), &["one .npy array"]);
    assert_refused(Arrays::from_npz(b"1,2,3"), &["not a .npz"]);
    assert_refused(Arrays::from_npz(&compressed(&[("data.pkl", b"")])), &["data.pkl"]);
    assert_refused(Arrays::from_npz(&compressed(&[("x.npy", &array[..200])])), &["array \"x\"", "truncated"]);
    let mut flipped = Arrays::from_iter([("x", random(&[40], 1).into())]).to_npz().unwrap();
    flipped[200] ^= 1;
    assert_refused(Arrays::from_npz(&flipped), &["array \"x\"", "damaged"]);
}
