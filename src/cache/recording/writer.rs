//! A recording's thread, which moves events from the cache's queue to the user's writer.

use std::io::{self, Write};
use std::sync::{Arc, Weak};
use std::time::Duration;

use super::format::{LineWriter, Settings};
use super::options::{RecordingOptions, RecordingSummary};
use crate::clock::Nanos;
use crate::engine::{Engine, EventConsumer, ValueInfo};
use crate::error::RecordingError;
use crate::policy::Order;
use crate::slots::KeyHash;
use crate::sync::{Condvar, EVENT_QUEUE_CAPACITY, Mutex};

/// Callers send no wake-up, which would cost them a system call.
const POLL_INTERVAL: Duration = Duration::from_millis(2);
/// Totals are written and flushed this often, so that a recording that is cut short can be replayed.
const ROUNDS_PER_TOTAL: u64 = 512;

pub struct StopSignal {
    is_raised: Mutex<bool>,
    changed: Condvar,
}

impl StopSignal {
    pub fn new() -> Self {
        Self { is_raised: Mutex::new(false), changed: Condvar::new() }
    }

    pub fn raise(&self) {
        *self.is_raised.lock() = true;
        self.changed.notify_all();
    }

    pub fn is_raised(&self) -> bool {
        *self.is_raised.lock()
    }

    fn wait(&self, timeout: Duration) {
        let mut is_raised = self.is_raised.lock();
        if !*is_raised {
            self.changed.wait_for(&mut is_raised, timeout);
        }
    }
}

/// The reads of all keys, sampled or not.
#[derive(Clone, Copy, PartialEq)]
struct Totals {
    hits: u64,
    misses: u64,
}

impl Totals {
    fn of<K, V>(engine: &Engine<K, V, impl Order>) -> Self {
        engine.reports().fold(Self { hits: 0, misses: 0 }, |sum, report| Self {
            hits: sum.hits + report.counters.uses - report.counters.other_uses,
            misses: sum.misses + report.counters.misses,
        })
    }
}

pub struct RecordingWriter<K, V, O> {
    engine: Weak<Engine<K, V, O>>,
    consumer: EventConsumer,
    lines: LineWriter,
    signal: Arc<StopSignal>,
    settings: Settings,
    present: Vec<(KeyHash, ValueInfo)>,
    began: Nanos,
    totals_before: Totals,
    totals_written: Totals,
    summary: RecordingSummary,
}

impl<K, V, O: Order> RecordingWriter<K, V, O> {
    /// Starts the sampling. It runs on the caller's thread, so that the caller's next request is recorded.
    pub fn begin(
        engine: &Arc<Engine<K, V, O>>,
        consumer: EventConsumer,
        output: Box<dyn Write + Send>,
        options: RecordingOptions,
        signal: Arc<StopSignal>,
    ) -> Self {
        /// Each takes at most 70 bytes, so these leave room for requests.
        const BYTES_PER_PRESENT_KEY: u64 = 128;

        let (config, threshold) = (&engine.config, u32::MAX / options.one_key_in);
        let max_entries = Some(config.budget.max_entries()).filter(|&limit| limit != usize::MAX);
        let most_present = (options.max_bytes / BYTES_PER_PRESENT_KEY).try_into().unwrap_or(usize::MAX);
        let present = engine.sampled_entries(threshold).take(most_present).collect();
        let totals = Totals::of(engine);
        let writer = Self {
            settings: [
                ("one-key-in", options.one_key_in.into()),
                ("max-entries", max_entries.map_or(u64::MAX, |limit| limit as u64)),
                ("max-weight", config.budget.max_weight()),
                ("weigher", config.weigher.is_some().into()),
                ("time-to-live", config.expiry.time_to_live),
                ("time-to-idle", config.expiry.time_to_idle),
            ],
            present,
            // A target without a clock has no threads either, which is the error to report.
            began: if config.expiry.clock.is_available() { config.expiry.clock.now() } else { 0 },
            totals_before: totals,
            totals_written: totals,
            engine: Arc::downgrade(engine),
            consumer,
            lines: LineWriter::new(output, options.max_bytes),
            signal,
            summary: RecordingSummary::default(),
        };
        engine.sampler.set_threshold(threshold);
        writer
    }

    pub fn run(mut self) -> Result<RecordingSummary, RecordingError> {
        self.write_all().map_err(RecordingError::Write)?;
        Ok(RecordingSummary { bytes: self.lines.bytes, ..self.summary })
    }

    fn write_all(&mut self) -> io::Result<()> {
        self.lines.head(self.settings)?;
        for (hash, info) in std::mem::take(&mut self.present) {
            self.lines.present(hash, info)?;
        }
        let mut round = 0;
        while !self.signal.is_raised() && !self.lines.is_full() && self.engine.strong_count() > 0 {
            round += 1;
            let totals = if round % ROUNDS_PER_TOTAL == 0 { self.totals() } else { None };
            let written = self.write_events()?;
            if round % ROUNDS_PER_TOTAL == 0 {
                self.write_totals(totals)?;
                self.lines.flush()?;
            }
            if written < EVENT_QUEUE_CAPACITY.div_ceil(8) {
                self.signal.wait(POLL_INTERVAL);
            }
        }
        self.stop_sampling();
        let totals = self.totals();
        self.write_events()?;
        self.write_totals(totals)?;
        self.lines.end()
    }

    fn write_events(&mut self) -> io::Result<usize> {
        let mut written = 0;
        for event in self.consumer.drain() {
            if self.lines.is_full() {
                // What no longer fits is past the end, not dropped.
                break;
            }
            if let Some(engine) = (written == 0).then(|| self.engine.upgrade()).flatten() {
                let now = engine.config.expiry.clock.now();
                drop(engine);
                self.lines.time(now.saturating_sub(self.began))?;
            }
            self.lines.event(event)?;
            written += 1;
        }
        self.summary.records += written as u64;
        let dropped = self.consumer.take_dropped();
        if dropped > 0 && !(written == 0 && self.lines.is_full()) {
            self.summary.dropped += dropped;
            self.lines.dropped(dropped)?;
        }
        Ok(written)
    }

    fn totals(&self) -> Option<Totals> {
        self.engine.upgrade().map(|engine| Totals::of(&engine))
    }

    fn write_totals(&mut self, totals: Option<Totals>) -> io::Result<()> {
        // Once it is full, the totals would count requests that the recording has no room for.
        match totals.filter(|&totals| totals != self.totals_written && !self.lines.is_full()) {
            Some(totals) => {
                self.totals_written = totals;
                let Totals { hits, misses } = self.totals_before;
                // A report can catch an overwrite half counted, and so be a hit short.
                self.lines.total(totals.hits.saturating_sub(hits), totals.misses - misses)
            }
            None => Ok(()),
        }
    }
}

impl<K, V, O> RecordingWriter<K, V, O> {
    fn stop_sampling(&self) {
        self.engine.upgrade().inspect(|engine| engine.sampler.set_threshold(0));
    }
}

/// However the recording ends, even by never starting, callers stop paying for it.
impl<K, V, O> Drop for RecordingWriter<K, V, O> {
    fn drop(&mut self) {
        self.stop_sampling();
        self.signal.raise();
    }
}
