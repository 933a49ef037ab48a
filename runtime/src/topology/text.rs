//! Reading a text file that an editor on any system may have saved.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

/// Ten times hwloc's XML for 4,096 CPUs. The bound keeps a wrong path, such as a device, from filling memory.
const SIZE_LIMIT: u64 = 64 << 20;

/// The text of a file in UTF-8 or UTF-16, without its byte-order mark and with `\n` ending every line.
pub(crate) fn read(path: &Path) -> io::Result<String> {
    let mut bytes = Vec::new();
    if File::open(path)?.take(SIZE_LIMIT).read_to_end(&mut bytes)? as u64 == SIZE_LIMIT {
        return Err(io::Error::other("the file is larger than 64 MiB"));
    }
    Ok(decode(&bytes))
}

/// Only comments and names can hold anything but ASCII, so a legacy code page loses nothing that matters.
pub(crate) fn decode(bytes: &[u8]) -> String {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&bytes.as_chunks().0.iter().copied().map(unit).collect::<Vec<_>>())
    };
    let text = match bytes {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    };
    text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n")
}
