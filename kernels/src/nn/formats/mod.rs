//! The file formats. Each is parsed from bytes, and no claim in a header is trusted with memory.

mod floats;
pub(super) mod idx;
mod npy;
mod onnx;
pub(super) mod safetensors;

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};

use super::error::refuse;
use super::{Error, Network};
use crate::AtomicFile;

impl Network {
    /// Reads an ONNX or safetensors file, which it tells apart by their contents. ONNX weights may be in
    /// other files in the model's folder.
    ///
    /// ```no_run
    /// # use phasetree_kernels::nn::{Network, Tensor};
    /// let network = Network::load("model.onnx")?;
    /// network.run(&phasetree::Runtime::new()?, &Tensor::load("x.npy")?)?.save("y.npy")?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// If the file cannot be read or is damaged, or if it holds anything but a chain of supported layers.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        let named_safetensors = path.extension().is_some_and(|extension| extension == "safetensors");
        let mut network = parse_file(path, |bytes| match bytes {
            [] => refuse!("the file is empty"),
            [b'P', b'K', 3, 4, ..] => {
                refuse!(
                    "this is a zip archive, such as torch.save writes; export ONNX or safetensors instead"
                )
            }
            _ if bytes.starts_with(b"version https://git-lfs") => {
                refuse!("this is a Git LFS pointer; fetch the model with `git lfs pull`")
            }
            _ if bytes.starts_with(npy::MAGIC) => {
                refuse!("this is a .npy array, not an ONNX or safetensors model")
            }
            // The high half of the header's length, and the start of its JSON.
            [_, _, _, _, 0, 0, 0, 0, b'{', ..] => Self::from_safetensors(bytes),
            _ if named_safetensors && bytes[0] != onnx::FIRST_BYTE => Self::from_safetensors(bytes),
            _ => onnx::parse(bytes, path.parent()),
        })?;
        network.files.insert(0, path.into());
        Ok(network)
    }

    /// The files that [`load`](Self::load) read: the model, and then any that hold its weights.
    pub fn files(&self) -> &[PathBuf] {
        &self.files
    }

    /// Parses an ONNX model that holds all its weights.
    ///
    /// # Errors
    /// If it is damaged, or has an operator, an attribute or a shape of graph that is not supported.
    pub fn from_onnx(bytes: &[u8]) -> Result<Self, Error> {
        onnx::parse(bytes, None)
    }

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
