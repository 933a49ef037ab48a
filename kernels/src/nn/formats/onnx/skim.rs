//! Reads a model's file without the values of its large initializers, which are nearly all of it.
//!
//! They are read later, one at a time, to where they stay. So loading takes little more memory than the model does.

use std::collections::HashMap;
use std::fs::File;
use std::io::{BufReader, Read};
use std::ops::Range;

use prost::encoding::encode_varint;

use super::Encoded;
use super::tensor::LARGE;

/// The numbers of the fields that lead to the values: a model's graph, its initializers, and their raw data.
const PATH: [u64; 3] = [7, 5, 9];

/// None if the file is not sound protobuf, or cannot be read.
pub(in crate::nn::formats) fn skim(file: File) -> Option<Encoded> {
    let len = file.metadata().ok()?.len();
    let mut skimmer =
        Skimmer { file: BufReader::new(file), position: 0, initializers: 0, left_out: HashMap::new() };
    let bytes = skimmer.message(len, 0)?;
    Some(Encoded { bytes, left_out: skimmer.left_out })
}

struct Skimmer {
    file: BufReader<File>,
    position: u64,
    initializers: usize,
    left_out: HashMap<usize, Range<u64>>,
}

impl Skimmer {
    /// The fields up to `end` of a message that is `level` steps along [`PATH`].
    fn message(&mut self, end: u64, level: usize) -> Option<Vec<u8>> {
        let mut kept = Vec::new();
        while self.position < end {
            let key = self.varint()?;
            let len = match key & 7 {
                0 => {
                    encode_varint(key, &mut kept);
                    encode_varint(self.varint()?, &mut kept);
                    continue;
                }
                1 => 8,
                2 => self.varint()?,
                5 => 4,
                _ => return None,
            };
            let field_end = self.position.checked_add(len).filter(|&field_end| field_end <= end)?;
            let (has_length, is_on_path) = (key & 7 == 2, key == PATH[level] << 3 | 2);
            let contents = match level {
                0 | 1 if is_on_path => {
                    let contents = self.message(field_end, level + 1)?;
                    self.initializers += level;
                    contents
                }
                2 if is_on_path && len >= LARGE => {
                    self.left_out.insert(self.initializers, self.position..field_end);
                    self.file.seek_relative(len.try_into().ok()?).ok()?;
                    self.position = field_end;
                    Vec::new()
                }
                _ => {
                    // Of a repeated field the last counts.
                    if is_on_path {
                        self.left_out.remove(&self.initializers);
                    }
                    self.bytes(len)?
                }
            };
            encode_varint(key, &mut kept);
            if has_length {
                encode_varint(contents.len() as u64, &mut kept);
            }
            kept.extend(contents);
        }
        (self.position == end).then_some(kept)
    }

    fn bytes(&mut self, len: u64) -> Option<Vec<u8>> {
        let mut bytes = vec![0; len.try_into().ok()?];
        self.file.read_exact(&mut bytes).ok()?;
        self.position += len;
        Some(bytes)
    }

    fn varint(&mut self) -> Option<u64> {
        let mut value = 0;
        for shift in (0..64).step_by(7) {
            let mut byte = [0];
            self.file.read_exact(&mut byte).ok()?;
            self.position += 1;
            value |= u64::from(byte[0] & 0x7f) << shift;
            if byte[0] < 0x80 {
                return Some(value);
            }
        }
        None
    }
}
