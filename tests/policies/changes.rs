//! `Adaptive` lets go of what is dead, whatever came before. All traffic here is synthetic.

use std::hash::{BuildHasher, Hasher};
use std::ops::Range;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rand_distr::{Distribution, Zipf};
use sharded_mfu::Cache;
use sharded_mfu::policy::{Adaptive, Saving};

const NEW_KEYS: u64 = 1 << 40;

#[derive(Clone, Copy, Debug)]
enum Hashing {
    Seeded(u64),
    /// The new keys all fall in one shard.
    Crowded,
}

struct Mixer(Hashing, u64);

impl BuildHasher for Hashing {
    type Hasher = Mixer;

    fn build_hasher(&self) -> Mixer {
        Mixer(*self, 0)
    }
}

impl Hasher for Mixer {
    fn write(&mut self, bytes: &[u8]) {
        self.1 = u64::from_ne_bytes(bytes.try_into().unwrap());
    }

    fn finish(&self) -> u64 {
        let mix = |bits: u64| (bits ^ bits >> 32).wrapping_mul(0xD6E8_FEB8_6659_FD93);
        match self.0 {
            Hashing::Crowded if self.1 >= NEW_KEYS => 0,
            Hashing::Crowded => mix(mix(self.1)),
            Hashing::Seeded(seed) => mix(mix(self.1) ^ seed),
        }
    }
}

/// Each value is its weight.
type Subject = Cache<u64, u64, Hashing>;

fn share_of_hits(cache: &Subject, keys: impl IntoIterator<Item = u64>, weight: u64) -> f64 {
    let hits =
        Vec::from_iter(keys.into_iter().map(|key| cache.get(&key).or_else(|| cache.insert(key, weight))));
    hits.iter().flatten().count() as f64 / hits.len() as f64
}

fn passes(times: u64, keys: Range<u64>) -> impl Iterator<Item = u64> {
    (0..times).flat_map(move |_| keys.clone())
}

#[test]
fn heavy_keys_that_fit_push_out_light_ones_that_are_dead() {
    let hashings = || (0..3).map(Hashing::Seeded).chain([Hashing::Crowded]);
    for (hashing, shards) in hashings().flat_map(|hashing| [1, 8, 32, 64].map(|shards| (hashing, shards))) {
        for (saving, keys, weight) in [
            (Saving::Bytes, 20, 40_000),
            (Saving::Bytes, 3, 300_000),
            (Saving::Bytes, 200, 4500),
            (Saving::Misses, 20, 40_000),
            (Saving::Misses, 3, 300_000),
        ] {
            let settings =
                Cache::builder().policy(Adaptive::default().saving(saving)).hasher(hashing).shards(shards);
            let cache = settings.max_weight(1_000_000).weigher(|_, &weight| weight).build().unwrap();
            share_of_hits(&cache, passes(10, 0..10_000), 100);
            let mut random = StdRng::seed_from_u64(1);
            let mut serve = |requests| {
                share_of_hits(&cache, (0..requests).map(|_| NEW_KEYS + random.random_range(0..keys)), weight)
            };
            let (_, share) = (serve(4000), serve(1000));
            assert!(share >= 0.98, "{share} for {keys} keys, {shards} shards, {saving:?}, {hashing:?}");
        }
    }
}

#[test]
fn a_new_working_set_is_learnt_within_five_passes() {
    for (capacity, shards) in [(10_000, 32), (2000, 1), (2000, 31)] {
        let build = || {
            Cache::builder()
                .hasher(Hashing::Seeded(1))
                .shards(shards)
                .max_entries(capacity as usize)
                .build()
                .unwrap()
        };
        let zipf = Zipf::new(20.0 * capacity as f64, 1.0).unwrap().sample_iter(StdRng::seed_from_u64(1));
        let phases: [(&str, Vec<u64>); 5] = [
            ("a loop", passes(40, 0..capacity * 3 / 2).collect()),
            ("a long loop", passes(10, 0..capacity * 4).collect()),
            ("a scan", (0..30 * capacity).collect()),
            (
                "a fan-out",
                (0..20 * capacity)
                    .flat_map(|item| [3, 2, 1, 0].map(|lead| item + lead * capacity / 4))
                    .collect(),
            ),
            ("popular keys", zipf.take(40 * capacity as usize).map(|key| key as u64).collect()),
        ];
        for (before, keys) in phases {
            let (live, restored, mut snapshot) = (build(), build(), Vec::new());
            share_of_hits(&live, keys, 1);
            live.save_snapshot(&mut snapshot).unwrap();
            restored.restore_snapshot(snapshot.as_slice()).unwrap();
            for cache in [live, restored] {
                let shares =
                    [(); 10].map(|()| share_of_hits(&cache, NEW_KEYS..NEW_KEYS + capacity * 8 / 10, 1));
                // It can slip back a little while the last dead entries go.
                assert!(
                    shares[..5].iter().any(|&share| share >= 0.95)
                        && shares[4..].iter().all(|&share| share >= 0.9)
                        && shares[9] >= 0.98,
                    "{shares:.2?} after {before}, {capacity} entries in {shards} shards"
                );
                cache.validate();
            }
        }
    }
}
