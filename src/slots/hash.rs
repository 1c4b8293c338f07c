//! A key's hash, cut into the part that picks a shard and the part that a shard keeps.

use std::num::NonZeroU32;

/// The bits of a key's hash that are stored with its entry, so that growing the table and
/// evicting never run the user's `Hash`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fingerprint(NonZeroU32);

impl Fingerprint {
    /// The lowest byte is never zero.
    #[inline]
    pub fn bits(self) -> u32 {
        self.0.get()
    }

    /// The bits twice over, for mixing into a longer hash.
    #[inline]
    pub fn wide(self) -> u64 {
        let bits = u64::from(self.0.get());
        bits << 32 | bits
    }
}

/// Where a key belongs.
#[derive(Clone, Copy)]
pub struct KeyHash {
    pub shard: usize,
    pub fingerprint: Fingerprint,
}

/// A key, or what stands for one in a lookup, with its hash.
pub struct Key<'a, Q: ?Sized> {
    pub hash: KeyHash,
    pub query: &'a Q,
}

impl<Q: ?Sized> Clone for Key<'_, Q> {
    #[inline(always)]
    fn clone(&self) -> Self {
        *self
    }
}

impl<Q: ?Sized> Copy for Key<'_, Q> {}

impl KeyHash {
    #[inline(always)]
    pub fn of<Q: ?Sized>(self, query: &Q) -> Key<'_, Q> {
        Key { hash: self, query }
    }

    /// Reads the hash as a fraction and scales it by `shards`: the whole part is the shard, and what
    /// is left the fingerprint. It is mixed first, for hashers that fill only the low bits.
    #[inline]
    pub fn new(hash: u64, shards: usize) -> Self {
        let scaled = u128::from(hash.wrapping_mul(0x9E37_79B9_7F4A_7C15)) * shards as u128;
        let bits = (scaled >> 32) as u32;
        let bits = NonZeroU32::new(bits + u32::from(bits as u8 == 0)).unwrap_or(NonZeroU32::MIN);
        Self { shard: (scaled >> 64) as usize, fingerprint: Fingerprint(bits) }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn the_lowest_byte_takes_every_value_but_zero() {
        for shards in [1, 3, 32] {
            let lowest = |hash| KeyHash::new(hash, shards).fingerprint.bits() as u8;
            assert_eq!((0..10_000).map(lowest).collect::<BTreeSet<_>>(), (1..=u8::MAX).collect());
        }
    }
}
