//! The title and the header of a LAMMPS data file.

use super::cell::{TRICLINIC, is_orthogonal};
use super::shape::{Shape, boundaries_in, dimension_in};
use crate::dynamics::format::text::{Line, quote};
use crate::particles::periodic_box::AXES;
use crate::particles::system::MOST_TYPES;
use crate::particles::{Error, PeriodicBox};

/// The words of a line in lower case, with single spaces.
pub(super) fn normalised(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ").to_lowercase()
}

/// The words after `key` in a title, as in `units = metal`, `units: metal` or `units metal`.
pub(super) fn title_values<'a>(title: Line<'a>, key: &str) -> impl Iterator<Item = &'a str> {
    let words = title.text.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
    words.skip_while(move |word| !word.eq_ignore_ascii_case(key)).skip(1)
}

#[derive(Default)]
pub(super) struct Header {
    /// Each count with its line.
    pub(super) atoms: Option<(usize, usize)>,
    pub(super) types: Option<(usize, usize)>,
    origin: [f64; 3],
    lengths: [Option<f64>; 3],
    /// The tilts, with their line.
    tilts: Option<([f64; 3], usize)>,
}

impl Header {
    pub(super) fn read(&mut self, line: Line<'_>) -> Result<(), Error> {
        let text = normalised(line.text);
        match text.split(' ').collect::<Vec<_>>()[..] {
            [count, "atoms"] => self.atoms = Some((line.integer("the atom count", count)?, line.number)),
            [count, "atom", "types"] => match line.integer("the type count", count)? {
                count @ 1..=MOST_TYPES => self.types = Some((count, line.number)),
                count => {
                    return Err(
                        line.error(format!("1 to {MOST_TYPES} atom types are supported, not {count}"))
                    );
                }
            },
            [low, high, name @ "xlo", "xhi"]
            | [low, high, name @ "ylo", "yhi"]
            | [low, high, name @ "zlo", "zhi"] => {
                let (low, high) = (line.real("a bound", low)?, line.real("a bound", high)?);
                if PeriodicBox::new([low; 3], [high - low; 3]).is_err() {
                    return Err(line.error("the upper bound must be above the lower"));
                }
                let axis = usize::from(name.as_bytes()[0] - b'x');
                (self.origin[axis], self.lengths[axis]) = (low, Some(high - low));
            }
            [x, y, z, name @ ("avec" | "bvec" | "cvec")] => {
                let (axis, edge) = (usize::from(name.as_bytes()[0] - b'a'), line.vector(name, &[x, y, z])?);
                if !is_orthogonal(axis, edge) {
                    return Err(line.error(TRICLINIC));
                }
                if edge[axis] <= 0.0 {
                    return Err(line.error(format!("{name} must point along +{}", AXES[axis])));
                }
                self.lengths[axis] = Some(edge[axis]);
            }
            [x, y, z, "abc", "origin"] => self.origin = line.vector("the origin", &[x, y, z])?,
            [xy, xz, yz, "xy", "xz", "yz"] => {
                self.tilts = Some((line.vector("a tilt", &[xy, xz, yz])?, line.number))
            }
            [_, _, "types"] | [_, "extra", _, "per", "atom"] => {}
            [
                count,
                what @ ("bonds" | "angles" | "dihedrals" | "impropers" | "crossterms" | "ellipsoids"
                | "lines" | "triangles" | "bodies"),
            ] => {
                if line.integer::<u64>(what, count)? > 0 {
                    return Err(line.error(format!("{what} are not supported, only atom style `atomic`")));
                }
            }
            _ if self.atoms.is_none() => return Err(not_a_data_file(line)),
            _ => {
                return Err(
                    line.error(format!("{} is not a header line of a LAMMPS data file", quote(line.text)))
                );
            }
        }
        Ok(())
    }

    /// What the header and the `title` say of the box.
    pub(super) fn shape(&self, title: Line<'_>) -> Result<Shape, Error> {
        let [_, height, depth] = self.lengths.map(Option::unwrap_or_default);
        if let Some(([xy, xz, yz], line)) = self.tilts
            && !(is_orthogonal(1, [xy, height, 0.0]) && is_orthogonal(2, [xz, yz, depth]))
        {
            return Err(Error::at(line, TRICLINIC));
        }
        Ok(Shape {
            origin: self.origin,
            lengths: self.lengths,
            dimension: dimension_in(title_values(title, "dimension").next()),
            boundaries: boundaries_in(title_values(title, "boundary")),
        })
    }
}

pub(super) fn not_a_data_file(line: Line<'_>) -> Error {
    line.error(format!(
        "this is neither XYZ, whose first line is the particle count, nor a LAMMPS data file, \
         whose title is followed by `N atoms`; found {}",
        quote(line.text)
    ))
}
