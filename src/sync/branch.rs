//! The rare branches that the loom models must reach.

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
    /// A shard let its readers use lanes.
    LanesOpened,
    /// A shard sent its readers back to the common ring.
    LanesShut,
    /// A thread read through the common ring although the lanes were open.
    ReadWithoutLane,
    /// A drain of the common ring went past a reader that was still inside.
    DrainedPastReader,
    /// A reader could not get in, and read under the mutex.
    ReadUnderMutex,
    /// An insert evicted from another shard.
    EvictedElsewhere,
    /// An insert found the cache full and nothing to evict.
    WaitedForRoom,
    /// An insert gave its room back for the sake of an older one.
    GaveUpRoom,
    /// An insert declared that it was short of weight.
    ShortOfWeight,
    /// An entry of weight 0 was refused free room, since weight was short.
    HeldBackWeightless,
    /// A write waited for an update of its key.
    WaitedForUpdate,
    /// A `compute` found another ahead of it.
    WaitedForTurn,
    /// The lane of a thread that has ended was freed.
    LaneFreed,
    /// A caller found a load of its key under way and waited for it.
    JoinedLoad,
    /// A loaded or updated value was not stored, because its key had changed meanwhile.
    Superseded,
    /// A recording's queue was full.
    EventDropped,
}
