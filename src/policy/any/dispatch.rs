//! The enum of policies, and the virtual calls behind it.

use crate::error::ConfigError;
use crate::policy::adaptive::Adaptive;
use crate::policy::approx_mfu::ApproxMfu;
use crate::policy::course::Course;
use crate::policy::factory::{OrderFactory, Policy, Seal};
use crate::policy::hybrid::Hybrid;
use crate::policy::lfu::Lfu;
use crate::policy::mfu::Mfu;
use crate::policy::order::{Order, touch_one_by_one};
use crate::policy::recency::{Lru, Mru};
#[cfg(feature = "serde")]
use crate::policy::restore::{History, Learning, Ranker, Restorable, SavedCache};
use crate::policy::types::{EvictionReason, NewEntry, PrefetchHint, Removal, Traffic};
use crate::slots::{Fingerprint, Move, Slot};

/// Declares the enum, with one variant for each policy type.
macro_rules! any_of {
    ($(#[$meta:meta])* $($policy:ident),+) => {
        $(#[$meta])*
        pub enum AnyPolicy {$(
            #[doc = concat!("See [`", stringify!($policy), "`].")]
            $policy($policy),
        )+}

        $(impl From<$policy> for AnyPolicy {
            fn from(policy: $policy) -> Self {
                Self::$policy(policy)
            }
        })+

        impl OrderFactory for AnyPolicy {
            type Order = Box<dyn Order>;

            fn orders(&self, shards: usize, _: Seal) -> Result<Vec<Self::Order>, ConfigError> {
                match self {$(
                    Self::$policy(policy) => Ok(policy.orders(shards, Seal)?.into_iter().map(boxed).collect()),
                )+}
            }

            fn uses_costs(&self, _: Seal) -> bool {
                match self {$(
                    Self::$policy(policy) => policy.uses_costs(Seal),
                )+}
            }
        }
    };
}

any_of! {
    /// Any policy, chosen at run time. Hits cost the same as with the policy's own type; writes make
    /// a few virtual calls. The default is [`Mfu`].
    ///
    /// It is parsed from, and displayed as, a name followed by options, each after a colon. Letter
    /// case does not matter, nor `-` against `_`.
    ///
    /// | name | options |
    /// |---|---|
    /// | `mfu`, `lfu` | `newest`; and one of `halving=N`, `window=N`, `decay=N`, `floor` |
    /// | `mfu-newest` | short for `mfu:newest` |
    /// | `adaptive` | one of `bytes`, `misses`, `load-time` |
    /// | `lru`, `mru` | |
    /// | `approx-mfu` | `tracked=N`, `halving=N` |
    /// | `hybrid` | `scan-percent=N` or `bypass` |
    ///
    /// ```
    /// use sharded_mfu::ShardedMfu;
    /// use sharded_mfu::policy::AnyPolicy;
    ///
    /// let policy: AnyPolicy = "lfu:halving=100000".parse()?;
    /// let cache = ShardedMfu::builder().max_entries(10_000).policy(policy).build()?;
    /// cache.insert(1, "one");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[derive(Clone, Debug, PartialEq)]
    #[non_exhaustive]
    Adaptive, Mfu, Lfu, Lru, Mru, ApproxMfu, Hybrid
}

impl Default for AnyPolicy {
    fn default() -> Self {
        Mfu::default().into()
    }
}

impl Policy for AnyPolicy {}

fn boxed(order: impl Order) -> Box<dyn Order> {
    Box::new(order)
}

macro_rules! forward {
    ($(fn $method:ident($this:ty; $($argument:ident: $type:ty),*) $(-> $result:ty)?;)+) => {$(
        #[inline]
        fn $method(self: $this, $($argument: $type),*) $(-> $result)? {
            (**self).$method($($argument),*)
        }
    )+};
}

// So that a method with a default cannot be forgotten here.
#[warn(clippy::missing_trait_methods)]
impl Order for Box<dyn Order> {
    fn touch_all(&mut self, slots: impl Iterator<Item = Slot>) -> Option<(Slot, u64)> {
        touch_one_by_one(self, slots)
    }

    forward! {
        fn insert(&mut Self; slot: Slot, new_entry: NewEntry);
        fn touch(&mut Self; slot: Slot, uses: u8) -> u64;
        fn relocate(&mut Self; moved: Move);
        fn truncate(&mut Self; extent: usize);
        fn take_reviews(&mut Self;) -> u16;
        fn review(&mut Self;);
        fn replace(&mut Self; slot: Slot, victim: Fingerprint, new_entry: NewEntry);
        fn is_sorted_by_count(&Self;) -> bool;
        fn remove(&mut Self; slot: Slot, removal: Removal);
        fn clear(&mut Self;);
        fn victim(&mut Self; reason: EvictionReason) -> Option<Slot>;
        fn count(&Self; slot: Slot) -> u64;
        fn most_used(&Self;) -> Option<Slot>;
        fn validate(&Self; slots: &[Slot]);
        fn urgency(&mut Self; len: usize) -> u64;
        fn tolerance(&Self;) -> u64;
        fn prefetch(&Self; hint: PrefetchHint);
        fn likely_victim(&Self;) -> Option<Slot>;
        fn takes_batches(&Self;) -> bool;
        fn touch_by_scan(&mut Self; slot: Slot) -> u64;
        fn bypasses(&Self; traffic: Traffic) -> bool;
        fn admits(&Self; new_entry: NewEntry) -> bool;
        fn note_rejection(&mut Self; new_entry: NewEntry);
        fn revalue(&mut Self; slot: Slot, new_entry: NewEntry);
        fn cost_saved(&Self;) -> u64;
        fn course(&Self;) -> Option<Course>;
    }
}

#[cfg(feature = "serde")]
#[warn(clippy::missing_trait_methods)]
impl Restorable for Box<dyn Order> {
    forward! {
        fn next_by_recency(&Self; after: Option<Slot>) -> Option<Slot>;
        fn complete_history(&Self; slot: Slot, listed: History) -> History;
        fn learning(&Self;) -> Option<Learning>;
        fn ranker(&Self; saved: &SavedCache) -> Ranker;
        fn prepare(&Self; saved: &SavedCache, len: usize, sample: &[(u64, Option<std::num::NonZeroU64>)]);
        fn restore(&mut Self; slot: Slot, new_entry: NewEntry, history: History);
    }
}
