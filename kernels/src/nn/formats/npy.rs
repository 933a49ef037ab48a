//! NumPy's `.npy`: a magic string, a Python dictionary that describes the array, and the values.

use std::path::Path;

use super::floats::{Float, to_little_endian};
use crate::nn::error::refuse;
use crate::nn::steps::Walk;
use crate::nn::tensor::volume;
use crate::nn::{Array, ElementType, Error, Tensor};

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
        if !matches!(header.encoding(), Some((StoredType::Float(_), _))) {
            refuse!(
                "the values have type {:?}, not floats; convert them with .astype('float32')",
                header.kind
            );
        }
        header.array(data)?.try_into()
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
        file("<f4", self.shape(), &to_little_endian(self.values()))
    }
}

impl Array {
    /// Reads a `.npy` file. See [`from_npy`](Self::from_npy).
    ///
    /// ```
    /// # use phasetree_kernels::nn::Array;
    /// # let folder = tempfile::tempdir()?;
    /// # let file = folder.path().join("ids.npy");
    /// Array::from_integers([2], vec![101, 102])?.save(&file)?;
    /// assert_eq!(Array::load(&file)?.integers(), Some(&[101, 102][..]));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// If the file cannot be read or is refused.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        super::parse_file(path.as_ref(), Self::from_npy)
    }

    /// Parses a `.npy` file of floats, integers or booleans, in either byte order and in C or Fortran order. All
    /// floats become `float32`, and all integers but `int32` become `int64`.
    ///
    /// ```
    /// # use phasetree_kernels::nn::{Array, Error};
    /// let mask = Array::from_booleans([1, 2], &[true, false])?;
    /// assert_eq!(Array::from_npy(&mask.to_npy())?, mask);
    /// # Ok::<(), Error>(())
    /// ```
    ///
    /// # Errors
    /// If the values have another type, or are not as many as the header says.
    pub fn from_npy(bytes: &[u8]) -> Result<Self, Error> {
        let (header, data) = split(bytes)?;
        header.array(data)
    }

    /// Writes a `.npy` file, whole or not at all.
    ///
    /// # Errors
    /// If the file cannot be written.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), Error> {
        super::write_file(path.as_ref(), &self.to_npy())
    }

    /// The bytes of a little-endian `.npy` file.
    pub fn to_npy(&self) -> Vec<u8> {
        let integers = |width: usize| -> Vec<u8> {
            let values = self.integers().unwrap_or_default().iter();
            values.flat_map(|value| value.to_le_bytes().into_iter().take(width)).collect()
        };
        match self.element_type() {
            ElementType::Float32 => file("<f4", self.shape(), &to_little_endian(self.words())),
            ElementType::Int64 => file("<i8", self.shape(), &integers(8)),
            ElementType::Int32 => file("<i4", self.shape(), &integers(4)),
            ElementType::Bool => file("|b1", self.shape(), &integers(1)),
        }
    }
}

fn file(kind: &str, shape: &[usize], data: &[u8]) -> Vec<u8> {
    let lengths: Vec<String> = shape.iter().map(usize::to_string).collect();
    let shape = lengths.join(", ") + if lengths.len() == 1 { "," } else { "" };
    let mut header = format!("{{'descr': '{kind}', 'fortran_order': False, 'shape': ({shape}), }}");
    // The values start on a multiple of 64 bytes, after a line feed.
    let used = MAGIC.len() + 4 + header.len() + 1;
    header += &" ".repeat(used.next_multiple_of(64) - used);
    header.push('\n');
    let length = (header.len() as u16).to_le_bytes();
    [MAGIC, &[1, 0], &length, header.as_bytes(), data].concat()
}

/// The header and the data.
fn split(bytes: &[u8]) -> Result<(NpyHeader<'_>, &[u8]), Error> {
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
    let Some(parsed) = NpyHeader::parse(header) else {
        let shown: String = header.trim().chars().take(120).collect();
        refuse!("the header {shown:?} does not describe a plain array; save one with numpy.save");
    };
    Ok((parsed, data))
}

