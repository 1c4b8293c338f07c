//! Turns the scores of a sample of the keys into estimates for all of them.
//!
//! A few keys get most hits, so a sample's hit ratio depends on whether it has those. Misses are spread over
//! many keys, so it is they that are scaled up, and set against the true number of requests.

use super::score::Score;
use crate::trace::RecordedCache;

/// With fewer sampled misses, the rate is a better scale than the recorded cache's own misses.
const MIN_RELIABLE_MISSES: u64 = 200;

pub struct Extrapolation {
    sampled: Score,
    request_scale: f64,
    miss_scale: f64,
}

impl Extrapolation {
    /// `None` if every key was recorded.
    pub fn new(cache: RecordedCache, sampled: Score) -> Option<Self> {
        let rate = cache.one_key_in as f64;
        let (request_scale, miss_scale) = match cache.totals {
            Some((all, part)) if part.misses >= MIN_RELIABLE_MISSES => {
                (all.all() / part.all(), all.misses as f64 / part.misses as f64)
            }
            Some((all, part)) if part.all() > 0.0 => (all.all() / part.all(), rate),
            _ => (rate, rate),
        };
        (cache.one_key_in > 1).then_some(Self { sampled, request_scale, miss_scale })
    }

    pub fn whole(&self) -> Score {
        self.estimate_hits(self.sampled)
    }

    pub fn estimate_hits(&self, hits: Score) -> Score {
        let estimate =
            |all: f64, hit: f64| (all * self.request_scale - (all - hit) * self.miss_scale).max(0.0);
        Score {
            requests: estimate(self.sampled.requests as f64, hits.requests as f64).round() as u64,
            bytes: estimate(self.sampled.bytes as f64, hits.bytes as f64) as u128,
            cost: estimate(self.sampled.cost, hits.cost),
        }
    }
}
