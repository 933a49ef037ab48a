//! Particle files: XYZ, extended XYZ and LAMMPS data.
//!
//! No reader allocates by a count that the file claims, only by the lines that it has.

mod cell;
mod lammps;
mod xyz;

use std::collections::HashMap;
use std::io;
use std::path::Path;

use super::{Error, System};
use crate::AtomicFile;
use crate::dynamics::format::{frame, text};

const NO_PAIRS: &str = "the file has no pair coefficients; epsilon and sigma are 1 unless they are set";

/// What the caller adds to a file.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct ReadOptions {
    lengths: Option<[f64; 3]>,
    frame: Option<usize>,
}

impl ReadOptions {
    /// Gives the box these side lengths, whether or not the file has any.
    pub fn with_box(self, lengths: Option<[f64; 3]>) -> Self {
        Self { lengths, ..self }
    }

    /// Reads this frame of a trajectory, counted from 0. `None` reads the last, as ASE does.
    pub fn with_frame(self, frame: Option<usize>) -> Self {
        Self { frame, ..self }
    }
}

impl System {
    /// Reads an XYZ, extended XYZ or LAMMPS data file, whatever its name.
    ///
    /// # Errors
    /// If the file cannot be read, or as [`parse`](Self::parse).
    pub fn load(path: impl AsRef<Path>, options: &ReadOptions) -> Result<Self, Error> {
        text::read(path.as_ref(), |bytes| Self::parse(bytes, options))
    }

    /// Saves what [`write_state`](Self::write_state) writes, under a temporary name until it is whole.
    ///
    /// # Errors
    /// If the file cannot be written. An earlier file of that name is then unchanged.
    pub fn save(&self, path: impl AsRef<Path>) -> io::Result<()> {
        AtomicFile::write_with(path.as_ref(), |file| self.write_state(file))
    }

    /// Reads the contents of an XYZ, extended XYZ or LAMMPS data file.
    ///
    /// ```
    /// use phasetree_kernels::particles::{ReadOptions, System};
    /// let options = ReadOptions::default().with_box(Some([8.0; 3]));
    /// let dimer = System::parse(b"2\nargon\nAr 0 0 0\nAr 1.1D0 0 0\n", &options)?;
    /// assert_eq!(dimer.positions()[1], [1.1, 0.0, 0.0]);
    /// # Ok::<(), phasetree_kernels::particles::Error>(())
    /// ```
    ///
    /// # Errors
    /// With the line, if the text is malformed, has no box, or needs what is not supported.
    pub fn parse(bytes: &[u8], options: &ReadOptions) -> Result<Self, Error> {
        if let Some(lengths) = options.lengths {
            super::PeriodicBox::new([0.0; 3], lengths)?;
        }
        let text = text::decode(bytes)?;
        if frame::is_xyz(&text) {
            xyz::parse(&text, options)
        } else if options.frame.is_some_and(|frame| frame > 0) {
            Err(Error::invalid("only XYZ files have more than one frame"))
        } else {
            lammps::parse(&text, options)
        }
    }
}

/// The index of each id, or an error on the line of one that is repeated.
fn index_of_ids(ids: &[u64], line_of: impl Fn(usize) -> usize) -> Result<HashMap<u64, usize>, Error> {
    let mut indices = HashMap::with_capacity(ids.len());
    for (index, &id) in ids.iter().enumerate() {
        if let Some(earlier) = indices.insert(id, index) {
            return Err(Error::at(
                line_of(index),
                format!("the id {id} is also on line {}", line_of(earlier)),
            ));
        }
    }
    Ok(indices)
}
