//! Recording a cache's requests, for `mfu replay`.

mod format;
mod options;
mod writer;

use std::fmt;
use std::fs::File;
use std::io::Write;
use std::panic::resume_unwind;
use std::path::Path;
use std::sync::Arc;

pub use options::{RecordingOptions, RecordingSummary};
use writer::{RecordingWriter, StopSignal};

use super::sharded::ShardedCache;
use crate::error::RecordingError;
use crate::policy::Policy;
use crate::sync::thread;

/// A recording under way, from [`ShardedCache::record`]. Dropping it is like [`stop`](Self::stop).
///
/// It also ends when its cache is dropped, at its size limit, and at an error of its writer.
#[must_use = "dropping the handle stops the recording"]
pub struct Recording {
    signal: Arc<StopSignal>,
    thread: Option<thread::JoinHandle<Result<RecordingSummary, RecordingError>>>,
}

impl Recording {
    /// Ends the recording, and waits until the rest is written and flushed.
    ///
    /// # Errors
    /// If the writer has failed. The lines before that can still be replayed.
    ///
    /// # Panics
    /// If the writer or the cache's clock has panicked.
    pub fn stop(mut self) -> Result<RecordingSummary, RecordingError> {
        self.signal.raise();
        let thread = self.thread.take().expect("only stopping takes the thread");
        thread.join().unwrap_or_else(|panic| resume_unwind(panic))
    }

    /// Whether the recording has ended by itself. [`stop`](Self::stop) then tells how.
    pub fn is_finished(&self) -> bool {
        self.signal.is_raised()
    }
}

impl Drop for Recording {
    fn drop(&mut self) {
        self.signal.raise();
        // What the recording's own thread drops may be the handle's last owner.
        if let Some(writer) =
            self.thread.take().filter(|writer| writer.thread().id() != thread::current().id())
        {
            let _ = writer.join();
        }
    }
}

impl fmt::Debug for Recording {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Recording").field("is_finished", &self.is_finished()).finish_non_exhaustive()
    }
}

/// # Recording
impl<K, V, P: Policy, S> ShardedCache<K, V, P, S>
where
    K: Send + Sync + 'static,
    V: Send + Sync + 'static,
{
    /// Starts a thread that writes this cache's requests to `writer`, for `mfu replay` to read.
    ///
    /// It writes a salted hash of each key, and never a key or a value. No caller waits for it: if it
    /// falls behind, records are dropped, and the recording says how many. This call first notes which
    /// sampled keys are present. The queue, of under 2 MB, stays until the cache is dropped.
    ///
    /// ```
    /// use sharded_mfu::{Cache, RecordingOptions};
    ///
    /// let cache = Cache::new(1000);
    /// let recording = cache.record(std::io::sink(), RecordingOptions::default())?;
    /// cache.get_or_insert_with("page", || 1);
    /// assert_eq!(recording.stop()?.records, 2, "a miss, and the value that was loaded");
    /// # Ok::<(), sharded_mfu::RecordingError>(())
    /// ```
    ///
    /// # Errors
    /// If the cache is being recorded already, the options are out of range, or no thread can be started.
    #[doc(alias = "trace")]
    pub fn record(
        &self,
        writer: impl Write + Send + 'static,
        options: RecordingOptions,
    ) -> Result<Recording, RecordingError> {
        self.record_with(|| Ok(Box::new(writer)), options)
    }

    /// Like [`record`](Self::record), to a file, which is replaced if it exists.
    ///
    /// # Errors
    /// As for `record`, which leave the file alone, or if it cannot be created.
    pub fn record_to_file(
        &self,
        path: impl AsRef<Path>,
        options: RecordingOptions,
    ) -> Result<Recording, RecordingError> {
        let path = path.as_ref();
        let create = || match File::create(path) {
            Ok(file) => Ok(Box::new(file) as _),
            Err(source) => Err(RecordingError::Create { path: path.into(), source }),
        };
        self.record_with(create, options)
    }

    fn record_with(
        &self,
        open: impl FnOnce() -> Result<Box<dyn Write + Send>, RecordingError>,
        options: RecordingOptions,
    ) -> Result<Recording, RecordingError> {
        options.check()?;
        let consumer = self.engine.sampler.consumer().ok_or(RecordingError::AlreadyRecording)?;
        let signal = Arc::new(StopSignal::new());
        let writer = RecordingWriter::begin(&self.engine, consumer, open()?, options, Arc::clone(&signal));
        let builder = thread::Builder::new().name("mfu-recording".into());
        let thread = builder.spawn(move || writer.run()).map_err(RecordingError::Spawn)?;
        Ok(Recording { signal, thread: Some(thread) })
    }
}
