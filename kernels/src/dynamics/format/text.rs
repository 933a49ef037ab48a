//! Text to numbered lines, and words to numbers: the part that every reader shares.

use std::str::FromStr;

use crate::dynamics::Error;

/// The lines of `text`, trimmed of white space, byte-order marks and DOS's end-of-file mark.
pub(crate) fn lines(text: &str) -> impl Iterator<Item = Line<'_>> + Clone {
    let padding = |c: char| c.is_whitespace() || c == '\u{FEFF}' || c == '\u{1A}';
    (1..).zip(text.lines()).map(move |(number, text)| Line { number, text: text.trim_matches(padding) })
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Line<'a> {
    pub(crate) number: usize,
    pub(crate) text: &'a str,
}

impl<'a> Line<'a> {
    pub(crate) fn error(&self, problem: impl Into<String>) -> Error {
        Error::at(self.number, problem)
    }

    /// Puts an error about a value on this line.
    pub(crate) fn locate<T>(&self, result: Result<T, Error>) -> Result<T, Error> {
        result.map_err(|error| self.error(error.to_string()))
    }

    /// The line up to any `#`, and the comment after it.
    pub(crate) fn split_comment(self) -> (Self, &'a str) {
        let (text, comment) = self.text.split_once('#').unwrap_or((self.text, ""));
        (Self { text: text.trim(), ..self }, comment.trim())
    }

    pub(crate) fn real(&self, what: &str, word: &str) -> Result<f64, Error> {
        match real(word) {
            Some(value) if value.is_finite() => Ok(value),
            Some(_) => Err(self.error(format!("{what} must be finite, found {}", quote(word)))),
            None => {
                let hint =
                    if word.contains(',') { "; use a decimal point, and spaces between values" } else { "" };
                Err(self.error(format!("expected a number for {what}, found {}{hint}", quote(word))))
            }
        }
    }

    /// The first three of `words`.
    pub(crate) fn vector(&self, what: &str, words: &[&str]) -> Result<[f64; 3], Error> {
        Ok([self.real(what, words[0])?, self.real(what, words[1])?, self.real(what, words[2])?])
    }

    pub(crate) fn integer<T: FromStr>(&self, what: &str, word: &str) -> Result<T, Error> {
        // Some writers print every column as a real number.
        let whole = word.split_once('.').filter(|(_, zeros)| zeros.bytes().all(|digit| digit == b'0'));
        let parsed = whole.map_or(word, |(whole, _)| whole).replace('\u{2212}', "-").parse();
        parsed.map_err(|_| {
            self.error(format!("expected a whole number in range for {what}, found {}", quote(word)))
        })
    }

    /// The first three of `words`.
    pub(crate) fn image(&self, words: &[&str]) -> Result<[i32; 3], Error> {
        let flag = |axis: usize| self.integer("an image flag", words[axis]);
        Ok([flag(0)?, flag(1)?, flag(2)?])
    }
}

/// Also takes Fortran's `D` exponent and the typographic minus sign.
pub(crate) fn real(word: &str) -> Option<f64> {
    word.parse().or_else(|_| word.replace(['D', 'd'], "e").replace('\u{2212}', "-").parse()).ok()
}

/// A piece of the input, short and harmless enough for a message.
pub(crate) fn quote(text: &str) -> String {
    let mut shown = text.chars().map(|c| if c.is_control() { ' ' } else { c });
    let start: String = shown.by_ref().take(48).collect();
    format!("`{start}{}`", if shown.next().is_some() { "..." } else { "" })
}
