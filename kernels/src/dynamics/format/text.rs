//! Bytes to numbered lines, and words to numbers: the part that every reader shares.

use std::borrow::Cow;
use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::str::FromStr;

use crate::dynamics::Error;

/// Reads the file at `path` and names it in any error of `parse`.
pub(crate) fn read<T>(path: &Path, parse: impl FnOnce(&[u8]) -> Result<T, Error>) -> Result<T, Error> {
    let load = || {
        let (mut file, mut bytes) = (File::open(path)?, Vec::new());
        // A binary file is refused by its start, however long it is.
        (&mut file).take(4096).read_to_end(&mut bytes)?;
        if decode(&bytes).is_ok() || bytes.iter().all(u8::is_ascii_whitespace) {
            file.read_to_end(&mut bytes)?;
        }
        Ok(bytes)
    };
    let bytes = load().map_err(|cause| Error::Read { file: path.into(), cause })?;
    parse(&bytes).map_err(|error| error.in_file(path))
}

/// Decodes UTF-8 or UTF-16. Other code pages can differ only in names and comments, so their bytes are replaced.
pub(crate) fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, Error> {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let units = bytes.as_chunks().0.iter().map(|&pair| unit(pair));
        Cow::Owned(char::decode_utf16(units).map(|c| c.unwrap_or(char::REPLACEMENT_CHARACTER)).collect())
    };
    let mut text: Cow<'_, str> = match bytes {
        [0x1F, 0x8B, ..] => return Err(Error::at(1, "the file is compressed; unpack it with gunzip")),
        [0xFF, 0xFE, ..] | [1..=255, 0, ..] => utf16(u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, 1..=255, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes),
    };
    if text.contains('\r') && !text.contains('\n') {
        text = text.replace('\r', "\n").into();
    }
    if let Some(place) = text.find('\0') {
        let line = text[..place].matches('\n').count() + 1;
        return Err(Error::at(line, "found binary data; the file must be text in UTF-8 or UTF-16"));
    }
    if lines(&text).all(|line| line.text.is_empty()) {
        return Err(Error::at(1, "the file is empty"));
    }
    Ok(text)
}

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
