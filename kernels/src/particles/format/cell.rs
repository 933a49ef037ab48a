//! The periodic box in the comment line of an XYZ frame.

use crate::dynamics::format::comment::{Comment, items};
use crate::dynamics::format::text;
use crate::particles::{Error, PeriodicBox};

impl Comment<'_> {
    /// The box from `Lattice` and `Origin`, or from a comment `cell: X Y Z`; `replacement` overrides its lengths.
    pub(super) fn bounds(&self, replacement: Option<[f64; 3]>) -> Result<PeriodicBox, Error> {
        let line = self.0;
        let no_box = |problem: &str| Error::NoBox { file: None, line: line.number, problem: problem.into() };
        let given = match self.vector::<9>("Lattice")? {
            Some(cell) => {
                let lengths = [cell[0], cell[4], cell[8]];
                if !cell.as_chunks().0.iter().enumerate().all(|(axis, &edge)| is_orthogonal(axis, edge)) {
                    return Err(line.error(TRICLINIC));
                }
                Some(lengths).filter(|&lengths| lengths != [0.0; 3])
            }
            None => self.cell()?,
        };
        let mut periodic = true;
        for word in items(self.get("pbc").unwrap_or("")) {
            periodic &= self.flag("pbc", word)?;
        }
        let lengths = match (replacement, given) {
            (Some(lengths), _) => lengths,
            (None, Some(lengths)) if periodic => lengths,
            (None, Some(_)) => {
                return Err(no_box("`pbc` makes an axis non-periodic, which is not supported"));
            }
            (None, None) => return Err(no_box("the file gives no box")),
        };
        line.locate(PeriodicBox::new(self.vector("Origin")?.unwrap_or([0.0; 3]), lengths))
    }

    fn cell(&self) -> Result<Option<[f64; 3]>, Error> {
        let Some((_, rest)) = self.0.text.split_once(':').filter(|(key, _)| key.eq_ignore_ascii_case("cell"))
        else {
            return Ok(None);
        };
        match items(rest).map_while(text::real).take(7).collect::<Vec<_>>()[..] {
            [x, y, z] | [x, y, z, 90.0, 90.0, 90.0] if !rest.contains(',') || rest.contains(", ") => {
                Ok(Some([x, y, z]))
            }
            [_, _, _, _, _, _] if !rest.contains(',') => Err(self.0.error(TRICLINIC)),
            _ => Ok(None),
        }
    }
}

/// Whether `edge` lies along `axis`. A cell that was made from right angles has cos(90 degrees) = 6e-17 beside it.
pub(super) fn is_orthogonal(axis: usize, edge: [f64; 3]) -> bool {
    (0..3).all(|other| other == axis || edge[other].abs() <= 1e-13 * edge[axis].abs())
}

pub(super) const TRICLINIC: &str =
    "the box is triclinic; only boxes with right angles along x, y and z are supported";
