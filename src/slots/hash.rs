//! A key's hash, cut into the part that picks a shard and the part that a shard keeps.

use std::num::NonZeroU32;

/// The bits of a key's hash that are stored with its entry, so that growing the table and
/// evicting never run the user's `Hash`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fingerprint(NonZeroU32);

impl Fingerprint {
    /// The lowest is always set.
    #[inline]
    pub fn bits(self) -> u32 {
        self.0.get()
    }

    /// The 64 bits that hashbrown wants: it takes the bucket from the low ones and a tag from the top.
    #[inline]
    pub fn wide(self) -> u64 {
        let bits = u64::from(self.0.get());
        bits << 32 | bits >> 1
    }
}

/// A key's whole hash.
#[derive(Clone, Copy)]
pub struct KeyHash(u64);

impl KeyHash {
    /// Mixes, so that a hasher that fills only some bits still reaches every shard and bucket.
    #[inline]
    pub fn new(hash: u64) -> Self {
        let product = u128::from(hash) * 0x9E37_79B9_7F4A_7C15;
        Self(product as u64 ^ (product >> 64) as u64)
    }

    #[inline]
    pub fn fingerprint(self) -> Fingerprint {
        Fingerprint(NonZeroU32::MIN | self.0 as u32)
    }

    /// An index below `shards`, from bits that the fingerprint does not use.
    #[inline]
    pub fn shard(self, shards: usize) -> usize {
        (((self.0 >> 32) * shards as u64) >> 32) as usize
    }
}
