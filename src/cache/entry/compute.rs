//! The entry's actions that make a value from the old one.

use std::hash::{BuildHasher, Hash};
use std::pin::pin;

use super::key::LookupKey;
use super::options::{Entry, Options};
use crate::engine::{Claim, Need, OnError, Request, Role};
use crate::policy::{Order, Policy, Traffic};
use crate::shard::{Caller, Waiting, Work, drive};
use crate::store::{PutOptions, Renewal, Update, Updated};

/// What [`try_compute`](Entry::try_compute) did, and the value that it left.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Computed<V> {
    updated: Updated<V>,
    value: Option<V>,
}

impl<V> Computed<V> {
    /// What it did.
    pub fn updated(&self) -> &Updated<V> {
        &self.updated
    }

    /// The value that it stored or kept. `None` if it left the key absent, or was superseded.
    pub fn into_value(self) -> Option<V> {
        self.value
    }
}

impl<'a, K: Hash + Eq, V: Clone, P: Policy, S: BuildHasher, L: LookupKey<K>> Entry<'a, K, V, P, S, L> {
    /// Keeps, replaces or removes the key's value. Prefer it to `update` if the closure is slow or calls the cache.
    ///
    /// `decide` runs exactly once, with no lock held. Calls of `compute` for one key take turns, in order of
    /// arrival, so none loses another's change. Reads and other writes do not wait. If the key is inserted,
    /// updated or removed meanwhile, that stands: nothing is written, and the result is
    /// [`Updated::Superseded`]. A load that ends meanwhile is not stored.
    ///
    /// `decide` may call the cache, but closures that compute each other's keys in a circle deadlock.
    ///
    /// A call does not wait for a turn that needs its own thread: one further up its stack, or, if it blocks,
    /// that of a task which has last run its turn, or begun to wait for it, on the thread. It goes at once, and
    /// the other is superseded. So on an executor's threads use `compute_async` throughout for a key that it is
    /// used for. In a rayon pool, `decide` must not use the pool.
    ///
    /// An entry that has a time to live of its own keeps its deadline. The cache's starts again.
    ///
    /// ```
    /// use sharded_mfu::{Cache, Update, Updated};
    ///
    /// let visits = Cache::new(100);
    /// let add_one = |count: Option<u64>| Update::Put(count.unwrap_or(0) + 1);
    /// assert_eq!(visits.entry("/").compute(add_one), Updated::Inserted);
    /// assert_eq!(visits.entry("/").compute(add_one), Updated::Replaced(1));
    /// ```
    #[doc(alias("and_compute_with", "and_upsert_with"))]
    pub fn compute(self, decide: impl FnOnce(Option<V>) -> Update<V>) -> Updated<V> {
        let (turn, value, options) = self.take_turn();
        let update = decide(value);
        turn.conclude(update, options)
    }

    /// For a [`compute`](Self::compute) whose closure awaits, on any executor. A call arrives when it is first
    /// polled. Dropping the future changes nothing and gives up its turn.
    ///
    /// If the value's type has a lifetime, as `Arc<dyn Trait>` and `&'static str` do, the compiler cannot prove this
    /// future `Send`. To spawn one, use [`try_compute_async`](Self::try_compute_async).
    pub async fn compute_async(self, decide: impl AsyncFnOnce(Option<V>) -> Update<V>) -> Updated<V> {
        let (turn, value, options) = self.await_turn().await;
        let update = {
            let deciding = pin!(decide(value));
            drive(deciding, |activity| turn.owner().note(activity)).await
        };
        turn.conclude(update, options)
    }

