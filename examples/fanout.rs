//! Producers publish items through a cache, and a fixed number of consumers read each one later.
//!
//! An item that all its consumers have read has the highest count and will never be needed again,
//! so it is just the one that MFU evicts.
//!
//! Run with `cargo run --release --example fanout`.

use std::error::Error;
use std::ops::Range;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::thread;
use std::time::Instant;

use sharded_mfu::ShardedMfu;

const PRODUCERS: u64 = 2;
const CONSUMERS: usize = 3;
const BATCHES: u64 = 12_000;
const ITEMS_PER_BATCH: u64 = 256;
/// How many batches a consumer may fall behind before the producers wait for it.
const MAX_LAG: usize = 24;
const CAPACITY: usize = 10_000;

type Cache = ShardedMfu<u64, [u64; 4]>;

/// Stores each batch of items, then tells every consumer their ids.
fn produce(cache: &Cache, producer: u64, consumers: &[SyncSender<Range<u64>>]) {
    for batch in (producer..BATCHES).step_by(PRODUCERS as usize) {
        let ids = batch * ITEMS_PER_BATCH..(batch + 1) * ITEMS_PER_BATCH;
        for id in ids.clone() {
            cache.insert(id, [id; 4]);
        }
        for consumer in consumers {
            consumer.send(ids.clone()).expect("consumers outlive producers");
        }
    }
}

fn consume(cache: &Cache, announcements: Receiver<Range<u64>>) {
    for id in announcements.into_iter().flatten() {
        // On a miss, a real consumer would fetch the item from slower storage.
        if let Some(item) = cache.get(&id) {
            assert_eq!(item, [id; 4]);
        }
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let cache = Arc::new(Cache::new(CAPACITY));
    let _maintenance = cache.start_maintenance()?;
    let start = Instant::now();

    let (senders, receivers): (Vec<_>, Vec<_>) = (0..CONSUMERS).map(|_| sync_channel(MAX_LAG)).unzip();
    let mut threads = Vec::new();
    for receiver in receivers {
        let cache = Arc::clone(&cache);
        threads.push(thread::spawn(move || consume(&cache, receiver)));
    }
    for producer in 0..PRODUCERS {
        let (cache, senders) = (Arc::clone(&cache), senders.clone());
        threads.push(thread::spawn(move || produce(&cache, producer, &senders)));
    }
    // Consumers stop when the last sender is gone.
    drop(senders);
    for thread in threads {
        thread.join().expect("a worker panicked");
    }

    let seconds = start.elapsed().as_secs_f64();
    let stats = cache.stats();
    let operations = stats.inserts + stats.hits + stats.misses;
    println!("{} items, {PRODUCERS} producers, {CONSUMERS} consumers, capacity {CAPACITY}", stats.inserts);
    println!("hit ratio:  {:.2}%", 100.0 * stats.hit_ratio());
    println!("throughput: {:.1} million operations a second", operations as f64 / seconds / 1e6);
    Ok(())
}
