//! Refuses an output whose name promises a format that is not written.

use std::path::{Path, PathBuf};

/// Endings that programs take for a promise. Any other, such as `.txt` or `.out`, may hold anything.
const KNOWN: &str = "cif csv data dcd dump extxyz gif gro gsd gz h5 json keras lammpstrj lmp npy npz onnx pdb \
                     png pt pth safetensors svg traj trr tsv xlsx xtc xyz zip";

pub const LAMMPS_DATA: &str = "data lmp";

/// Whether `path` has one of `endings`, which have spaces between them.
pub fn has(path: &Path, endings: &str) -> bool {
    path.extension().is_some_and(|found| endings.split(' ').any(|known| found.eq_ignore_ascii_case(known)))
}

/// Accepts a name for a file of data, whose `own` endings start with the usual one.
pub fn data(own: &'static str) -> impl Fn(&str) -> Result<PathBuf, String> + Clone {
    move |name| checked(name, own, has(name.as_ref(), KNOWN))
}

/// Accepts a name for a picture, which viewers know by its ending alone.
pub fn picture(own: &'static str) -> impl Fn(&str) -> Result<PathBuf, String> + Clone {
    move |name| checked(name, own, Path::new(name).extension().is_some())
}

fn checked(name: &str, own: &str, is_promise: bool) -> Result<PathBuf, String> {
    if is_promise && !has(name.as_ref(), own) {
        let usual = own.split(' ').next().unwrap_or(own);
        return Err(format!("that format is not written here; end the name in .{usual}"));
    }
    Ok(name.into())
}
