//! Values that lie in a file: the model's own, or another in its folder.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Component, Path, PathBuf};

use super::proto;
use crate::nn::Error;
use crate::nn::error::refuse;

/// Some bytes of a file.
pub(super) struct Span {
    path: PathBuf,
    bytes: Range<u64>,
}

impl Span {
    pub(super) fn new(path: PathBuf, bytes: Range<u64>) -> Self {
        Self { path, bytes }
    }

    pub(super) fn len(&self) -> u64 {
        self.bytes.end - self.bytes.start
    }

    pub(super) fn read(&self, target: &mut [u8]) -> Result<(), Error> {
        let mut read = || {
            let mut file = File::open(&self.path)?;
            file.seek(SeekFrom::Start(self.bytes.start))?;
            file.read_exact(target)
        };
        read().map_err(|error| unreadable(&self.path, &error))
    }
}

fn unreadable(path: &Path, error: &io::Error) -> Error {
    Error::new(format!("cannot read its values from {}: {error}", path.display()))
}

/// Where a model's other files are, if it came from a file, and those that it has named.
pub(super) struct Files {
    folder: Option<PathBuf>,
    named: BTreeSet<PathBuf>,
}

impl Files {
    pub(super) fn beside(model: Option<&Path>) -> Self {
        Self { folder: model.and_then(Path::parent).map(Path::to_owned), named: BTreeSet::new() }
    }

    pub(super) fn into_paths(self) -> Vec<PathBuf> {
        self.named.into_iter().collect()
    }

    /// The values of a tensor that lies in another file, as PyTorch's newer exporter writes by default. Unless it
    /// says otherwise, they have the `claimed` bytes.
    pub(super) fn locate(&mut self, tensor: &proto::TensorProto, claimed: usize) -> Result<Span, Error> {
        // Of a repeated key the last counts, as in the `onnx` package.
        let entry = |key| tensor.external.iter().rfind(|entry| entry.key == key).map(|entry| &*entry.value);
        let number = |key, default: u64| match entry(key) {
            Some(text) => text.parse().map_err(|_| Error::new(format!("the {key} {text:?} is not a number"))),
            None => Ok(default),
        };
        let location = Path::new(entry("location").unwrap_or_default());
        let Some(folder) = &self.folder else {
            refuse!("the values are in the file {location:?}; load the model from its path");
        };
        if !location.components().all(|part| matches!(part, Component::Normal(_) | Component::CurDir)) {
            refuse!("the file {location:?} is outside the model's folder");
        }
        let (offset, length) = (number("offset", 0)?, number("length", claimed as u64)?);
        let path = folder.join(location);
        let found = path.metadata().map_err(|error| unreadable(&path, &error))?;
        if !found.is_file() || offset.checked_add(length).is_none_or(|end| end > found.len()) {
            let cause = io::Error::other(format!("it is truncated: expected {length} bytes at {offset}"));
            return Err(unreadable(&path, &cause));
        }
        self.named.insert(path.clone());
        Ok(Span::new(path, offset..offset + length))
    }
}
