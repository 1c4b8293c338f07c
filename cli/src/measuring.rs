//! What `mfu contend` and the benchmarks share. Those include this file, so it needs only `std` and
//! `rand_distr`.

use std::sync::RwLock;
use std::{io, panic, thread};

use rand_distr::{Distribution, Zipf, ZipfError};

/// Runs `work` with each thread's number, once all have been started. Returns when the last has ended.
pub fn run_together<T: Send>(threads: usize, work: impl Fn(usize) -> T + Sync) -> io::Result<Vec<T>> {
    // Unlike a barrier, this lets the threads go if a later one cannot be started.
    let gate = RwLock::new(false);
    let work_if_all_started = |number| gate.read().is_ok_and(|may_run| *may_run).then(|| work(number));
    thread::scope(|scope| {
        let mut may_run = gate.write().expect("the lock is new");
        let start = |number| thread::Builder::new().spawn_scoped(scope, move || work_if_all_started(number));
        let workers: Vec<_> = (0..threads).map(start).collect::<io::Result<_>>()?;
        *may_run = true;
        drop(may_run);
        let join = |worker: thread::ScopedJoinHandle<'_, _>| {
            worker.join().unwrap_or_else(|cause| panic::resume_unwind(cause))
        };
        Ok(workers.into_iter().filter_map(join).collect())
    })
}

/// Draws ranks below `keys`, of which 0 is the most popular. An exponent of 0 is uniform.
pub fn zipf_ranks(keys: u64, exponent: f64) -> Result<impl Distribution<u64>, ZipfError> {
    Ok(Zipf::new(keys as f64, exponent)?.map(move |rank: f64| (rank as u64).clamp(1, keys) - 1))
}

pub fn median(values: impl Iterator<Item = f64>) -> Option<f64> {
    let mut sorted: Vec<f64> = values.collect();
    sorted.sort_by(f64::total_cmp);
    let last = sorted.len().checked_sub(1)?;
    Some((sorted[last / 2] + sorted[last.div_ceil(2)]) / 2.0)
}
