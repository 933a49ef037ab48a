//! Weights that lie in other files beside the model.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Component, Path, PathBuf};

use super::proto;
use crate::nn::Error;
use crate::nn::error::refuse;

/// Where a model's other files are, and those that have been read.
pub(super) struct Folder {
    path: PathBuf,
    files: RefCell<BTreeSet<PathBuf>>,
}

impl Folder {
    pub(super) fn new(path: &Path) -> Self {
        Self { path: path.into(), files: RefCell::default() }
    }

    pub(super) fn files_read(&self) -> BTreeSet<PathBuf> {
        self.files.take()
    }
}

/// The `claimed` bytes of a tensor that lies in another file, as PyTorch's newer exporter writes by default.
pub(super) fn read(
    tensor: &proto::Tensor,
    claimed: usize,
    folder: Option<&Folder>,
) -> Result<Vec<u8>, Error> {
    // Of a repeated key the last counts, as in the `onnx` package.
    let entry = |key| tensor.external.iter().rfind(|entry| entry.key == key).map(|entry| &*entry.value);
    let number = |key, default: u64| match entry(key) {
        Some(text) => text.parse().map_err(|_| Error::new(format!("the {key} {text:?} is not a number"))),
        None => Ok(default),
    };
    let location = Path::new(entry("location").unwrap_or_default());
    let Some(folder) = folder else {
        refuse!("the values are in the file {location:?}; load the model from its path");
    };
    if !location.components().all(|part| matches!(part, Component::Normal(_) | Component::CurDir)) {
        refuse!("the file {location:?} is outside the model's folder");
    }
    let (offset, length) = (number("offset", 0)?, number("length", claimed as u64)?);
    if length != claimed as u64 {
        refuse!("the shape {:?} needs {claimed} bytes, found {length}", tensor.shape);
    }
    let path = folder.path.join(location);
    folder.files.borrow_mut().insert(path.clone());
    let read = || {
        let found = path.metadata()?;
        if !found.is_file() || found.len().saturating_sub(offset) < length {
            return Err(io::Error::other(format!("it is truncated: expected {length} bytes at {offset}")));
        }
        let (mut file, mut bytes) = (File::open(&path)?, Vec::new());
        file.seek(SeekFrom::Start(offset))?;
        file.take(length).read_to_end(&mut bytes)?;
        Ok(bytes)
    };
    read().map_err(|error| Error::new(format!("cannot read its values from {}: {error}", path.display())))
}
