//! The single-threaded core: one shard's entries, their eviction order and their deadlines.
//!
//! It is split in two because the halves are locked differently. Readers share the [`Contents`]; only
//! the holder of the shard's mutex sees the [`Metadata`]. A [`Store`] borrows both to change them.

mod batches;
mod budget;
mod cleanup;
mod compact;
mod config;
mod contents;
mod counting;
mod deadlines;
mod entry;
mod expiry;
mod expiry_tree;
mod index;
mod inspect;
mod max_count;
mod metadata;
mod options;
mod pending_uses;
mod priority;
mod put;
mod removal;
#[cfg(feature = "serde")]
mod restore;
mod retries;
mod summaries;
mod table;
mod update;
mod vacancies;

pub use batches::{BATCH, Progress, in_batches, is_reporting_batch};
pub use budget::{Budget, Room, Weighing, WeightShortage};
pub use cleanup::{Cleanup, RefundGuard};
pub use compact::Slack;
pub use config::{Config, CostOf, DurationOf, Listener, RemovalCause, Weigher};
pub use contents::Contents;
pub use counting::Counting;
#[cfg(feature = "serde")]
pub use deadlines::Times;
pub use entry::{Entry, after_dropping, clone_entry, into_value};
pub use expiry::{Expiry, Lifetime, Periods, Renewal};
pub use index::QuickLookup;
pub use inspect::{most_frequent, most_used, read, share_entry, validate};
pub use metadata::{Counters, Metadata};
pub use options::{Attributes, Cost, PutOptions};
pub use priority::Rank;
pub use put::{Columns, Incoming, Place, RoomSource, prefetch_victim};
pub use removal::{RECLAIMED_PER_MISS, Store};
#[cfg(feature = "serde")]
pub use restore::{Downtime, RestoreOutcome, SavedEntry};
pub use summaries::ShardSummaries;
pub use update::{Update, Updated};
