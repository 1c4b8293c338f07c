//! The types that serve as keys and values.

use std::hash::Hash;
use std::sync::Arc;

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

impl Datum for String {
    /// 21 bytes.
    fn from_id(id: u64) -> Self {
        format!("user:{:016x}", u64::from_id(id))
    }
}

impl Datum for Arc<[u8]> {
    /// 64 bytes.
    fn from_id(id: u64) -> Self {
        Self::from([id.to_le_bytes(); 8].as_flattened())
    }
}
