//! The maintenance task, as a tokio task.

use std::future::poll_fn;
use std::panic::catch_unwind;
use std::time::Duration;

use tokio::runtime::Handle;
use tokio::time::{Instant, sleep, timeout};

use super::task::{NAP, Task};
use super::{DEFAULT_INTERVAL, Maintenance};
use crate::cache::sharded::ShardedCache;
use crate::error::MaintenanceError;
use crate::policy::{Order, Policy};
use crate::store::Progress;

/// # Maintenance on tokio
impl<K, V, P: Policy, S> ShardedCache<K, V, P, S>
where
    K: Send + Sync + 'static,
    V: Send + Sync + 'static,
{
    /// Like [`start_maintenance`](Self::start_maintenance), as a task on the current tokio runtime,
    /// whose timers must be enabled. It yields after each shard and each 256 expired entries.
    ///
    /// Needs the feature `tokio`.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")] async fn main() {
    /// let cache = sharded_mfu::Cache::<u64, u64>::new(1000);
    /// cache.spawn_maintenance().unwrap().detach();
    /// # }
    /// ```
    ///
    /// # Errors
    /// If the cache has a task already, this thread is in no runtime, or the runtime has no timers.
    pub fn spawn_maintenance(&self) -> Result<Maintenance, MaintenanceError> {
        self.spawn_maintenance_every(DEFAULT_INTERVAL)
    }

    /// Like [`spawn_maintenance`](Self::spawn_maintenance), with another interval between passes.
    ///
    /// # Errors
    /// If the cache has a task already, this thread is in no runtime, or the runtime has no timers.
    pub fn spawn_maintenance_every(&self, interval: Duration) -> Result<Maintenance, MaintenanceError> {
        let runtime = Handle::try_current().map_err(|_| MaintenanceError::NoRuntime)?;
        // tokio tells of missing timers only by a panic.
        catch_unwind(|| drop(sleep(NAP))).map_err(|_| MaintenanceError::NoTimers)?;
        let handle = self.begin_maintenance()?;
        runtime.spawn(run(Task::new(&self.engine, handle.task_id, interval)));
        Ok(handle)
    }
}

async fn run<K, V, O: Order>(mut task: Task<K, V, O>) {
    let mut last_pass = Instant::now();
    while !task.signals.has_finished(task.task_id) {
        if last_pass.elapsed() >= task.interval {
            task.start_pass();
            last_pass = Instant::now();
        }
        if task.work_one_slice() == Progress::Finished {
            sleep(NAP).await;
            let woken = poll_fn(|context| task.signals.poll(task.task_id, context.waker()));
            // Woken or timed out, the next round finds out what to do.
            let _ = timeout(task.interval.saturating_sub(last_pass.elapsed()), woken).await;
        }
        tokio::task::yield_now().await;
    }
}
