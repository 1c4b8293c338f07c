//! Seeded synthetic traffic. It uses no crate, so that no upgrade changes what the budgets were set on.

use std::hint::black_box;

pub const REQUESTS: usize = 200_000;

/// Requests for keys below `keys`, about as Zipf's law with an exponent of 1 has them.
fn requests(keys: u64) -> impl Iterator<Item = u64> {
    let mut state = 1_u64;
    std::iter::repeat_with(move || {
        // Knuth's linear congruential generator.
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        let uniform = (state >> 32) as f64 / 2_f64.powi(32);
        ((keys + 1) as f64).powf(uniform) as u64 - 1
    })
}

/// One pass warms the cache, and the next is counted.
pub fn replay(keys: u64, request: impl Fn(u64)) {
    let requests = Vec::from_iter(requests(keys).take(2 * REQUESTS));
    requests[..REQUESTS].iter().for_each(|&key| request(key));
    counted_pass(&requests[REQUESTS..], &request);
}

/// valgrind finds it by its name.
#[inline(never)]
fn counted_pass(requests: &[u64], request: &impl Fn(u64)) {
    black_box(requests).iter().for_each(|&key| request(key));
}
