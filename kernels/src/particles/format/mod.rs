//! Particle files: XYZ, extended XYZ and LAMMPS data.
//!
//! No reader allocates by a count that the file claims, only by the lines that it has.

mod cell;
mod header;
mod lammps;
mod options;
mod shape;
mod styles;
mod xyz;

use std::collections::HashMap;
use std::io;
use std::path::Path;

pub use self::options::ReadOptions;
use super::{Error, System, Units};
use crate::AtomicFile;
use crate::dynamics::format::text::{Line, quote};
use crate::dynamics::format::{decode, frame};

const NO_PAIRS: &str = "the file has no pair coefficients; epsilon and sigma are 1 unless they are set";

impl System {
    /// Reads an XYZ, extended XYZ or LAMMPS data file, whatever its name.
    ///
    /// ```
    /// use phasetree_kernels::particles::{ReadOptions, System};
    /// let (crystal, folder) = (System::fcc([2; 3], 0.8)?, tempfile::tempdir()?);
    /// crystal.save(folder.path().join("crystal.xyz"))?;
    /// let read = System::load(folder.path().join("crystal.xyz"), &ReadOptions::default())?;
    /// assert_eq!(read.positions(), crystal.positions());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// If the file cannot be read, or as [`parse`](Self::parse).
    pub fn load(path: impl AsRef<Path>, options: &ReadOptions) -> Result<Self, Error> {
        decode::read(path.as_ref(), |bytes| Self::parse(bytes, options))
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
    /// With the line, if the text is malformed, has no box though it needs one, or needs what is not supported.
    pub fn parse(bytes: &[u8], options: &ReadOptions) -> Result<Self, Error> {
        if let Some(lengths) = options.lengths {
            super::PeriodicBox::new([0.0; 3], lengths)?;
        }
        let decode::Decoded { text, note } = decode::decode(bytes)?;
        let mut system = if frame::is_xyz(&text) {
            xyz::parse(&text, options)
        } else if options.frame.is_some_and(|frame| frame > 0) {
            Err(Error::invalid("only XYZ files have more than one frame"))
        } else {
            lammps::parse(&text, options)
        }?;
        system.notes.extend(note);
        Ok(system)
    }
}

/// The units of a file, from the word that it has for them on `line` and from the caller's `options`.
fn resolve_units(
    line: Line<'_>,
    word: Option<&str>,
    options: &ReadOptions,
    notes: &mut Vec<String>,
) -> Result<Option<Units>, Error> {
    let Some(word) = word.map(str::to_lowercase) else { return Ok(options.units) };
    match (word.as_str(), word.parse::<Units>(), options.units) {
        (_, Ok(named), Some(given)) if named != given => Err(line.error(format!(
            "the file is in {named} units, not {given}, and values are not converted; \
             use {named}, or correct this line"
        ))),
        (_, Ok(named), _) => Ok(Some(named)),
        ("si" | "cgs" | "micro" | "nano", _, None | Some(Units::Lj)) => {
            notes.push(format!(
                "LAMMPS's units {} are consistent, so they are taken as `lj`: temperatures are energies",
                quote(&word)
            ));
            Ok(Some(Units::Lj))
        }
        ("si" | "cgs" | "micro" | "nano" | "electron", ..) => Err(line.error(format!(
            "the file is in LAMMPS's units {}, which cannot be read as {}; convert it to lj, metal or real",
            quote(&word),
            options.units.unwrap_or_default()
        ))),
        _ => Ok(options.units),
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
