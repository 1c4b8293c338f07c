//! Feeds one pass over a trace to every cache, while the next requests are being read.

use std::iter;
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{self, Receiver};
use std::thread;

use anyhow::{Context, Result};

use super::simulation::Simulation;
use crate::trace::Access;

/// Enough that a cache is warm in the processor for most of its turn.
const ROUND_REQUESTS: usize = 1 << 15;
const ROUNDS_READ_AHEAD: usize = 2;
/// What a thread takes at a time: few, so that threads sharing a cache keep close to the trace's order.
const BLOCK_REQUESTS: usize = 64;

/// A stretch of the trace.
struct Round {
    requests: Vec<Access>,
    /// For each simulation, the first block that no thread has taken.
    next_block: Vec<AtomicUsize>,
}

impl Round {
    fn take_block(&self, simulation: usize) -> Option<&[Access]> {
        let block = self.next_block[simulation].fetch_add(1, Ordering::Relaxed);
        self.requests.chunks(BLOCK_REQUESTS).nth(block)
    }
}

/// Calls `read_batch` until it leaves its argument empty.
pub fn replay(
    simulations: &[Simulation],
    threads_per_cache: usize,
    mut read_batch: impl FnMut(&mut Vec<Access>) -> Result<()>,
) -> Result<()> {
    thread::scope(|scope| {
        let mut workers = Vec::new();
        for share in shares(simulations.len(), threads_per_cache) {
            let (worker, rounds) = mpsc::sync_channel(ROUNDS_READ_AHEAD);
            thread::Builder::new()
                .spawn_scoped(scope, move || work(simulations, &share, rounds))
                .context("cannot start a thread")?;
            workers.push(worker);
        }
        let publish = |requests| {
            let next_block = simulations.iter().map(|_| AtomicUsize::new(0)).collect();
            let round = Arc::new(Round { requests, next_block });
            let sent = workers.iter().all(|worker| worker.send(Arc::clone(&round)).is_ok());
            sent.then_some(()).context("a replay thread has stopped")
        };
        let (mut batch, mut gathered) = (Vec::new(), Vec::new());
        loop {
            read_batch(&mut batch)?;
            if batch.is_empty() {
                return publish(gathered);
            }
            gathered.extend_from_slice(&batch);
            if gathered.len() >= ROUND_REQUESTS {
                let room = Vec::with_capacity(gathered.len());
                publish(std::mem::replace(&mut gathered, room))?;
            }
        }
    })
}

/// The simulations of each thread. A cache of one thread stays with that thread, since hits from
/// different threads may be applied in either order.
fn shares(simulations: usize, threads_per_cache: usize) -> Vec<Vec<usize>> {
    if threads_per_cache > 1 {
        return vec![(0..simulations).collect(); threads_per_cache];
    }
    let threads = thread::available_parallelism().map_or(1, NonZeroUsize::get).min(simulations);
    (0..threads).map(|first| (first..simulations).step_by(threads).collect()).collect()
}

fn work(simulations: &[Simulation], share: &[usize], rounds: Receiver<Arc<Round>>) {
    for round in rounds {
        for &index in share {
            simulations[index].serve(iter::from_fn(|| round.take_block(index)));
        }
    }
}
