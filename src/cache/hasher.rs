//! The default hasher, wrapped so that its algorithm is not part of the API.

use std::fmt;
use std::hash::{BuildHasher, Hasher, RandomState};

/// The hasher that a cache uses unless it is given another: fast, and randomly seeded.
#[derive(Clone)]
pub struct DefaultHashBuilder(ahash::RandomState);

/// Seeded through the standard library, which spares users the build of another source of randomness.
impl Default for DefaultHashBuilder {
    fn default() -> Self {
        let random = RandomState::new();
        let [a, b, c, d] = [0_u8, 1, 2, 3].map(|index| random.hash_one(index));
        Self(ahash::RandomState::with_seeds(a, b, c, d))
    }
}

/// The state of one hash made by [`DefaultHashBuilder`].
#[derive(Clone)]
pub struct DefaultHasher(ahash::AHasher);

impl BuildHasher for DefaultHashBuilder {
    type Hasher = DefaultHasher;

    #[inline]
    fn build_hasher(&self) -> DefaultHasher {
        DefaultHasher(self.0.build_hasher())
    }
}

macro_rules! forward_writes {
    ($($method:ident: $type:ty),*) => {$(
        #[inline]
        fn $method(&mut self, value: $type) {
            self.0.$method(value);
        }
    )*};
}

impl Hasher for DefaultHasher {
    forward_writes!(
        write: &[u8], write_u8: u8, write_u16: u16, write_u32: u32, write_u64: u64, write_u128: u128,
        write_usize: usize
    );

    #[inline]
    fn finish(&self) -> u64 {
        self.0.finish()
    }
}

// By hand, so that the seed stays out of logs.
impl fmt::Debug for DefaultHashBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DefaultHashBuilder").finish_non_exhaustive()
    }
}

impl fmt::Debug for DefaultHasher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DefaultHasher").finish_non_exhaustive()
    }
}
