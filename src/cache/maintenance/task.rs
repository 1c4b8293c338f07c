//! The maintenance task's work, cut into short slices, for a thread or an async task to drive.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use crate::engine::Engine;
use crate::policy::Order;
use crate::shard::Drainer;
use crate::shard::{TaskId, TaskSignals};
use crate::store::{Cleanup, Progress};
use crate::sync::nap;

/// A shorter interval would keep a core busy for nothing.
const MIN_INTERVAL: Duration = Duration::from_millis(1);

/// A rest after each round of work, which no reader can cut short. Without it, busy readers would
/// pay for waking the task every few microseconds. A ring that fills meanwhile is drained by its owner.
pub const NAP: Duration = Duration::from_millis(1);

pub struct Task<K, V, O> {
    engine: Weak<Engine<K, V, O>>,
    pub signals: Arc<TaskSignals>,
    pub task_id: TaskId,
    pub interval: Duration,
    /// The shards that the current pass over the whole cache has yet to finish.
    pass: std::ops::Range<usize>,
    /// The steps that the first of those may still take, once it has begun.
    steps: Option<usize>,
    shards: usize,
}

impl<K, V, O: Order> Task<K, V, O> {
    pub fn new(engine: &Arc<Engine<K, V, O>>, task_id: TaskId, interval: Duration) -> Self {
        Self {
            engine: Arc::downgrade(engine),
            signals: Arc::clone(&engine.signals),
            task_id,
            interval: interval.max(MIN_INTERVAL),
            pass: 0..0,
            steps: None,
            shards: engine.shard_count(),
        }
    }

    pub fn run_blocking(mut self) {
        let mut last_pass = Instant::now();
        while !self.signals.has_finished(self.task_id) {
            if last_pass.elapsed() >= self.interval {
                self.start_pass();
                last_pass = Instant::now();
            }
            if self.work_one_slice() == Progress::Finished {
                nap(NAP);
                self.signals.wait(self.task_id, self.interval.saturating_sub(last_pass.elapsed()));
            }
        }
    }

    /// Does nothing while the last pass is unfinished, so that every shard gets its turn.
    pub fn start_pass(&mut self) {
        if self.pass.is_empty() {
            self.pass = 0..self.shards;
        }
    }

    /// Answers one reader, and takes the pass one batch further.
    pub fn work_one_slice(&mut self) -> Progress {
        let Some(engine) = self.engine.upgrade() else { return Progress::Finished };
        let request = self.signals.next_request().inspect(|&shard| engine.drain_on_request(shard));
        if !self.pass.is_empty() {
            // The panic hook has reported a panic in the user's code, and there is no caller to tell.
            let maintain =
                || engine.maintain(self.pass.start, Drainer::Task, &mut Cleanup::new(&engine.config));
            let progress = catch_unwind(AssertUnwindSafe(maintain));
            let steps = self.steps.unwrap_or_else(|| engine.maintenance_steps(self.pass.start));
            self.steps = steps.checked_sub(1).filter(|_| matches!(progress, Ok(Progress::Unfinished)));
            self.pass.start += usize::from(self.steps.is_none());
            #[cfg(feature = "metrics")]
            if self.pass.is_empty() && engine.config.name.is_some() {
                crate::cache::metrics::record(&engine);
            }
        }
        if request.is_none() && self.pass.is_empty() { Progress::Finished } else { Progress::Unfinished }
    }
}

/// However the task ends, even by never starting, another can start afterwards.
impl<K, V, O> Drop for Task<K, V, O> {
    fn drop(&mut self) {
        self.signals.stop(Some(self.task_id));
    }
}
