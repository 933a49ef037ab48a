//! The floating-point encodings that the file formats share.

/// How a file stores a value.
#[derive(Clone, Copy, Debug)]
pub(super) enum Float {
    F16,
    Bf16,
    F32,
    F64,
}

impl Float {
    pub(super) fn bytes(self) -> usize {
        match self {
            Self::F16 | Self::Bf16 => 2,
            Self::F32 => 4,
            Self::F64 => 8,
        }
    }

    pub(super) fn little_endian(self, bytes: &[u8]) -> Vec<f32> {
        self.decode(bytes, false)
    }

    pub(super) fn decode(self, bytes: &[u8], big_endian: bool) -> Vec<f32> {
        fn each<const N: usize>(bytes: &[u8], big_endian: bool, value: impl Fn([u8; N]) -> f32) -> Vec<f32> {
            let ordered = |&(mut word): &[u8; N]| {
                if big_endian {
                    word.reverse();
                }
                value(word)
            };
            bytes.as_chunks().0.iter().map(ordered).collect()
        }
        match self {
            Self::F16 => each(bytes, big_endian, |word| half(u16::from_le_bytes(word))),
            Self::Bf16 => each(bytes, big_endian, |[low, high]| f32::from_le_bytes([0, 0, low, high])),
            Self::F32 => each(bytes, big_endian, f32::from_le_bytes),
            Self::F64 => each(bytes, big_endian, |word| f64::from_le_bytes(word) as f32),
        }
    }
}

/// IEEE 754 binary16: a sign, 5 bits of exponent and 10 of fraction.
fn half(bits: u16) -> f32 {
    let moved = u32::from(bits & 0x7fff) << 13;
    let magnitude = if bits & 0x7c00 == 0x7c00 {
        f32::from_bits(moved | 0x7f80_0000)
    } else {
        // The exponents' biases differ by 112. A product corrects subnormal numbers too.
        f32::from_bits(moved) * f32::from_bits((127 + 112) << 23)
    };
    if bits & 0x8000 == 0 { magnitude } else { -magnitude }
}

pub(super) fn to_little_endian(values: &[f32]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_le_bytes()).collect()
}
