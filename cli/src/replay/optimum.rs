//! Belady's offline optimum: every miss is admitted, and the entry needed latest is evicted.

use std::collections::{BTreeSet, HashMap};

use anyhow::{Context, Result, ensure};

use super::score::Score;
use crate::hasher::Repeatable;
use crate::output::Progress;
use crate::trace::Access;

/// A request's place in the trace.
type Time = u32;
const NEVER: Time = Time::MAX;
const ADVICE: &str = "leave opt out of --policy";

/// For each request, when its key is next requested.
#[derive(Default)]
pub struct NextUses {
    next_use: Vec<Time>,
    last_use: HashMap<u64, Time, Repeatable>,
}

impl NextUses {
    pub fn record(&mut self, batch: &[Access]) -> Result<()> {
        let requests = self.next_use.len() + batch.len();
        ensure!(requests <= NEVER as usize, "opt takes at most {NEVER} requests; {ADVICE}");
        self.next_use
            .try_reserve(batch.len())
            .and_then(|()| self.last_use.try_reserve(batch.len()))
            .with_context(|| format!("opt has no memory for {requests} requests; {ADVICE}"))?;
        for request in batch {
            let now = self.next_use.len() as Time;
            self.next_use.push(NEVER);
            if let Some(before) = self.last_use.insert(request.key, now) {
                self.next_use[before as usize] = now;
            }
        }
        Ok(())
    }

    pub fn scores(self, capacities: &[u64]) -> Vec<Score> {
        drop(self.last_use);
        let progress = Progress::new("opt", Some(capacities.len() as u64));
        let scores = capacities.iter().zip(1..).map(|(&capacity, done)| {
            let requests = hits(&self.next_use, capacity);
            progress.set(done);
            Score { requests, ..Score::default() }
        });
        scores.collect()
    }
}

/// An entry is known by the time of its next use, so a request hits if it is the first awaited.
fn hits(next_use: &[Time], capacity: u64) -> u64 {
    let mut awaited = BTreeSet::new();
    let mut hits = 0;
    for (&next, now) in next_use.iter().zip(0..) {
        if awaited.first() == Some(&now) {
            awaited.pop_first();
            hits += 1;
        } else if awaited.len() as u64 == capacity {
            awaited.pop_last();
        }
        // An entry that is never used again would be the next victim, so its place counts as free.
        if next != NEVER {
            awaited.insert(next);
        }
    }
    hits
}
