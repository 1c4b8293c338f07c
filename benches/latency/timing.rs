//! Times one call.

use std::hint::black_box;
use std::time::{Duration, Instant};

use crate::common::driver::Driver;

#[inline]
pub fn timed<T>(call: impl FnOnce() -> T) -> (T, Duration) {
    let start = Instant::now();
    let result = black_box(call());
    (result, start.elapsed())
}

/// Gets the key and on a miss inserts it. Returns how long each call took.
#[inline]
pub fn timed_request(cache: &dyn Driver<u64, u64>, key: u64) -> (Duration, Option<Duration>) {
    let (found, get) = timed(|| cache.get(&key));
    (get, found.is_none().then(|| timed(|| cache.insert(key, key)).1))
}
