//! The second line of an XYZ frame: free text, or the `key=value` pairs of extended XYZ.

use super::text::{self, Line, quote};
use crate::particles::{Error, PeriodicBox};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Comment<'a>(pub(crate) Line<'a>);

impl<'a> Comment<'a> {
    /// The value of `key`, in any letter case, without its quotes or brackets.
    pub(crate) fn get(&self, key: &str) -> Option<&'a str> {
        let mut rest = self.0.text;
        while !rest.is_empty() {
            let (word, after) = token(rest, true);
            rest = after.trim_start();
            if let Some(assigned) = rest.strip_prefix('=') {
                let (value, after) = token(assigned.trim_start(), false);
                if word.eq_ignore_ascii_case(key) {
                    return Some(value);
                }
                rest = after.trim_start();
            }
        }
        None
    }

    pub(crate) fn required(&self, key: &str) -> Result<&'a str, Error> {
        self.get(key).ok_or_else(|| self.0.error(format!("the saved state has no `{key}`")))
    }

    pub(crate) fn real(&self, key: &str) -> Result<f64, Error> {
        self.0.real(key, self.required(key)?)
    }

    pub(crate) fn reals(&self, key: &str) -> Result<Option<Vec<f64>>, Error> {
        self.get(key).map(|value| items(value).map(|word| self.0.real(key, word)).collect()).transpose()
    }

    pub(crate) fn array<const N: usize>(&self, key: &str) -> Result<Option<[f64; N]>, Error> {
        let wrong =
            |found: Vec<f64>| self.0.error(format!("expected {N} numbers in {key}, found {}", found.len()));
        self.reals(key)?.map(|values| values.try_into().map_err(wrong)).transpose()
    }

    pub(crate) fn flag(&self, key: &str, word: &str) -> Result<bool, Error> {
        match word.to_ascii_lowercase().as_str() {
            "t" | "true" | "1" => Ok(true),
            "f" | "false" | "0" => Ok(false),
            _ => Err(self.0.error(format!("expected T or F for {key}, found {}", quote(word)))),
        }
    }

    /// Whether this is a state that was saved with `marker`, in a version that can be read.
    pub(crate) fn is_state(&self, marker: &str) -> Result<bool, Error> {
        match self.get(marker) {
            None => Ok(false),
            Some("1") => Ok(true),
            Some(version) => Err(self.0.error(format!(
                "the state has format version {}, and this release reads version 1; use a newer phasetree",
                quote(version)
            ))),
        }
    }

    /// The box from `Lattice` and `Origin`, or from a comment `cell: X Y Z`; `replacement` overrides its lengths.
    pub(crate) fn bounds(&self, replacement: Option<[f64; 3]>) -> Result<PeriodicBox, Error> {
        let line = self.0;
        let no_box = |problem: &str| Error::NoBox { file: None, line: line.number, problem: problem.into() };
        let given = match self.array::<9>("Lattice")? {
            Some(cell) => {
                let lengths = [cell[0], cell[4], cell[8]];
                // A cell that was made from right angles has cos(90 degrees) = 6e-17 off its diagonal.
                if (0..9).any(|k| k % 4 != 0 && cell[k].abs() > 1e-13 * lengths[k / 3].abs()) {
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
        line.locate(PeriodicBox::new(self.array("Origin")?.unwrap_or([0.0; 3]), lengths))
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

pub(super) const TRICLINIC: &str =
    "the box is triclinic; only boxes with right angles along x, y and z are supported";

fn items(value: &str) -> impl Iterator<Item = &str> {
    value.split(|c: char| c.is_whitespace() || ",[]".contains(c)).filter(|item| !item.is_empty())
}

/// The word or the quoted or bracketed text at the start of `text`, and what follows it.
fn token(text: &str, is_key: bool) -> (&str, &str) {
    let (opening, closing) = match text.bytes().next() {
        Some(mark @ (b'"' | b'\'')) => (None, mark),
        Some(b'{') => (Some(b'{'), b'}'),
        Some(b'[') => (Some(b'['), b']'),
        _ => {
            return text.split_at(
                text.find(|c: char| c.is_whitespace() || is_key && c == '=').unwrap_or(text.len()),
            );
        }
    };
    let (mut depth, mut escaped) = (1usize, false);
    for (place, byte) in text.bytes().enumerate().skip(1) {
        if !escaped {
            depth = depth + usize::from(Some(byte) == opening) - usize::from(byte == closing);
        }
        if depth == 0 {
            return (&text[1..place], &text[place + 1..]);
        }
        escaped = !escaped && byte == b'\\';
    }
    (&text[1..], "")
}
