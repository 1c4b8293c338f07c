//! A hasher with no seed, so that a replay gives the same result on every run and machine.

use std::hash::{BuildHasherDefault, Hasher};

pub type Repeatable = BuildHasherDefault<RepeatableHasher>;

/// One step of SplitMix64. No two inputs give the same output.
pub fn scramble(key: u64) -> u64 {
    let bits = key.wrapping_add(0x9E37_79B9_7F4A_7C15);
    let bits = (bits ^ bits >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    let bits = (bits ^ bits >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
    bits ^ bits >> 31
}

#[derive(Default)]
pub struct RepeatableHasher(u64);

impl Hasher for RepeatableHasher {
    fn write(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.write_u64(byte.into()));
    }

    #[inline]
    fn write_u64(&mut self, value: u64) {
        self.0 = scramble(self.0 ^ value);
    }

    #[inline]
    fn finish(&self) -> u64 {
        self.0
    }
}
