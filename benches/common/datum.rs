//! The types that serve as keys and values.

use std::hash::Hash;

/// A key or value. The bounds are the union of what the caches ask for.
pub trait Datum: Clone + Eq + Hash + Send + Sync + 'static {
    /// Distinct ids give distinct results.
    fn from_id(id: u64) -> Self;
}

impl Datum for u64 {
    /// Scrambled, since consecutive integers never collide under a multiplicative hasher.
    #[inline]
    fn from_id(id: u64) -> Self {
        let spread = id.wrapping_mul(0x9e37_79b9_7f4a_7c15);
        spread ^ (spread >> 32)
    }
}
