//! What the policy is to save.

/// What [`Adaptive`](crate::policy::Adaptive) saves.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Saving {
    /// The bytes fetched from the backend, or without a weigher the misses. It admits every insert.
    #[default]
    Bytes,
    /// The number of misses, where entries differ in weight: it evicts the fewest expected hits for each unit
    /// of weight.
    ///
    /// It **may reject** a heavy new entry that would push out more than it is expected to save. Attempts
    /// count as uses, so one that is popular gets in.
    Misses,
    /// The time spent loading: like `Misses`, and it **may reject** too, with the hits multiplied by the
    /// entry's cost.
    ///
    /// That is the time that its loader took by the cache's clock, unless it is given by
    /// [`insert_with_cost`](crate::ShardedCache::insert_with_cost) or [`Builder::cost`](crate::Builder::cost).
    /// An unknown cost counts as typical, and none as more than 64 times that.
    LoadTime,
}
