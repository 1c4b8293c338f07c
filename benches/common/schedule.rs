//! A sequence of requests, cut into slices that the caches take in turn and blocks that threads share.
//!
//! Every cache serves every request once, so all do the same work and nothing wraps round.

use super::rounds::{Plan, Series};
use super::runner::{Counts, Limit};
use super::workload::BATCH;

/// Requests that a thread takes at a time: few, so that together the threads keep the trace's order.
const TRACE_BLOCK: usize = 64;
/// About 10 ms of work for a fast cache.
const MOST_BLOCKS_PER_SLICE: usize = 4096;
const FEWEST_SLICES: usize = 4;

pub struct Schedule<'a, R> {
    /// The first warms up.
    slices: Vec<&'a [R]>,
    block: usize,
}

impl<'a, R: Sync> Schedule<'a, R> {
    pub fn of_trace(requests: &'a [R]) -> Self {
        assert!(!requests.is_empty(), "the trace is empty");
        let blocks = requests.len().div_ceil(TRACE_BLOCK);
        let slice_count = blocks.div_ceil(MOST_BLOCKS_PER_SLICE).max(FEWEST_SLICES);
        let slices = requests.chunks(blocks.div_ceil(slice_count) * TRACE_BLOCK).collect();
        Self { slices, block: TRACE_BLOCK }
    }

    /// For independent draws. Their order does not matter, so threads take large blocks.
    pub fn of_draws(requests: &'a [R], lengths: Lengths) -> Self {
        let (warm_up, timed) = requests.split_at(lengths.warm_up);
        Self { slices: [warm_up].into_iter().chain(timed.chunks(lengths.slice)).collect(), block: BATCH }
    }

    pub fn run<P: Copy + Sync, C: Sync>(
        &self,
        plan: &Plan,
        peers: &[P],
        threads: usize,
        build: impl Fn(P) -> C,
        serve: impl Fn(&C, &[R]) -> Counts + Sync,
    ) -> Vec<Series<Counts, P>> {
        let blocks: Vec<Vec<_>> =
            self.slices.iter().map(|slice| slice.chunks(self.block).collect()).collect();
        let limits: Vec<_> = blocks.iter().map(|slice| Limit::Batches(slice.len() as u64)).collect();
        plan.interleave(peers, threads, &limits, build, |cache, turn| {
            serve(cache, blocks[turn.phase][turn.batch as usize])
        })
    }
}

/// The requests in each part of a synthetic run.
#[derive(Clone, Copy)]
pub struct Lengths {
    pub warm_up: usize,
    pub slice: usize,
}

impl Lengths {
    const TIMED_SLICES: usize = 6;

    pub fn total(self) -> usize {
        self.warm_up + Self::TIMED_SLICES * self.slice
    }
}
