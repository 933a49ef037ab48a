//! The operations of [`Isa`] on AVX2 and AVX-512.
//!
//! Whole records are loaded and transposed. The gather instructions load each field separately, and are several
//! times slower on AMD's cores and on Intel's with the Downfall microcode.

use std::arch::x86_64::{__m256, __m256d, __m256i, __m512, __m512d, _CMP_LT_OQ, _MM_HINT_T0, _MM_HINT_T1};

use pulp::cast;
use pulp::x86::{V3, V4};

use super::Isa;

/// For each mask of eight lanes, the numbers of the lanes that are set.
static SET_LANES: [__m256i; 256] = {
    let mut table = [[0u32; 8]; 256];
    let mut mask = 0;
    while mask < 256 {
        let (mut rest, mut place) = (mask, 0);
        while rest != 0 {
            table[mask][place] = rest.trailing_zeros();
            (rest, place) = (rest & (rest - 1), place + 1);
        }
        mask += 1;
    }
    cast(table)
};

impl Isa for V3 {
    #[inline(always)]
    fn fetch_f64<'a>(self, record: impl Fn(usize) -> &'a [f64; 4]) -> [Self::f64s; 4] {
        cast([join_halves(self, record(0), record(2)), join_halves(self, record(1), record(3))])
    }

    #[inline(always)]
    fn transpose_f64(self, fetched: [Self::f64s; 4]) -> [Self::f64s; 4] {
        let [front_even, back_even, front_odd, back_odd]: [__m256d; 4] = cast(fetched);
        cast([
            self.avx._mm256_unpacklo_pd(front_even, front_odd),
            self.avx._mm256_unpackhi_pd(front_even, front_odd),
            self.avx._mm256_unpacklo_pd(back_even, back_odd),
            self.avx._mm256_unpackhi_pd(back_even, back_odd),
        ])
    }

    #[inline(always)]
    fn fetch_f32<'a>(self, record: impl Fn(usize) -> &'a [f32; 4]) -> [Self::f32s; 4] {
        cast([
            join(self, record(0), record(4)),
            join(self, record(1), record(5)),
            join(self, record(2), record(6)),
            join(self, record(3), record(7)),
        ])
    }

    #[inline(always)]
    fn transpose_f32(self, fetched: [Self::f32s; 4]) -> [Self::f32s; 4] {
        let (avx, [a, b, c, d]): (_, [__m256; 4]) = (self.avx, cast(fetched));
        let front = [avx._mm256_unpacklo_ps(a, b), avx._mm256_unpacklo_ps(c, d)];
        let back = [avx._mm256_unpackhi_ps(a, b), avx._mm256_unpackhi_ps(c, d)];
        cast([
            avx._mm256_shuffle_ps::<0x44>(front[0], front[1]),
            avx._mm256_shuffle_ps::<0xEE>(front[0], front[1]),
            avx._mm256_shuffle_ps::<0x44>(back[0], back[1]),
            avx._mm256_shuffle_ps::<0xEE>(back[0], back[1]),
        ])
    }

    #[inline(always)]
    fn interleave_f64(self, vectors: [Self::f64s; 2]) -> [Self::f64s; 2] {
        let (avx, [a, b]): (_, [__m256d; 2]) = (self.avx, cast(vectors));
        cast(join_halves(self, &cast(avx._mm256_unpacklo_pd(a, b)), &cast(avx._mm256_unpackhi_pd(a, b))))
    }

    #[inline(always)]
    fn interleave_f32(self, vectors: [Self::f32s; 2]) -> [Self::f32s; 2] {
        let (avx, [a, b]): (_, [__m256; 2]) = (self.avx, cast(vectors));
        cast(join_halves(self, &cast(avx._mm256_unpacklo_ps(a, b)), &cast(avx._mm256_unpackhi_ps(a, b))))
    }

    #[inline(always)]
    fn where_less_f64(self, [value, a, b]: [Self::f64s; 3]) -> Self::f64s {
        cast(self.avx._mm256_and_pd(cast(value), self.avx._mm256_cmp_pd::<_CMP_LT_OQ>(cast(a), cast(b))))
    }

    #[inline(always)]
    fn where_less_f32(self, [value, a, b]: [Self::f32s; 3]) -> Self::f32s {
        cast(self.avx._mm256_and_ps(cast(value), self.avx._mm256_cmp_ps::<_CMP_LT_OQ>(cast(a), cast(b))))
    }

    #[inline(always)]
    fn prefetch<T>(self, address: *const T) {
        self.sse._mm_prefetch::<_MM_HINT_T0>(address.cast());
    }

    #[inline(always)]
    fn prefetch_to_l2<T>(self, address: *const T) {
        self.sse._mm_prefetch::<_MM_HINT_T1>(address.cast());
    }

    #[inline(always)]
    fn signed_to_f32(self, integers: Self::u32s) -> Self::f32s {
        cast(self.avx._mm256_cvtepi32_ps(cast(integers)))
    }

    #[inline(always)]
    fn low_halves(self, wide: [Self::f64s; 2]) -> Self::u32s {
        let pairs = self.avx._mm256_shuffle_ps::<0x88>(cast(wide[0]), cast(wide[1]));
        cast(self.avx2._mm256_permute4x64_pd::<0xD8>(cast(pairs)))
    }

    #[inline(always)]
    fn narrow(self, [low, high]: [Self::f64s; 2]) -> Self::f32s {
        cast(
            self.avx
                ._mm256_set_m128(self.avx._mm256_cvtpd_ps(cast(high)), self.avx._mm256_cvtpd_ps(cast(low))),
        )
    }

    #[inline(always)]
    fn add_widened(self, sums: &mut [f64], terms: Self::f32s) {
        let halves: [[f32; 4]; 2] = cast(terms);
        for (sums, half) in sums[..8].as_chunks_mut::<4>().0.iter_mut().zip(halves) {
            *sums = cast(self.avx._mm256_add_pd(cast(*sums), self.avx._mm256_cvtps_pd(cast(half))));
        }
    }

    #[inline(always)]
    fn keep_below(self, keys: Self::f32s, limit: f32, values: Self::u32s, out: &mut [u32]) -> usize {
        let below = self.avx._mm256_cmp_ps::<_CMP_LT_OQ>(cast(keys), self.avx._mm256_set1_ps(limit));
        let mask = self.avx._mm256_movemask_ps(below) as usize;
        let kept: [u32; 8] = cast(self.avx2._mm256_permutevar8x32_epi32(cast(values), SET_LANES[mask]));
        out[..8].copy_from_slice(&kept);
        mask.count_ones() as usize
    }
}

