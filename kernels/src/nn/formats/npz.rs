//! NumPy's `.npz`: a zip archive with a `.npy` file for each name.

use std::io::{Cursor, Read, Write};
use std::path::Path;

use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipArchive, ZipWriter};

use super::npy;
use crate::nn::error::refuse;
use crate::nn::{Array, Arrays, Error, memory};

impl Arrays {
    /// Reads a `.npz` file. See [`from_npz`](Self::from_npz).
    ///
    /// ```
    /// # use phasetree_kernels::nn::{Array, Arrays};
    /// # let folder = tempfile::tempdir()?;
    /// # let file = folder.path().join("in.npz");
    /// let arrays = Arrays::from_iter([("mask", Array::from_booleans([2], &[true, false])?)]);
    /// arrays.save(&file)?;
    /// assert_eq!(Arrays::load(&file)?, arrays);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// If the file cannot be read or is refused.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        super::parse_file(path.as_ref(), Self::from_npz)
    }

    /// Parses what `numpy.savez` or `numpy.savez_compressed` wrote. Each array is read as by [`Array::from_npy`].
    ///
    /// ```
    /// # use phasetree_kernels::nn::{Array, Arrays, Error};
    /// let arrays = Arrays::from_iter([("ids", Array::from_integers([2], vec![101, 102])?)]);
    /// assert_eq!(Arrays::from_npz(&arrays.to_npz()?)?, arrays);
    /// # Ok::<(), Error>(())
    /// ```
    ///
    /// # Errors
    /// If the archive is damaged, or holds anything but arrays of numbers.
    pub fn from_npz(bytes: &[u8]) -> Result<Self, Error> {
        if bytes.starts_with(npy::MAGIC) {
            refuse!("this is one .npy array; save arrays by name with numpy.savez");
        }
        if !bytes.starts_with(b"PK") {
            refuse!("this is not a .npz file; save the arrays with numpy.savez");
        }
        let mut archive = ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
        let mut arrays = Self::new();
        for index in 0..archive.len() {
            let entry = archive.by_index(index).map_err(damaged)?;
            let file = String::from_utf8_lossy(entry.name_raw()).into_owned();
            let Some(name) = file.strip_suffix(".npy") else {
                refuse!(
                    "the archive holds {file:?}, which is not a .npy array; save the arrays with numpy.savez"
                );
            };
            let array =
                unpack(entry.size(), entry).map_err(|error| error.at(format_args!("array {name:?}")))?;
            arrays.entries.push((name.into(), array));
        }
        Ok(arrays)
    }

    /// Writes a `.npz` file, whole or not at all.
    ///
    /// # Errors
    /// If the file cannot be written.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), Error> {
        super::write_file(path.as_ref(), &self.to_npz()?)
    }

    /// The bytes of a `.npz` file without compression, as `numpy.savez` writes.
    ///
    /// # Errors
    /// If a name is too long for a zip archive.
    pub fn to_npz(&self) -> Result<Vec<u8>, Error> {
        let write = || -> zip::result::ZipResult<Vec<u8>> {
            let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
            for (name, array) in self.iter() {
                let bytes = array.to_npy();
                let options = SimpleFileOptions::default().compression_method(CompressionMethod::Stored);
                archive.start_file(format!("{name}.npy"), options.large_file(bytes.len() >= 1 << 31))?;
                archive.write_all(&bytes)?;
            }
            Ok(archive.finish()?.into_inner())
        };
        write().map_err(|error| Error::new(format!("cannot make a .npz archive: {error}")))
    }
}

fn damaged(error: impl std::fmt::Display) -> Error {
    Error::new(format!("the archive is truncated or damaged: {error}"))
}

/// Memory is taken as the bytes come, and not on the archive's word.
fn unpack(claimed: u64, entry: impl Read) -> Result<Array, Error> {
    // The bytes, and the values that are made of them.
    memory::check(usize::try_from(claimed).unwrap_or(usize::MAX).saturating_mul(2))?;
    let mut bytes = Vec::new();
    // One more, so that the end is reached and the checksum compared.
    entry.take(claimed.saturating_add(1)).read_to_end(&mut bytes).map_err(damaged)?;
    Array::from_npy(&bytes)
}
