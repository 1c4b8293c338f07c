//! Starting and stopping the maintenance task.

#[cfg(feature = "tokio")]
mod on_tokio;
mod task;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use task::Task;

use super::sharded::ShardedCache;
use crate::error::MaintenanceError;
use crate::policy::Policy;
use crate::shard::{TaskId, TaskSignals};
use crate::sync::thread;

const DEFAULT_INTERVAL: Duration = Duration::from_secs(1);

/// A running maintenance task. Dropping the handle stops the task, and waits for it if it is a thread.
///
/// The task also ends when its cache is dropped; it does not keep the cache alive.
#[must_use = "dropping the handle stops the task; call `detach` to leave it running"]
pub struct Maintenance {
    signals: Arc<TaskSignals>,
    task_id: TaskId,
    is_detached: bool,
    thread: Option<thread::JoinHandle<()>>,
}

impl Maintenance {
    /// Leaves the task running until the cache is dropped.
    pub fn detach(mut self) {
        self.is_detached = true;
    }

    /// Whether the task has ended, which it does soon after its cache is dropped.
    pub fn is_finished(&self) -> bool {
        self.signals.has_finished(self.task_id)
    }
}

impl Drop for Maintenance {
    fn drop(&mut self) {
        if self.is_detached {
            return;
        }
        self.signals.stop(Some(self.task_id));
        if let Some(task) = self.thread.take() {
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

/// # Maintenance on a thread
impl<K, V, P: Policy, S> ShardedCache<K, V, P, S>
where
    K: Send + Sync + 'static,
    V: Send + Sync + 'static,
{
    /// Starts a thread that applies buffered hits and reclaims expired entries.
    ///
    /// It drains a ring that is half full, and passes over the whole cache once a second. The cache
    /// keeps every promise without it. With it, no eviction inherits a long backlog of hits, and an
    /// idle cache frees what has expired.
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
        let mut handle = self.begin_maintenance()?;
        let task = Task::new(&self.engine, handle.task_id, interval);
        let builder = thread::Builder::new().name("mfu-maintenance".into());
        handle.thread = Some(builder.spawn(move || task.run_blocking()).map_err(MaintenanceError::Spawn)?);
        Ok(handle)
    }

    fn begin_maintenance(&self) -> Result<Maintenance, MaintenanceError> {
        let signals = Arc::clone(&self.engine.signals);
        let task_id = signals.begin().ok_or(MaintenanceError::AlreadyRunning)?;
        Ok(Maintenance { signals, task_id, is_detached: false, thread: None })
    }
}
