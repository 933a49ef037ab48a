//! From a file's bytes to its text: compression, encodings and line ends.

use std::borrow::Cow;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use flate2::read::MultiGzDecoder;

use super::text::lines;
use crate::dynamics::Error;

/// A binary file is refused by this much of its start, however long it is.
const START: u64 = 4096;
const GZIP: &[u8] = &[0x1F, 0x8B];
/// The first bytes of other containers, with the way out.
const CONTAINERS: [(&[u8], &str); 5] = [
    (b"BZh91AY", "is compressed with bzip2; unpack it, or use gzip"),
    (b"\xFD7zXZ", "is compressed with xz; unpack it, or use gzip"),
    (b"\x28\xB5\x2F\xFD", "is compressed with zstd; unpack it, or use gzip"),
    (b"PK\x03\x04", "is a zip archive or a spreadsheet; unpack it, or save it as CSV"),
    (b"\xD0\xCF\x11\xE0", "is a spreadsheet; save it as CSV"),
];
/// The bytes from 0x80 to 0x9F in Windows-1252. The higher ones are their own code points.
const WINDOWS_1252: &str = "€\u{FFFD}‚ƒ„…†‡ˆ‰Š‹Œ\u{FFFD}Ž\u{FFFD}\u{FFFD}‘’“”•–—˜™š›œ\u{FFFD}žŸ";

/// The text of a file.
pub(crate) struct Decoded<'a> {
    pub(crate) text: Cow<'a, str>,
    /// Says which encoding was assumed, if the file does not show it.
    pub(crate) note: Option<String>,
}

/// Reads the file at `path` and names it in any error of `parse`.
pub(crate) fn read<T>(path: &Path, parse: impl FnOnce(&[u8]) -> Result<T, Error>) -> Result<T, Error> {
    let bytes = File::open(path).and_then(|file| read_if_text(file, true));
    let bytes = bytes.map_err(|cause| Error::Read { file: path.into(), cause })?;
    parse(&bytes).map_err(|error| error.in_file(path))
}

/// All of `source`, or only its start if that is enough to refuse it.
fn read_if_text(mut source: impl Read, may_be_gzip: bool) -> std::io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    (&mut source).take(START).read_to_end(&mut bytes)?;
    let is_gzip = may_be_gzip && bytes.starts_with(GZIP);
    if is_gzip || decode_plain(&bytes).is_ok() || bytes.iter().all(u8::is_ascii_whitespace) {
        source.read_to_end(&mut bytes)?;
    }
    Ok(bytes)
}

/// Unpacks gzip, and decodes UTF-8, UTF-16 or Windows-1252.
pub(crate) fn decode(bytes: &[u8]) -> Result<Decoded<'_>, Error> {
    if !bytes.starts_with(GZIP) {
        return decode_plain(bytes);
    }
    let unpacked = read_if_text(MultiGzDecoder::new(bytes), false).map_err(|cause| {
        Error::invalid(format!("cannot unpack the file ({cause}); check it with `gunzip --test`"))
    })?;
    let Decoded { text, note } = decode_plain(&unpacked)?;
    Ok(Decoded { text: text.into_owned().into(), note })
}

fn decode_plain(bytes: &[u8]) -> Result<Decoded<'_>, Error> {
    if let Some((_, problem)) = CONTAINERS.iter().find(|(start, _)| bytes.starts_with(start)) {
        return Err(Error::at(1, format!("the file {problem}")));
    }
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let units = bytes.as_chunks().0.iter().map(|&pair| unit(pair));
        let text = char::decode_utf16(units).map(|c| c.unwrap_or(char::REPLACEMENT_CHARACTER)).collect();
        Decoded { text: Cow::Owned(text), note: None }
    };
    let Decoded { mut text, note } = match bytes {
        [0xFF, 0xFE, ..] | [1..=255, 0, ..] => utf16(u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, 1..=255, ..] => utf16(u16::from_be_bytes),
        _ => utf8_or_windows(bytes),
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
    Ok(Decoded { text, note })
}

fn utf8_or_windows(bytes: &[u8]) -> Decoded<'_> {
    let valid = match str::from_utf8(bytes) {
        Ok(text) => return Decoded { text: text.into(), note: None },
        Err(error) => &bytes[..error.valid_up_to()],
    };
    let character = |&byte: &u8| {
        let special = byte.checked_sub(0x80).and_then(|place| WINDOWS_1252.chars().nth(place.into()));
        special.unwrap_or(byte.into())
    };
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.extend(chunk.invalid().iter().map(character));
    }
    let line = valid.iter().filter(|&&byte| byte == b'\n').count() + 1;
    let note =
        format!("line {line} is not UTF-8, and was read as Windows-1252; if names look wrong, save as UTF-8");
    Decoded { text: text.into(), note: Some(note) }
}
