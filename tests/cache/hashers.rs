//! Hashers without a seed.

use std::hash::{BuildHasherDefault, DefaultHasher, Hasher};

/// For tests that depend on which keys share a shard, or collide in a sketch.
pub type FixedState = BuildHasherDefault<DefaultHasher>;

/// Hashes a `u64` to itself.
pub type Identity = BuildHasherDefault<Masked<{ u64::MAX }>>;

/// Hashes every key to zero.
pub type Constant = BuildHasherDefault<Masked<0>>;

#[derive(Default)]
pub struct Masked<const MASK: u64>(u64);

impl<const MASK: u64> Hasher for Masked<MASK> {
    fn write(&mut self, bytes: &[u8]) {
        self.0 = u64::from_ne_bytes(bytes.try_into().expect("a u64 key"));
    }

    fn finish(&self) -> u64 {
        self.0 & MASK
    }
}
