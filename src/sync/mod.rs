//! Every primitive that threads meet on. `loom-tests` compiles the library with loom's stand-ins.

#[cfg(sharded_mfu_loom)]
pub mod model;
#[cfg(not(sharded_mfu_loom))]
mod real;

#[cfg(sharded_mfu_loom)]
pub(crate) use model::*;
#[cfg(not(sharded_mfu_loom))]
pub(crate) use real::*;

/// A branch that only some interleavings take. The loom models check that they reach it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Branch {
    /// A reader found a writer in and stepped back.
    ReaderMetWriter,
    /// A writer waited for a reader to leave.
    WriterMetReader,
    /// A writer took the lanes off its list.
    LanesSwept,
    /// A reader drained its own full ring.
    RingFull,
    /// A thread without a lane read through the shared path.
    SharedRead,
    /// The shared path's queue was full.
    SharedQueueFull,
    /// An insert evicted from another shard.
    EvictedElsewhere,
    /// An insert found the cache full and nothing to evict.
    WaitedForRoom,
    /// A caller found a load of its key under way and waited for it.
    JoinedLoad,
    /// A loaded or updated value was not stored, because its key had changed meanwhile.
    Superseded,
}
