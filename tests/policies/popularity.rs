//! Where popularity is stable and repeats are not quick, `Adaptive` is close to keeping the most popular keys
//! from the start. All traffic here is synthetic.

use std::collections::HashMap;

use rand::distr::weighted::WeightedIndex;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use sharded_mfu::policy::Adaptive;

use crate::{VALUE, builder};

/// Points of hit ratio behind a cache that knows the final counts, and misses each key once.
fn gap(keys: &[u64], capacity: usize) -> f64 {
    let mut counts = HashMap::<u64, usize>::new();
    keys.iter().for_each(|&key| *counts.entry(key).or_default() += 1);
    let mut counts = Vec::from_iter(counts.into_values());
    counts.sort_unstable();
    let foreseen: usize = counts.iter().rev().take(capacity).map(|count| count - 1).sum();
    let cache = builder(Adaptive::default(), capacity).shards(capacity / 64).build().unwrap();
    let hits = keys.iter().filter_map(|&key| cache.get(&key).or_else(|| cache.insert(key, VALUE))).count();
    100.0 * (foreseen as f64 - hits as f64) / keys.len() as f64
}

fn assert_mean_gap(limit: f64, capacities: [usize; 3], traffic: fn(&mut StdRng) -> Vec<u64>) {
    let gaps =
        [0, 1, 2].map(|seed| gap(&traffic(&mut StdRng::seed_from_u64(seed)), capacities[seed as usize]));
    assert!(gaps.iter().sum::<f64>() / 3.0 <= limit, "{gaps:.1?}");
}

#[test]
fn files_that_are_read_whole() {
    assert_mean_gap(5.7, [200, 256, 330], |random| {
        let lengths = [(); 50].map(|()| random.random_range(1..=40));
        let popularity = WeightedIndex::new((1..=50).map(|rank| f64::from(rank).powf(-0.7))).unwrap();
        let files = random.sample_iter(popularity);
        files
            .flat_map(|file| (0..lengths[file]).map(move |block| 1000 * file as u64 + block))
            .take(60_000)
            .collect()
    });
}

#[test]
fn sweeps_that_skip_the_less_popular() {
    assert_mean_gap(3.9, [350, 463, 600], |random| {
        (1..=3000).cycle().filter(|&key| random.random_range(0..key) < 100).take(170_000).collect()
    });
}
