//! The file formats. Each is parsed from bytes, and no claim in a header is trusted with memory.

mod floats;
pub(super) mod idx;
mod npy;
mod npz;
mod onnx;
pub(super) mod safetensors;

use std::fs::{self, File};
use std::io::{Read, Write};
use std::path::{Path, PathBuf};

use super::error::refuse;
use super::graph::{Graph, Unsupported};
use super::{Error, Network};
use crate::AtomicFile;

/// What a model's file holds.
pub(super) enum Contents {
    /// With what its reader found to be unsupported.
    Graph(Graph, Unsupported),
    Network(Network),
}

/// Reads an ONNX or safetensors file, and lists it with the files that hold its weights.
pub(super) fn read_model(path: &Path) -> Result<(Contents, Vec<PathBuf>), Error> {
    let graph = |encoded| {
        let (graph, unsupported, others) = onnx::parse(encoded, Some(path))?;
        Ok((Contents::Graph(graph, unsupported), [vec![path.into()], others].concat()))
    };
    if let Some(encoded) = skimmed(path) {
        return graph(encoded).map_err(|error: Error| error.at(path.display()));
    }
    let named_safetensors = path.extension().is_some_and(|extension| extension == "safetensors");
    parse_file(path, |bytes| match bytes {
        [] => refuse!("the file is empty"),
        [b'P', b'K', 3, 4, ..] => {
            refuse!("this is a zip archive, such as torch.save writes; export ONNX or safetensors instead")
        }
        _ if bytes.starts_with(b"version https://git-lfs") => {
            refuse!("this is a Git LFS pointer; fetch the model with `git lfs pull`")
        }
        _ if bytes.starts_with(npy::MAGIC) => {
            refuse!("this is a .npy array, not an ONNX or safetensors model")
        }
        _ if starts_as_safetensors(bytes) || (named_safetensors && bytes[0] != onnx::FIRST_BYTE) => {
            Ok((Contents::Network(safetensors::parse(bytes)?), vec![path.into()]))
        }
        _ => graph(bytes.to_vec().into()),
    })
}

/// Whether `bytes` have the high half of a header's length, and the start of its JSON.
fn starts_as_safetensors(bytes: &[u8]) -> bool {
    matches!(bytes, [_, _, _, _, 0, 0, 0, 0, b'{', ..])
}

/// A regular file that is plainly ONNX, less its weights. Anything else is read whole.
fn skimmed(path: &Path) -> Option<onnx::Encoded> {
    let mut start = [0; 9];
    path.is_file().then(|| File::open(path).ok())??.read_exact(&mut start).ok()?;
    let is_onnx = start[0] == onnx::FIRST_BYTE && !starts_as_safetensors(&start);
    is_onnx.then(|| onnx::skim(File::open(path).ok()?))?
}

/// Parses an ONNX model that holds all its weights.
pub(super) fn parse_onnx(bytes: &[u8]) -> Result<Contents, Error> {
    let (graph, unsupported, _) = onnx::parse(bytes.to_vec().into(), None)?;
    Ok(Contents::Graph(graph, unsupported))
}

impl Network {
    /// Parses a multilayer perceptron: tensors `NAME.weight` of shape `[outputs, inputs]` and optionally
    /// `NAME.bias`, in the numeric order of their names, with ReLU between the layers.
    ///
    /// # Errors
    /// If the file is damaged, holds any other tensor, or leaves the order of the layers in doubt.
    pub fn from_safetensors(bytes: &[u8]) -> Result<Self, Error> {
        safetensors::parse(bytes)
    }
}

/// Reads a file and parses it. Every error names the file.
pub(super) fn parse_file<T>(path: &Path, parse: impl FnOnce(&[u8]) -> Result<T, Error>) -> Result<T, Error> {
    let bytes =
        fs::read(path).map_err(|error| Error::new(format!("cannot read {}: {error}", path.display())))?;
    parse(&bytes).map_err(|error| error.at(path.display()))
}

pub(super) fn write_file(path: &Path, bytes: &[u8]) -> Result<(), Error> {
    AtomicFile::write_with(path, |file| file.write_all(bytes)).map_err(|error| Error::new(error.to_string()))
}
