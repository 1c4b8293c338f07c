//! Three replicas that write and read all the time, and check every value against the bound.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use sharded_mfu_redis::{NearCache, Options};
use tokio::sync::RwLock;
use tokio::task::JoinSet;
use tokio::time::sleep;

use crate::server::pause;
use crate::{HOUR, comes_to, patient};

const HEARTBEAT: Duration = Duration::from_millis(100);
const TIMEOUT: Duration = Duration::from_millis(700);
/// What the README promises.
pub const BOUND: Duration = HEARTBEAT.saturating_add(TIMEOUT);
const REPLICAS: usize = 3;
pub const KEYS: usize = 24;

pub fn watchful() -> Options {
    patient().heartbeat(HEARTBEAT).timeout(TIMEOUT).max_age(HOUR)
}

/// Tries again, since a loaded machine can take longer than the timeout.
pub async fn connect(url: &str, options: Options) -> NearCache<u64> {
    loop {
        match NearCache::connect_with(url, options.clone()).await {
            Ok(cache) => return cache,
            Err(_) => pause().await,
        }
    }
}

pub fn key(index: usize) -> String {
    format!("key:{index}")
}

#[derive(Default)]
pub struct Progress {
    /// For each key, its rising values with the times at which they were acknowledged.
    written: [Mutex<Vec<(Instant, u64)>>; KEYS],
    reads: [[AtomicU64; KEYS]; REPLICAS],
    is_over: AtomicBool,
    /// No write is under way while a test holds it.
    pub writing: RwLock<()>,
}

impl Progress {
    fn written_by(&self, index: usize, time: Instant) -> u64 {
        self.written[index].lock().unwrap().iter().rfind(|(at, _)| *at <= time).map_or(0, |&(_, value)| value)
    }

    fn counts(&self) -> Vec<u64> {
        let writes = self.written.iter().map(|values| values.lock().unwrap().len() as u64);
        writes.chain(self.reads.as_flattened().iter().map(|reads| reads.load(Relaxed))).collect()
    }

    async fn write(&self, cache: &NearCache<u64>, replica: usize) {
        for (index, value) in (replica..KEYS).step_by(REPLICAS).cycle().zip(1..) {
            sleep(Duration::from_millis(10)).await;
            let _turn = self.writing.read().await;
            if self.is_over.load(Relaxed) {
                return;
            }
            // A write that has timed out can still land after a later one, so the next waits for it.
            while cache.set(&key(index), &value, None).await.is_err() {
                sleep(BOUND).await;
            }
            self.written[index].lock().unwrap().push((Instant::now(), value));
        }
    }

    async fn read(&self, cache: &NearCache<u64>, replica: usize) {
        for index in (0..KEYS).cycle().take_while(|_| !self.is_over.load(Relaxed)) {
            let lag = if index % REPLICAS == replica { Duration::ZERO } else { BOUND };
            let least = self.written_by(index, Instant::now() - lag);
            if let Ok(value) = cache.get(&key(index)).await {
                assert!(
                    value.unwrap_or(0) >= least,
                    "replica {replica} read {value:?} for key {index}, after {least}"
                );
                self.reads[replica][index].fetch_add(1, Relaxed);
            }
            if index == 0 {
                pause().await;
            }
        }
    }
}

pub struct Traffic {
    pub progress: Arc<Progress>,
    replicas: Vec<NearCache<u64>>,
    tasks: JoinSet<()>,
}

impl Traffic {
    pub async fn start(url: &str) -> Self {
        let mut traffic = Self { progress: Arc::default(), replicas: Vec::new(), tasks: JoinSet::new() };
        for replica in 0..REPLICAS {
            let (cache, progress) = (connect(url, watchful()).await, Arc::clone(&traffic.progress));
            traffic.replicas.push(cache.clone());
            traffic.tasks.spawn(async move {
                _ = tokio::join!(progress.write(&cache, replica), progress.read(&cache, replica))
            });
        }
        traffic.flows().await;
        traffic
    }

    /// Waits until every key has been written again, and read by every replica once the bound has passed.
    pub async fn flows(&mut self) {
        for wait in [BOUND, Duration::ZERO] {
            let before = self.progress.counts();
            while self.progress.counts().iter().zip(&before).any(|(now, before)| now == before) {
                assert!(self.tasks.try_join_next().is_none(), "a replica has failed");
                pause().await;
            }
            sleep(wait).await;
        }
    }

    pub async fn finish(self) {
        self.progress.is_over.store(true, Relaxed);
        self.tasks.join_all().await;
        for cache in &self.replicas {
            assert!(cache.stats().server_reads < cache.stats().reads, "no copy was ever served");
            for index in 0..KEYS {
                comes_to(cache, &key(index), Some(self.progress.written_by(index, Instant::now()))).await;
            }
        }
    }
}
