//! Times every call, so that one that starves fails the run although the others go on.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

/// It includes the waits for a core, of which there are far fewer than threads.
const LONGEST_ALLOWED: Duration = Duration::from_secs(10);

static LONGEST_MICROS: AtomicU64 = AtomicU64::new(0);

pub fn time(call: impl FnOnce()) {
    let start = Instant::now();
    call();
    let micros = start.elapsed().as_micros() as u64;
    if micros > LONGEST_MICROS.load(Relaxed) {
        LONGEST_MICROS.fetch_max(micros, Relaxed);
    }
}

pub fn longest() -> Duration {
    Duration::from_micros(LONGEST_MICROS.load(Relaxed))
}

pub fn check() {
    assert!(longest() <= LONGEST_ALLOWED, "a call took {:?}", longest());
}