    /// For a [`compute`](Self::compute) that can fail, or whose caller wants the resulting value. It takes the same
    /// turns, and clones the old value and the new once more.
    ///
    /// ```
    /// use sharded_mfu::{Cache, Update};
    ///
    /// let stock = Cache::new(100);
    /// stock.insert("pens", 1_u32);
    /// let take_one = |count: Option<u32>| count.unwrap_or(0).checked_sub(1).map(Update::Put).ok_or("sold out");
    /// assert_eq!(stock.entry("pens").try_compute(take_one)?.into_value(), Some(0));
    /// assert_eq!(stock.entry("pens").try_compute(take_one), Err("sold out"));
    /// # Ok::<(), &str>(())
    /// ```
    ///
    /// # Errors
    /// The closure's. Nothing has changed then.
    #[doc(alias("and_try_compute_with"))]
    pub fn try_compute<E>(
        self,
        decide: impl FnOnce(Option<V>) -> Result<Update<V>, E>,
    ) -> Result<Computed<V>, E> {
        // Even in a panic, the turn ends before this is dropped.
        let (old, turn, options);
        (turn, old, options) = self.take_turn();
        let update = decide(old.clone())?;
        Ok(conclude(turn, update, options, old))
    }

    /// For a [`try_compute`](Self::try_compute) that awaits. It can be spawned whatever the value's type.
    ///
    /// # Errors
    /// The future's. Nothing has changed then.
    pub async fn try_compute_async<F, E>(self, decide: impl FnOnce(Option<V>) -> F) -> Result<Computed<V>, E>
    where
        F: Future<Output = Result<Update<V>, E>>,
    {
        let (old, turn, options);
        (turn, old, options) = self.await_turn().await;
        let update = {
            let deciding = pin!(decide(old.clone()));
            drive(deciding, |activity| turn.owner().note(activity)).await?
        };
        Ok(conclude(turn, update, options, old))
    }

    fn take_turn(self) -> Turn<'a, K, V, P::Order> {
        let (options, mut role) = (self.options, self.join(Waiting::Blocking));
        while let Role::Wait(follower) = role {
            role = follower.wait(None);
        }
        read(role, options)
    }

    async fn await_turn(self) -> Turn<'a, K, V, P::Order> {
        let (options, mut role) = (self.options, self.join(Waiting::Async));
        while let Role::Wait(follower) = role {
            role = follower.woken().await;
        }
        read(role, options)
    }

    fn join(self, waiting: Waiting) -> Role<'a, K, V, P::Order> {
        let request = Request {
            hash: self.cache.hash(self.key.query()),
            work: Work::Compute,
            need: Need::Stale,
            lifetime: None,
            traffic: Traffic::Ordinary,
            caller: Caller::Single,
            waiting,
            error_type: None,
            on_error: OnError::Load,
        };
        self.cache.engine.join(request, self.key.into_key(), 0)
    }
}

/// The claim, the key's value, and how to store its successor.
type Turn<'a, K, V, O> = (Claim<'a, K, V, O>, Option<V>, PutOptions);

fn conclude<K: Eq, V: Clone>(
    turn: Claim<'_, K, V, impl Order>,
    update: Update<V>,
    options: PutOptions,
    old: Option<V>,
) -> Computed<V> {
    // Even in a panic, the turn ends before the values are dropped.
    let (old, update, turn) = (old, update, turn);
    let (value, _replaced) = match &update {
        Update::Keep => (old, None),
        Update::Put(value) => (Some(value.clone()), old),
        Update::Remove => (None, old),
    };
    let updated = turn.conclude(update, options);
    Computed { value: value.filter(|_| !matches!(updated, Updated::Superseded | Updated::Rejected)), updated }
}

fn read<K: Eq, V: Clone, O: Order>(role: Role<'_, K, V, O>, options: Options) -> Turn<'_, K, V, O> {
    let Role::Lead(turn) = role else { unreachable!("a wait for a turn ends in the turn") };
    let (value, kept) = turn.read(options.renewal);
    let lifetime = match options.renewal {
        Renewal::Never => kept.lifetime.or(options.lifetime),
        Renewal::UnlessOwn | Renewal::Always => options.lifetime,
    };
    (turn, value, PutOptions { lifetime, ..kept })
}
