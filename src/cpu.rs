//! Two instructions that the compiler will not find by itself, with stand-ins for other processors.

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
