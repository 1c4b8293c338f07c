//! The maintenance task, as a thread.

use std::fmt;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use super::ShardedCache;
use crate::engine::{Engine, Inbox, Run};
use crate::error::MaintenanceError;
use crate::policy::Policy;
use crate::policy::order::Order;
use crate::shard::Drainer;
use crate::sync::thread;

const DEFAULT_INTERVAL: Duration = Duration::from_secs(1);
/// A shorter interval would keep a core busy for nothing.
const MIN_INTERVAL: Duration = Duration::from_millis(1);

/// A running maintenance task. Dropping the handle stops the task and waits for it to end.
///
/// The task also ends when its cache is dropped; it does not keep the cache alive.
#[must_use = "dropping the handle stops the task; call `detach` to leave it running"]
pub struct Maintenance {
    inbox: Arc<Inbox>,
    run: Run,
    /// `None` once detached.
    thread: Option<thread::JoinHandle<()>>,
}

impl Maintenance {
    /// Leaves the task running until the cache is dropped.
    pub fn detach(mut self) {
        self.thread = None;
    }

    /// Whether the task has ended, which it does soon after its cache is dropped.
    pub fn is_finished(&self) -> bool {
        self.inbox.has_finished(self.run)
    }
}

impl Drop for Maintenance {
    fn drop(&mut self) {
        if let Some(task) = self.thread.take() {
            self.inbox.stop(Some(self.run));
            // User code that runs on the task's own thread may be the handle's last owner.
            if task.thread().id() != thread::current().id() {
                // The panic hook has reported a panic already, and a destructor must not repeat it.
                let _ = task.join();
            }
        }
    }
}

impl fmt::Debug for Maintenance {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Maintenance").field("is_finished", &self.is_finished()).finish_non_exhaustive()
    }
}

impl<K, V, P: Policy, S> ShardedCache<K, V, P, S>
where
    K: Send + Sync + 'static,
    V: Send + Sync + 'static,
{
    /// Starts a thread that applies buffered hits, so that callers seldom have to.
    ///
    /// It drains a ring that is half full, and applies all hits once a second. The cache keeps every
    /// promise without it; what it adds is that no eviction inherits a long backlog of hits.
    ///
    /// ```
    /// let cache = sharded_mfu::ShardedMfu::<u64, u64>::new(1000);
    /// let _task = cache.start_maintenance()?;
    /// # Ok::<(), sharded_mfu::MaintenanceError>(())
    /// ```
    ///
    /// # Errors
    /// If the cache has a task already, or no thread can be started.
    pub fn start_maintenance(&self) -> Result<Maintenance, MaintenanceError> {
        self.start_maintenance_every(DEFAULT_INTERVAL)
    }

    /// Like [`start_maintenance`](Self::start_maintenance), with another interval between passes
    /// over the whole cache. An interval below a millisecond counts as one.
    ///
    /// # Errors
    /// If the cache has a task already, or no thread can be started.
    pub fn start_maintenance_every(&self, interval: Duration) -> Result<Maintenance, MaintenanceError> {
        let inbox = Arc::clone(&self.engine.inbox);
        let run = inbox.begin().ok_or(MaintenanceError::AlreadyRunning)?;
        let task = Task { engine: Arc::downgrade(&self.engine), inbox: Arc::clone(&inbox), run };
        let builder = thread::Builder::new().name("mfu-maintenance".into());
        let thread = builder.spawn(move || task.run(interval.max(MIN_INTERVAL)));
        Ok(Maintenance { inbox, run, thread: Some(thread.map_err(MaintenanceError::Spawn)?) })
    }
}

struct Task<K, V, O> {
    engine: Weak<Engine<K, V, O>>,
    inbox: Arc<Inbox>,
    run: Run,
}

impl<K, V, O: Order> Task<K, V, O> {
    fn run(self, interval: Duration) {
        let mut last_pass = Instant::now();
        while self.inbox.wait(self.run, interval.saturating_sub(last_pass.elapsed())).is_continue() {
            let Some(engine) = self.engine.upgrade() else { return };
            // Bounded, so that busy readers cannot keep us from noticing a stop.
            for shard in std::iter::from_fn(|| self.inbox.next_request()).take(engine.shard_count()) {
                engine.drain_on_request(shard);
            }
            if last_pass.elapsed() >= interval {
                (0..engine.shard_count()).for_each(|shard| drop(engine.settle(shard, Drainer::Task)));
                last_pass = Instant::now();
            }
        }
    }
}

/// However the task ends, even by never starting, another can start afterwards.
impl<K, V, O> Drop for Task<K, V, O> {
    fn drop(&mut self) {
        self.inbox.stop(Some(self.run));
    }
}
