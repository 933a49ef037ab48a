//! NumPy's `.npy`: a magic string, a Python dictionary that describes the array, and the values.

use std::path::Path;

use super::floats::{Float, to_little_endian};
use crate::nn::error::refuse;
use crate::nn::tensor::volume;
use crate::nn::{Error, Tensor};

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";
/// NumPy's own limit.
const MOST_AXES: usize = 64;

impl Tensor {
    /// Reads a `.npy` file. See [`from_npy`](Self::from_npy).
    ///
    /// # Errors
    /// If the file cannot be read or is refused.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        super::parse_file(path.as_ref(), Self::from_npy)
    }

    /// Parses a `.npy` file of `float16`, `float32` or `float64`, in either byte order and in C or Fortran
    /// order.
    ///
    /// ```
    /// # use phasetree_kernels::nn::{Error, Tensor};
    /// let tensor = Tensor::new([1, 2], vec![0.5, 2.0])?;
    /// assert_eq!(Tensor::from_npy(&tensor.to_npy())?, tensor);
    /// # Ok::<(), Error>(())
    /// ```
    ///
    /// # Errors
    /// If the values have another type, or are not as many as the header says.
    pub fn from_npy(bytes: &[u8]) -> Result<Self, Error> {
        let (header, data) = split(bytes)?;
        let Some(Header { kind, fortran_order, mut shape }) = Header::parse(header) else {
            let shown: String = header.trim().chars().take(120).collect();
            refuse!("the header {shown:?} does not describe a plain array; save one with numpy.save");
        };
        let (big_endian, float) = match kind.split_at_checked(1) {
            Some((order @ ("<" | ">"), "f2")) => (order == ">", Float::F16),
            Some((order @ ("<" | ">"), "f4")) => (order == ">", Float::F32),
            Some((order @ ("<" | ">"), "f8")) => (order == ">", Float::F64),
            _ => refuse!("the values have type {kind:?}, not floats; convert them with .astype('float32')"),
        };
        let Some(claimed) = volume(&shape).and_then(|count| count.checked_mul(float.bytes())) else {
            refuse!("the header claims the shape {shape:?}, which is more than any file holds");
        };
        if claimed != data.len() {
            let cause = if claimed > data.len() { "is truncated" } else { "holds more than one array" };
            refuse!("the file {cause}: the shape {shape:?} needs {claimed} bytes, found {}", data.len());
        }
        let values = float.decode(data, big_endian);
        if fortran_order {
            shape.reverse();
            return Ok(Self::new(shape, values)?.reversed_axes());
        }
        Self::new(shape, values)
    }

    /// Writes a `.npy` file, whole or not at all.
    ///
    /// # Errors
    /// If the file cannot be written.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), Error> {
        super::write_file(path.as_ref(), &self.to_npy())
    }

    /// The bytes of a `.npy` file of little-endian `float32`.
    pub fn to_npy(&self) -> Vec<u8> {
        let lengths: Vec<String> = self.shape().iter().map(usize::to_string).collect();
        let shape = lengths.join(", ") + if lengths.len() == 1 { "," } else { "" };
        let mut header = format!("{{'descr': '<f4', 'fortran_order': False, 'shape': ({shape}), }}");
        // The values start on a multiple of 64 bytes, after a line feed.
        let used = MAGIC.len() + 4 + header.len() + 1;
        header += &" ".repeat(used.next_multiple_of(64) - used);
        header.push('\n');
        let length = (header.len() as u16).to_le_bytes();
        [MAGIC, &[1, 0], &length, header.as_bytes(), &to_little_endian(self.values())].concat()
    }
}

/// The header's text and the data.
fn split(bytes: &[u8]) -> Result<(&str, &[u8]), Error> {
    let truncated =
        || Error::new(format!("the file is truncated: its header is cut at byte {}", bytes.len()));
    let (length, rest) = match bytes.strip_prefix(MAGIC) {
        Some(&[1, _, a, b, ref rest @ ..]) => (u32::from_le_bytes([a, b, 0, 0]), rest),
        Some(&[2 | 3, _, a, b, c, d, ref rest @ ..]) => (u32::from_le_bytes([a, b, c, d]), rest),
        Some(&[version @ (0 | 4..), ..]) => refuse!(".npy version {version} is unsupported; use 1, 2 or 3"),
        Some(_) => return Err(truncated()),
        None if MAGIC.starts_with(bytes) => return Err(truncated()),
        None if bytes.starts_with(b"PK") => refuse!("this is a .npz archive; save one array with numpy.save"),
        None => refuse!("this is not a .npy file; save the array with numpy.save"),
    };
    let (header, data) = rest.split_at_checked(length as usize).ok_or_else(truncated)?;
    let header = str::from_utf8(header).map_err(|_| Error::new("the header is damaged: it is not text"))?;
    Ok((header, data))
}

struct Header<'a> {
    kind: &'a str,
    fortran_order: bool,
    shape: Vec<usize>,
}

impl<'a> Header<'a> {
    fn parse(text: &'a str) -> Option<Self> {
        let (mut kind, mut fortran_order, mut shape) = (None, None, None);
        let mut rest = text.trim().strip_prefix('{')?.strip_suffix('}')?.trim();
        while !rest.is_empty() {
            let key = quoted(&mut rest)?;
            rest = rest.trim_start().strip_prefix(':')?.trim_start();
            match key {
                "descr" => kind = Some(quoted(&mut rest)?),
                "fortran_order" => {
                    fortran_order = Some(rest.starts_with("True"));
                    rest = rest.strip_prefix("True").or(rest.strip_prefix("False"))?;
                }
                "shape" => {
                    let lengths;
                    (lengths, rest) = rest.strip_prefix('(')?.split_once(')')?;
                    // Python 2 wrote `10L`.
                    let parse = |length: &str| length.trim().trim_end_matches('L').parse().ok();
                    let lengths = lengths.trim().split_terminator(',').take(MOST_AXES + 1);
                    shape = lengths.map(parse).collect::<Option<Vec<usize>>>();
                }
                _ => return None,
            }
            rest = rest.trim_start();
            rest = rest.strip_prefix(',').unwrap_or(rest).trim_start();
        }
        let shape = shape.filter(|shape| shape.len() <= MOST_AXES)?;
        Some(Self { kind: kind?, fortran_order: fortran_order?, shape })
    }
}

/// Takes a Python string from the front of `text`.
fn quoted<'a>(text: &mut &'a str) -> Option<&'a str> {
    let quote = text.chars().next().filter(|quote| matches!(quote, '\'' | '"'))?;
    let inside;
    (inside, *text) = text[1..].split_once(quote)?;
    Some(inside)
}
