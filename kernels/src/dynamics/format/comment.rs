//! The second line of an XYZ frame: free text, or the `key=value` pairs of extended XYZ.

use super::text::{self, Line, quote};
use crate::VectorPath;
use crate::dynamics::Error;

/// The version of the states that are written, of particles and of bodies.
pub(crate) const STATE_VERSION: &str = "2";

#[derive(Clone, Copy, Debug)]
pub(crate) struct Comment<'a>(pub(crate) Line<'a>);

impl<'a> Comment<'a> {
    /// The values of `key`, in any letter case, without their quotes or brackets.
    fn values(&self, key: &str) -> impl Iterator<Item = &'a str> {
        let mut rest = self.0.text;
        std::iter::from_fn(move || {
            while !rest.is_empty() {
                let (word, after) = token(rest, true);
                rest = after.trim_start();
                if let Some(assigned) = rest.strip_prefix('=') {
                    let (value, after) = token(assigned.trim_start(), false);
                    rest = after.trim_start();
                    if word.eq_ignore_ascii_case(key) {
                        return Some(value);
                    }
                }
            }
            None
        })
    }

    pub(crate) fn get(&self, key: &str) -> Option<&'a str> {
        self.values(key).next()
    }

    /// The list of columns. A remark such as `properties=elastic` is none.
    pub(crate) fn properties(&self) -> Option<&'a str> {
        self.values("Properties").find(|value| value.contains(':'))
    }

    /// As [`array`](Self::array), but past any remark of that name, such as `origin=aflow` or `lattice=4.05`.
    pub(crate) fn vector<const N: usize>(&self, key: &str) -> Result<Option<[f64; N]>, Error> {
        let has_numbers = |value: &&str| items(value).filter_map(text::real).nth(1).is_some();
        self.values(key).find(has_numbers).map(|value| self.parse_array(key, value)).transpose()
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
        self.get(key).map(|value| self.parse_array(key, value)).transpose()
    }

    fn parse_array<const N: usize>(&self, key: &str, value: &str) -> Result<[f64; N], Error> {
        let wrong =
            |found: Vec<f64>| self.0.error(format!("expected {N} numbers in {key}, found {}", found.len()));
        let values: Vec<f64> = items(value).map(|word| self.0.real(key, word)).collect::<Result<_, _>>()?;
        values.try_into().map_err(wrong)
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
            Some("1" | STATE_VERSION) => Ok(true),
            Some(version) => Err(self.0.error(format!(
                "the state has format version {}, and this release reads 1 to {STATE_VERSION}; use a newer phasetree",
                quote(version)
            ))),
        }
    }

    /// The step of a saved state, which leaves room to count on.
    pub(crate) fn step(&self) -> Result<u64, Error> {
        let step: i64 = self.0.integer("step", self.required("step")?)?;
        step.try_into().map_err(|_| self.0.error("the step must not be negative"))
    }

    /// The path that continues a saved state with the same bits. [`vectors_key`] writes it.
    pub(crate) fn vector_path(&self) -> VectorPath {
        self.get("vectors").and_then(|name| name.parse().ok()).unwrap_or_else(VectorPath::best)
    }
}

/// The other paths share their bits, so a state that was saved on one of them leaves the choice open.
pub(crate) fn vectors_key(path: VectorPath) -> &'static str {
    if path.name() == "portable" { " vectors=portable" } else { "" }
}

pub(crate) fn items(value: &str) -> impl Iterator<Item = &str> {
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
