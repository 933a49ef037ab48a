//! LAMMPS's styles, as far as a data file's comments and columns tell them.

use crate::dynamics::format::text::{Line, quote};
use crate::particles::Error;

/// The first parts of the names of atom styles, as `bpm` is of `bpm/sphere`.
const ATOM_FAMILIES: &str = "\
amoeba angle apip atomic body bond bpm charge dielectric dipole dpd edpd electron ellipsoid full hybrid line mdpd meso \
mesont molecular oxdna peri rheo smd sph sphere spin tdpd template tri wavepacket";

/// The same for pair styles.
const PAIR_FAMILIES: &str = "\
adp agni aip airebo amoeba atm awpmd beck body bop born bpm brownian buck buck6d cg colloid comb comb3 cosine coul \
dipole dispersion dpd drip dsmc e3b eam edip edpd eff eim exp6 extep gauss gayberne gran granular gw harmonic hbond \
hdnnp hippo hybrid ilp kim kolmogorov lcbop lebedeva lennard lepton line list lj lj96 local lubricate lubricateu mdpd \
meam mesocnt mesont mgpt mie mliap mm3 momb morse multi nb3b nm oxdna oxdna2 oxrna2 pace pedone peri pod polymorphic \
python quip rann reax reaxff rebo rebomos resquared rheo saip sdpd smatb smd smtbq snap soft sph spin srp sw table \
tdpd tersoff thole threebody tip4p tracker tri uf3 ufm vashishta wf ylz yukawa zbl zero";

const ACCELERATORS: [&str; 7] = ["/omp", "/opt", "/gpu", "/intel", "/kk", "/kk/host", "/kk/device"];

/// The style that the comment of a section's heading starts with. Any other comment is free text.
fn style_in(comment: &str, families: &str) -> Option<String> {
    let comment = comment.to_lowercase();
    let mut words = comment.split([' ', '\t', ':', ',', '=']).filter(|word| !word.is_empty());
    let style = words.find(|word| !matches!(*word, "atom_style" | "pair_style" | "style"))?;
    let family = style.split('/').next()?;
    let is_style = families.split(' ').any(|known| known == family) && style != "lj" && style != "lennard";
    let plain = ACCELERATORS.iter().find_map(|suffix| style.strip_suffix(suffix)).unwrap_or(style);
    is_style.then(|| plain.into())
}

/// Whether the `comment` of the heading of Atoms says `atomic`. Another style is an error.
pub(super) fn check_atom_style(heading: Line<'_>, comment: &str) -> Result<bool, Error> {
    match style_in(comment, ATOM_FAMILIES) {
        Some(style) if style != "atomic" => {
            Err(heading.error(format!("the atom style {} is not supported, only `atomic`", quote(&style))))
        }
        found => Ok(found.is_some()),
    }
}

/// Refuses the `comment` of a heading of pair coefficients if it names a style other than `lj/cut`.
pub(super) fn check_pair_style(heading: Line<'_>, comment: &str) -> Result<(), Error> {
    match style_in(comment, PAIR_FAMILIES) {
        Some(style) if style != "lj/cut" => {
            Err(heading.error(format!("the pair style {} is not supported, only `lj/cut`", quote(&style))))
        }
        _ => Ok(()),
    }
}

/// Refuses a `row` of an Atoms section that names no style, if its columns are those of another than `atomic`.
pub(super) fn check_columns(row: Line<'_>) -> Result<(), Error> {
    let words: Vec<&str> = row.text.split_whitespace().collect();
    let is_integer = |word: &&str| !word.contains(['.', 'e', 'E']);
    // A writer that prints image flags as real numbers prints the id so too.
    let has_flags = |flags: &[&str]| {
        if is_integer(&words[0]) { flags.iter().all(is_integer) } else { row.image(flags).is_ok() }
    };
    let likely = match words.len() {
        ..=5 => return Ok(()),
        8 if has_flags(&words[5..]) => return Ok(()),
        8 => ", such as `electron` or `sph`,",
        6 | 9 => ", such as `charge` or `molecular`,",
        7 | 10 => ", such as `full` or `sphere`,",
        _ => "",
    };
    Err(row.error(format!(
        "these {} values are the columns of another atom style{likely} and only `atomic` is supported: \
         id, type, x, y, z and perhaps 3 whole image flags",
        words.len()
    )))
}