/// The first halves of both records, and the second halves.
#[inline(always)]
fn join_halves(simd: V3, low: &[f64; 4], high: &[f64; 4]) -> [__m256d; 2] {
    let (low, high) = (cast(*low), cast(*high));
    [simd.avx._mm256_permute2f128_pd::<0x20>(low, high), simd.avx._mm256_permute2f128_pd::<0x31>(low, high)]
}

#[inline(always)]
fn join(simd: V3, low: &[f32; 4], high: &[f32; 4]) -> __m256 {
    simd.avx._mm256_set_m128(cast(*high), cast(*low))
}

#[inline(always)]
fn join_wide(simd: V4, low: __m256d, high: __m256d) -> __m512d {
    simd.avx512f._mm512_insertf64x4::<1>(simd.avx512f._mm512_castpd256_pd512(low), high)
}

#[inline(always)]
fn join_four(simd: V4, [a, b, c, d]: [&[f32; 4]; 4]) -> __m512 {
    cast(join_wide(simd, cast(join(*simd, a, b)), cast(join(*simd, c, d))))
}

impl Isa for V4 {
    #[inline(always)]
    fn fetch_f64<'a>(self, record: impl Fn(usize) -> &'a [f64; 4]) -> [Self::f64s; 4] {
        cast([
            join_wide(self, cast(*record(0)), cast(*record(2))),
            join_wide(self, cast(*record(1)), cast(*record(3))),
            join_wide(self, cast(*record(4)), cast(*record(6))),
            join_wide(self, cast(*record(5)), cast(*record(7))),
        ])
    }

    #[inline(always)]
    fn transpose_f64(self, fetched: [Self::f64s; 4]) -> [Self::f64s; 4] {
        let (avx, [a, b, c, d]): (_, [__m512d; 4]) = (self.avx512f, cast(fetched));
        let even = [avx._mm512_unpacklo_pd(a, b), avx._mm512_unpacklo_pd(c, d)];
        let odd = [avx._mm512_unpackhi_pd(a, b), avx._mm512_unpackhi_pd(c, d)];
        cast([
            avx._mm512_shuffle_f64x2::<0x88>(even[0], even[1]),
            avx._mm512_shuffle_f64x2::<0x88>(odd[0], odd[1]),
            avx._mm512_shuffle_f64x2::<0xDD>(even[0], even[1]),
            avx._mm512_shuffle_f64x2::<0xDD>(odd[0], odd[1]),
        ])
    }

    #[inline(always)]
    fn fetch_f32<'a>(self, record: impl Fn(usize) -> &'a [f32; 4]) -> [Self::f32s; 4] {
        cast([
            join_four(self, [record(0), record(4), record(8), record(12)]),
            join_four(self, [record(1), record(5), record(9), record(13)]),
            join_four(self, [record(2), record(6), record(10), record(14)]),
            join_four(self, [record(3), record(7), record(11), record(15)]),
        ])
    }

    #[inline(always)]
    fn transpose_f32(self, fetched: [Self::f32s; 4]) -> [Self::f32s; 4] {
        let (avx, [a, b, c, d]): (_, [__m512; 4]) = (self.avx512f, cast(fetched));
        let front = [avx._mm512_unpacklo_ps(a, b), avx._mm512_unpacklo_ps(c, d)];
        let back = [avx._mm512_unpackhi_ps(a, b), avx._mm512_unpackhi_ps(c, d)];
        cast([
            avx._mm512_shuffle_ps::<0x44>(front[0], front[1]),
            avx._mm512_shuffle_ps::<0xEE>(front[0], front[1]),
            avx._mm512_shuffle_ps::<0x44>(back[0], back[1]),
            avx._mm512_shuffle_ps::<0xEE>(back[0], back[1]),
        ])
    }

    #[inline(always)]
    fn interleave_f64(self, vectors: [Self::f64s; 2]) -> [Self::f64s; 2] {
        let (avx, [a, b]): (_, [__m512d; 2]) = (self.avx512f, cast(vectors));
        cast([
            avx._mm512_permutex2var_pd(a, cast([0u64, 8, 1, 9, 2, 10, 3, 11]), b),
            avx._mm512_permutex2var_pd(a, cast([4u64, 12, 5, 13, 6, 14, 7, 15]), b),
        ])
    }

    #[inline(always)]
    fn interleave_f32(self, vectors: [Self::f32s; 2]) -> [Self::f32s; 2] {
        let (avx, [a, b]): (_, [__m512; 2]) = (self.avx512f, cast(vectors));
        let front = [0u32, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23];
        let back = [8u32, 24, 9, 25, 10, 26, 11, 27, 12, 28, 13, 29, 14, 30, 15, 31];
        cast([avx._mm512_permutex2var_ps(a, cast(front), b), avx._mm512_permutex2var_ps(a, cast(back), b)])
    }

    #[inline(always)]
    fn prefetch<T>(self, address: *const T) {
        self.sse._mm_prefetch::<_MM_HINT_T0>(address.cast());
    }

    #[inline(always)]
    fn prefetch_to_l2<T>(self, address: *const T) {
        self.sse._mm_prefetch::<_MM_HINT_T1>(address.cast());
    }

    #[inline(always)]
    fn signed_to_f32(self, integers: Self::u32s) -> Self::f32s {
        cast(self.avx512f._mm512_cvtepi32_ps(cast(integers)))
    }

    #[inline(always)]
    fn low_halves(self, wide: [Self::f64s; 2]) -> Self::u32s {
        let even = [0u32, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30];
        cast(self.avx512f._mm512_permutex2var_epi32(cast(wide[0]), cast(even), cast(wide[1])))
    }

    #[inline(always)]
    fn narrow(self, [low, high]: [Self::f64s; 2]) -> Self::f32s {
        let avx = self.avx512f;
        cast(join_wide(self, cast(avx._mm512_cvtpd_ps(cast(low))), cast(avx._mm512_cvtpd_ps(cast(high)))))
    }

    #[inline(always)]
    fn add_widened(self, sums: &mut [f64], terms: Self::f32s) {
        let (avx, halves): (_, [__m256; 2]) = (self.avx512f, cast(terms));
        for (sums, half) in sums[..16].as_chunks_mut::<8>().0.iter_mut().zip(halves) {
            *sums = cast(avx._mm512_add_pd(cast(*sums), avx._mm512_cvtps_pd(half)));
        }
    }

    #[inline(always)]
    fn keep_below(self, keys: Self::f32s, limit: f32, values: Self::u32s, out: &mut [u32]) -> usize {
        let avx = self.avx512f;
        let mask = avx._mm512_cmp_ps_mask::<_CMP_LT_OQ>(cast(keys), avx._mm512_set1_ps(limit));
        // Compressing straight to memory is microcoded on Zen 4.
        let kept: [u32; 16] = cast(avx._mm512_maskz_compress_epi32(mask, cast(values)));
        out[..16].copy_from_slice(&kept);
        mask.count_ones() as usize
    }
}
