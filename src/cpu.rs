//! Instructions that the compiler will not find by itself, with stand-ins for other processors, and cache lines.

#![allow(unsafe_code)]

/// One bit for each of the bytes that equal `wanted`, the first byte's lowest.
#[inline(always)]
pub fn matching_bytes(bytes: &[u8; 16], wanted: u8) -> u32 {
    #[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
    // SAFETY: the target has SSE2, and the load reads exactly `bytes` and needs no alignment.
    return unsafe {
        use std::arch::x86_64::{_mm_cmpeq_epi8, _mm_loadu_si128, _mm_movemask_epi8, _mm_set1_epi8};
        _mm_movemask_epi8(_mm_cmpeq_epi8(_mm_loadu_si128(bytes.as_ptr().cast()), _mm_set1_epi8(wanted as i8)))
            as u32
    };
    #[cfg(all(target_arch = "aarch64", target_feature = "neon"))]
    // SAFETY: the target has NEON, and each load reads exactly 16 bytes and needs no alignment.
    return unsafe {
        use std::arch::aarch64::{
            vaddv_u8, vandq_u8, vceqq_u8, vdupq_n_u8, vget_high_u8, vget_low_u8, vld1q_u8,
        };
        const BITS: [u8; 16] = [1, 2, 4, 8, 16, 32, 64, 128, 1, 2, 4, 8, 16, 32, 64, 128];
        let bits = vandq_u8(vceqq_u8(vld1q_u8(bytes.as_ptr()), vdupq_n_u8(wanted)), vld1q_u8(BITS.as_ptr()));
        u32::from(vaddv_u8(vget_low_u8(bits))) | u32::from(vaddv_u8(vget_high_u8(bits))) << 8
    };
    #[allow(unreachable_code, reason = "on the processors above")]
    matching_bytes_in_words(bytes, wanted)
}

#[inline(always)]
fn matching_bytes_in_words(bytes: &[u8; 16], wanted: u8) -> u32 {
    const ONES: u64 = u64::MAX / 0xFF;
    const LOW_SEVEN: u64 = ONES * 0x7F;
    /// Moves bit 8n to bit 56 + n.
    const GATHER: u64 = 0x0102_0408_1020_4080;
    let in_word = |word: u64| {
        let differences = word ^ (ONES * u64::from(wanted));
        let zero_bytes = !(((differences & LOW_SEVEN) + LOW_SEVEN) | differences | LOW_SEVEN);
        ((zero_bytes >> 7).wrapping_mul(GATHER) >> 56) as u32
    };
    let both = u128::from_le_bytes(*bytes);
    in_word(both as u64) | in_word((both >> 64) as u64) << 8
}

/// `Adaptive`'s rating of eight cells at once. `Rating::least_one_by_one` is the same in plain code.
#[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
#[inline(always)]
pub fn least_rating(cells: &[[u32; 2]; 8], now: u32, densities: &[u16; 2048]) -> u32 {
    use std::arch::x86_64::*;
    // SAFETY: the target has SSE2, the loads are within `cells` and need no alignment, and each index is masked to
    // eleven bits.
    unsafe {
        let pair = |first| _mm_loadu_ps(cells.as_ptr().add(first).cast());
        let four = |first| {
            let times = _mm_castps_si128(_mm_shuffle_ps::<0b10_00_10_00>(pair(first), pair(first + 2)));
            let classes = _mm_castps_si128(_mm_shuffle_ps::<0b11_01_11_01>(pair(first), pair(first + 2)));
            let ages = _mm_sub_epi32(_mm_set1_epi32(now.wrapping_add(2) as i32), times);
            (
                _mm_srai_epi32::<16>(_mm_castps_si128(_mm_cvtepi32_ps(ages))),
                _mm_and_si128(classes, _mm_set1_epi32(31)),
            )
        };
        let (low, high) = (four(0), four(4));
        let (log_ages, classes) = (_mm_packs_epi32(low.0, high.0), _mm_packs_epi32(low.1, high.1));
        let groups =
            _mm_or_si128(_mm_and_si128(_mm_srli_epi16::<1>(log_ages), _mm_set1_epi16(0x7E0)), classes);
        let mut found = _mm_setzero_si128();
        macro_rules! look_up {
            ($($place:literal)+) => {$(
                let density = *densities.get_unchecked(_mm_extract_epi16::<$place>(groups) as usize);
                found = _mm_insert_epi16::<$place>(found, density.into());
            )+};
        }
        look_up!(0 1 2 3 4 5 6 7);
        let places = _mm_setr_epi16(-16, -15, -14, -13, -12, -11, -10, -9);
        let ties = _mm_xor_si128(_mm_slli_epi16::<4>(log_ages), places);
        // Ratings sort as the floats with their bits do, since none is negative or a NaN.
        let [low, high] = [_mm_unpacklo_epi16(ties, found), _mm_unpackhi_epi16(ties, found)]
            .map(|bits| _mm_castsi128_ps(bits));
        let least = _mm_min_ps(low, high);
        let least = _mm_min_ps(least, _mm_movehl_ps(least, least));
        _mm_cvtss_f32(_mm_min_ss(least, _mm_shuffle_ps::<1>(least, least))).to_bits()
    }
}

/// Eight items that fill one cache line.
#[derive(Clone, Copy, Default)]
#[repr(C, align(64))]
pub struct CacheLine<T>(pub [T; 8]);

#[inline(always)]
pub fn flatten<T>(lines: &[CacheLine<T>]) -> &[T] {
    const { assert!(size_of::<T>() == 8) };
    // SAFETY: items of that size leave no padding, so the lines are this many of them in a row.
    unsafe { std::slice::from_raw_parts(lines.as_ptr().cast(), lines.len() * 8) }
}

#[inline(always)]
pub fn flatten_mut<T>(lines: &mut [CacheLine<T>]) -> &mut [T] {
    const { assert!(size_of::<T>() == 8) };
    // SAFETY: as in `flatten`, and the borrow is passed on.
    unsafe { std::slice::from_raw_parts_mut(lines.as_mut_ptr().cast(), lines.len() * 8) }
}

/// Starts to fetch the first cache line of `item`. It changes nothing that a program can observe.
#[inline(always)]
pub fn prefetch<T>(item: &T) {
    prefetch_address(std::ptr::from_ref(item).cast());
}

/// Like [`prefetch`], for an address that need not be valid.
#[inline(always)]
pub fn prefetch_address(address: *const i8) {
    #[cfg(all(target_arch = "x86_64", target_feature = "sse"))]
    // SAFETY: the target has SSE, and a prefetch neither reads a value nor faults.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address);
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: a prefetch neither reads a value nor faults.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, preserves_flags, readonly));
    }
    let _ = address;
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_ways_find_exactly_the_equal_bytes() {
        const TRICKY: [u8; 6] = [0, 1, 0x7F, 0x80, 0x81, 0xFF];
        for seed in 0..2000usize {
            let bytes = std::array::from_fn(|at| TRICKY[(seed * (at + 3)).pow(2) % 1009 % TRICKY.len()]);
            for wanted in TRICKY {
                let expected = (0..16).map(|at| u32::from(bytes[at] == wanted) << at).sum();
                assert_eq!(
                    (matching_bytes(&bytes, wanted), matching_bytes_in_words(&bytes, wanted)),
                    (expected, expected)
                );
            }
        }
    }
}
