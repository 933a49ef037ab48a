//! IDX, the format of MNIST: a type, a number of axes, their big-endian lengths, and the values.

use std::io::{ErrorKind, Read};

use flate2::bufread::MultiGzDecoder;

use crate::nn::Error;
use crate::nn::error::refuse;
use crate::nn::tensor::volume;

/// No deflate stream expands by more.
const BEST_COMPRESSION: usize = 1032;

/// The shape and the values of an array of bytes, which may be compressed with gzip.
pub(in crate::nn) fn parse(bytes: &[u8]) -> Result<(Vec<usize>, Vec<u8>), Error> {
    match bytes {
        [0x1f, 0x8b, ..] => read(MultiGzDecoder::new(bytes), bytes.len().saturating_mul(BEST_COMPRESSION)),
        _ => read(bytes, bytes.len()),
    }
}

fn read(mut file: impl Read, most_bytes: usize) -> Result<(Vec<usize>, Vec<u8>), Error> {
    let damaged = |error: std::io::Error| match error.kind() {
        ErrorKind::UnexpectedEof => Error::new("the file is truncated; fetch it again"),
        _ => Error::new(format!("the file is damaged ({error}); fetch it again")),
    };
    let mut word = || {
        let mut word = [0; 4];
        file.read_exact(&mut word).map(|()| word).map_err(damaged)
    };
    let axes = match word()? {
        [0, 0, 0x08, axes @ 1..=255] => axes,
        [0, 0, kind @ 0x09..=0x0e, _] => {
            refuse!("the values have IDX type {kind:#04x}; use unsigned bytes (0x08)")
        }
        _ => refuse!("this is not an IDX file"),
    };
    let shape: Vec<usize> =
        (0..axes).map(|_| Ok(u32::from_be_bytes(word()?) as usize)).collect::<Result<_, Error>>()?;
    let Some(len) = volume(&shape).filter(|&len| len <= most_bytes) else {
        refuse!("the file is truncated: the header claims the shape {shape:?}, which is more than it holds");
    };
    // The vector grows only as values arrive. Asking for one more reaches gzip's checksum.
    let mut values = Vec::new();
    file.take(len as u64 + 1).read_to_end(&mut values).map_err(damaged)?;
    if values.len() > len {
        refuse!("the file holds more than the {len} bytes of the shape {shape:?}");
    } else if values.len() < len {
        refuse!("the file is truncated: the shape {shape:?} needs {len} bytes, found {}", values.len());
    }
    Ok((shape, values))
}