/// How a file stores a value.
#[derive(Clone, Copy)]
enum StoredType {
    Float(Float),
    Integer { bytes: usize, is_signed: bool },
    Bool,
}

struct NpyHeader<'a> {
    kind: &'a str,
    fortran_order: bool,
    shape: Vec<usize>,
}

impl<'a> NpyHeader<'a> {
    /// With whether it is big-endian.
    fn encoding(&self) -> Option<(StoredType, bool)> {
        let (order, kind) = self.kind.split_at_checked(1)?;
        let encoding = match (order, kind.as_bytes()) {
            ("<" | ">", b"f2") => StoredType::Float(Float::F16),
            ("<" | ">", b"f4") => StoredType::Float(Float::F32),
            ("<" | ">", b"f8") => StoredType::Float(Float::F64),
            ("|", b"b1") => StoredType::Bool,
            ("|", &[sign @ (b'i' | b'u'), digit @ b'1'])
            | ("<" | ">", &[sign @ (b'i' | b'u'), digit @ (b'1' | b'2' | b'4' | b'8')]) => {
                StoredType::Integer { bytes: (digit - b'0').into(), is_signed: sign == b'i' }
            }
            _ => return None,
        };
        Some((encoding, order == ">"))
    }

    fn array(self, data: &[u8]) -> Result<Array, Error> {
        let (Some((encoding, big_endian)), shape) = (self.encoding(), &self.shape) else {
            refuse!("the values have type {:?}; expected floats, integers or booleans", self.kind);
        };
        let width = match encoding {
            StoredType::Float(float) => float.bytes(),
            StoredType::Integer { bytes, .. } => bytes,
            StoredType::Bool => 1,
        };
        let Some(claimed) = volume(shape).and_then(|count| count.checked_mul(width)) else {
            refuse!("the header claims the shape {shape:?}, which is more than any file holds");
        };
        if claimed != data.len() {
            let cause = if claimed > data.len() { "is truncated" } else { "holds more than one array" };
            refuse!("the file {cause}: the shape {shape:?} needs {claimed} bytes, found {}", data.len());
        }
        let (element, values) = match encoding {
            StoredType::Float(float) => {
                return Array::from_floats(&**shape, self.row_major(float.decode(data, big_endian)));
            }
            StoredType::Bool => (ElementType::Bool, data.iter().map(|&byte| (byte != 0).into()).collect()),
            StoredType::Integer { bytes, is_signed } => {
                let values = data.chunks_exact(bytes).map(|word| integer(word, is_signed, big_endian));
                let element = if bytes == 4 && is_signed { ElementType::Int32 } else { ElementType::Int64 };
                (element, values.collect::<Result<_, _>>()?)
            }
        };
        Array::of_integers(element, shape.clone(), self.row_major(values))
    }

    /// The values of the file, in C's order.
    fn row_major<T: Copy>(&self, values: Vec<T>) -> Vec<T> {
        if !self.fortran_order || values.is_empty() {
            return values;
        }
        let stride = |before: &mut usize, &length: &usize| Some(std::mem::replace(before, *before * length));
        let mut ordered = values.clone();
        Walk::new(&self.shape, &self.shape.iter().scan(1, stride).collect::<Vec<_>>()).read(
            &values,
            0,
            &mut ordered,
        );
        ordered
    }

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

fn integer(word: &[u8], is_signed: bool, big_endian: bool) -> Result<i64, Error> {
    let append = |value: u64, &byte: &u8| value << 8 | u64::from(byte);
    let bits = if big_endian { word.iter().fold(0, append) } else { word.iter().rev().fold(0, append) };
    let unused = 64 - 8 * word.len();
    if is_signed {
        return Ok((bits << unused).cast_signed() >> unused);
    }
    bits.try_into().map_err(|_| Error::new(format!("the value {bits} does not fit int64")))
}

/// Takes a Python string from the front of `text`.
fn quoted<'a>(text: &mut &'a str) -> Option<&'a str> {
    let quote = text.chars().next().filter(|quote| matches!(quote, '\'' | '"'))?;
    let inside;
    (inside, *text) = text[1..].split_once(quote)?;
    Some(inside)
}
