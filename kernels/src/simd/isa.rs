//! The operations that pulp does not offer, in a form that works on any path.

use pulp::Simd;
use pulp::bytemuck::{Pod, Zeroable, cast_slice, cast_slice_mut, pod_read_unaligned};

/// A vector path. It overrides these where it has a faster way.
pub(crate) trait Isa: Simd {
    /// Loads `record(lane)` for each lane, in a form that [`transpose_f64`](Self::transpose_f64) completes.
    #[inline(always)]
    fn fetch_f64<'a>(self, record: impl Fn(usize) -> &'a [f64; 4]) -> [Self::f64s; 4] {
        gather(record)
    }

    /// As [`fetch_f64`](Self::fetch_f64). Every bit is kept, so the fields may hold integers.
    #[inline(always)]
    fn fetch_f32<'a>(self, record: impl Fn(usize) -> &'a [f32; 4]) -> [Self::f32s; 4] {
        gather(record)
    }

    /// The four fields of `fetched` records, as four vectors.
    #[inline(always)]
    fn transpose_f64(self, fetched: [Self::f64s; 4]) -> [Self::f64s; 4] {
        fetched
    }

    /// As [`transpose_f64`](Self::transpose_f64).
    #[inline(always)]
    fn transpose_f32(self, fetched: [Self::f32s; 4]) -> [Self::f32s; 4] {
        fetched
    }

    /// The lanes of two vectors, taken in turn.
    #[inline(always)]
    fn interleave_f64(self, vectors: [Self::f64s; 2]) -> [Self::f64s; 2] {
        interleave::<f64, _>(vectors)
    }

    /// As [`interleave_f64`](Self::interleave_f64).
    #[inline(always)]
    fn interleave_f32(self, vectors: [Self::f32s; 2]) -> [Self::f32s; 2] {
        interleave::<f32, _>(vectors)
    }

    /// `value` in the lanes where `a < b`, and zero in the others.
    #[inline(always)]
    fn where_less_f64(self, [value, a, b]: [Self::f64s; 3]) -> Self::f64s {
        self.select_f64s(self.less_than_f64s(a, b), value, self.splat_f64s(0.0))
    }

    /// As [`where_less_f64`](Self::where_less_f64).
    #[inline(always)]
    fn where_less_f32(self, [value, a, b]: [Self::f32s; 3]) -> Self::f32s {
        self.select_f32s(self.less_than_f32s(a, b), value, self.splat_f32s(0.0))
    }

    /// Asks for the cache line at `address`, which need not be valid.
    #[inline(always)]
    fn prefetch<T>(self, _address: *const T) {}

    /// As [`prefetch`](Self::prefetch), but only as far as L2, which can wait for more lines at once than L1.
    #[inline(always)]
    fn prefetch_to_l2<T>(self, _address: *const T) {}

    /// Asks for all of `value`.
    #[inline(always)]
    fn prefetch_whole<T: ?Sized>(self, value: &T) {
        for line in 0..size_of_val(value).div_ceil(64) {
            self.prefetch(std::ptr::from_ref(value).cast::<u8>().wrapping_add(64 * line));
        }
    }

    /// One vector of the first `words`.
    #[inline(always)]
    fn load_words(self, words: &[u32]) -> Self::u32s {
        pod_read_unaligned(cast_slice(&words[..Self::U32_LANES]))
    }

    /// Overwrites one vector of the first `words`.
    #[inline(always)]
    fn store_words(self, words: &mut [u32], vector: Self::u32s) {
        words[..Self::U32_LANES].copy_from_slice(cast_slice(&[vector]));
    }

    /// Reads each lane as an `i32` and rounds it to `f32`.
    #[inline(always)]
    fn signed_to_f32(self, integers: Self::u32s) -> Self::f32s {
        let mut reals: [Self::f32s; 1] = Zeroable::zeroed();
        for (real, &integer) in cast_slice_mut(&mut reals).iter_mut().zip(cast_slice::<_, i32>(&[integers])) {
            *real = integer as f32;
        }
        reals[0]
    }

    /// The lower 32 bits of each lane of `wide`, for as many as one vector holds.
    #[inline(always)]
    fn low_halves(self, wide: [Self::f64s; 2]) -> Self::u32s {
        let mut halves: [Self::u32s; 1] = Zeroable::zeroed();
        for (half, &whole) in cast_slice_mut(&mut halves).iter_mut().zip(cast_slice::<_, u64>(&wide)) {
            *half = whole as u32;
        }
        halves[0]
    }

    /// Each lane of `wide` rounded to `f32`, for as many as one vector holds.
    #[inline(always)]
    fn narrow(self, wide: [Self::f64s; 2]) -> Self::f32s {
        let mut singles: [Self::f32s; 1] = Zeroable::zeroed();
        for (single, &double) in cast_slice_mut(&mut singles).iter_mut().zip(cast_slice::<_, f64>(&wide)) {
            *single = double as f32;
        }
        singles[0]
    }

    /// Adds each lane of `terms` to one of the first `sums`.
    #[inline(always)]
    fn add_widened(self, sums: &mut [f64], terms: Self::f32s) {
        for (sum, &term) in sums.iter_mut().zip(cast_slice::<_, f32>(&[terms])) {
            *sum += f64::from(term);
        }
    }

    /// Writes the `values` whose `keys` are below `limit` to the front of `out`, and counts them.
    /// `out` has room for a whole vector, and the rest of that room is overwritten.
    #[inline(always)]
    fn keep_below(self, keys: Self::f32s, limit: f32, values: Self::u32s, out: &mut [u32]) -> usize {
        let mut kept = 0;
        for (&key, &value) in cast_slice::<_, f32>(&[keys]).iter().zip(cast_slice::<_, u32>(&[values])) {
            out[kept] = value;
            kept += usize::from(key < limit);
        }
        kept
    }
}

#[inline(always)]
fn gather<'a, T: Pod, V: Pod>(record: impl Fn(usize) -> &'a [T; 4]) -> [V; 4] {
    let mut fields: [V; 4] = Zeroable::zeroed();
    let lanes = size_of::<V>() / size_of::<T>();
    let flat: &mut [T] = cast_slice_mut(&mut fields);
    for lane in 0..lanes {
        for (field, &value) in record(lane).iter().enumerate() {
            flat[field * lanes + lane] = value;
        }
    }
    fields
}

#[inline(always)]
fn interleave<T: Pod, V: Pod>(vectors: [V; 2]) -> [V; 2] {
    let mut mixed = vectors;
    let (from, lanes): (&[T], _) = (cast_slice(&vectors), size_of::<V>() / size_of::<T>());
    for (place, value) in cast_slice_mut(&mut mixed).iter_mut().enumerate() {
        *value = from[place % 2 * lanes + place / 2];
    }
    mixed
}

impl Isa for pulp::Scalar {}

#[cfg(target_arch = "aarch64")]
impl Isa for pulp::aarch64::Neon {}
