//! The box in the comment line of an XYZ frame.

use super::options::ReadOptions;
use super::shape::{Shape, boundaries_in, dimension_in};
use crate::dynamics::format::comment::{Comment, items};
use crate::dynamics::format::text;
use crate::particles::{Boundary, Error, PeriodicBox};

impl Comment<'_> {
    /// The box of the particles at `positions`: from `Lattice` and `Origin`, or from a comment `cell: X Y Z`.
    pub(super) fn bounds(&self, options: &ReadOptions, positions: &[[f64; 3]]) -> Result<PeriodicBox, Error> {
        let line = self.0;
        let given = match self.vector::<9>("Lattice")? {
            Some(cell) => {
                let lengths = [cell[0], cell[4], cell[8]];
                if !cell.as_chunks().0.iter().enumerate().all(|(axis, &edge)| is_orthogonal(axis, edge)) {
                    return Err(line.error(TRICLINIC));
                }
                Some(lengths)
            }
            None => self.cell()?,
        };
        let shape = Shape {
            origin: self.vector("Origin")?.unwrap_or_default(),
            // ASE writes an edge of length 0 where a cell has none.
            lengths: given.unwrap_or_default().map(|length| Some(length).filter(|&length| length != 0.0)),
            dimension: dimension_in(self.get("dimension")),
            boundaries: self.boundaries(options)?,
        };
        shape.resolve(options, positions, line, |axis| match given {
            Some(_) => format!("the file gives no box along {axis}"),
            None => "the file gives no box".into(),
        })
    }

    /// An axis that `pbc` makes non-periodic is open, unless `boundary` says that it reflects.
    fn boundaries(&self, options: &ReadOptions) -> Result<Option<[Boundary; 3]>, Error> {
        let named = self.get("boundary").and_then(|value| boundaries_in(items(value)));
        let flags = items(self.get("pbc").unwrap_or("")).map(|word| self.flag("pbc", word));
        let periodic = match flags.collect::<Result<Vec<bool>, _>>()?[..] {
            [] => return Ok(named),
            // A caller who brings a box for another program's file wants a periodic one.
            _ if named.is_none() && options.lengths.is_some() => return Ok(None),
            [all] => [all; 3],
            [x, y] => [x, y, true],
            [x, y, z] => [x, y, z],
            _ => return Err(self.0.error("expected T or F for each axis in pbc")),
        };
        Ok(Some([0, 1, 2].map(|axis| match named.map(|named| named[axis]) {
            _ if periodic[axis] => Boundary::Periodic,
            Some(Boundary::Reflecting) => Boundary::Reflecting,
            _ => Boundary::Open,
        })))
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
