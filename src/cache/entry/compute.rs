//! The entry's actions that make a value from the old one.

use std::future::poll_fn;
use std::hash::{BuildHasher, Hash};
use std::pin::pin;

use super::key::LookupKey;
use super::options::{Entry, Options};
use crate::engine::{Claim, Need, OnError, Request, Role};
use crate::policy::{Order, Policy, Traffic};
use crate::shard::{Caller, Waiting, Work};
use crate::store::{PutOptions, Renewal, Update, Updated};

impl<'a, K: Hash + Eq, V: Clone, P: Policy, S: BuildHasher, L: LookupKey<K>> Entry<'a, K, V, P, S, L> {
    /// Looks at a clone of the key's value, and keeps, replaces or removes it.
    ///
    /// `decide` runs exactly once, with no lock held. Calls of `compute` for one key take turns, in order of
    /// arrival, so none loses another's change. Reads and other writes do not wait. If the key is inserted,
    /// updated or removed meanwhile, that stands: nothing is written, and the result is
    /// [`Updated::Superseded`]. A load that ends meanwhile is not stored.
    ///
    /// `decide` may call the cache, but closures that compute each other's keys in a circle deadlock.
    ///
    /// A call does not wait for a turn that needs its own thread: one further up its stack, or, if it blocks,
    /// that of a task on the thread. It goes at once, and the other is superseded. So on an executor's
    /// threads use
    /// `compute_async` throughout for a key that it is used for. In a rayon pool, `decide` must not use the
    /// pool.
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
        let (options, mut role) = (self.options, self.join(Waiting::Blocking));
        while let Role::Wait(follower) = role {
            role = follower.wait(None);
        }
        let (turn, value, options) = read(role, options);
        let update = decide(value);
        turn.conclude(update, options)
    }

    /// Like [`compute`](Self::compute), on any executor, with a closure that may await. A call arrives when it
    /// is first polled. Dropping the future changes nothing and gives up its turn.
    pub async fn compute_async(self, decide: impl AsyncFnOnce(Option<V>) -> Update<V>) -> Updated<V> {
        let (options, mut role) = (self.options, self.join(Waiting::Async));
        while let Role::Wait(follower) = role {
            role = follower.woken().await;
        }
        let (turn, value, options) = read(role, options);
        let update = {
            let mut deciding = pin!(decide(value));
            poll_fn(|context| {
                turn.owner().resume();
                let polled = deciding.as_mut().poll(context);
                if polled.is_pending() {
                    turn.owner().suspend();
                }
                polled
            })
            .await
        };
        turn.conclude(update, options)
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

fn read<K: Eq, V: Clone, O: Order>(
    role: Role<'_, K, V, O>,
    options: Options,
) -> (Claim<'_, K, V, O>, Option<V>, PutOptions) {
    let Role::Lead(turn) = role else { unreachable!("a wait for a turn ends in the turn") };
    let (value, kept) = turn.read(options.renewal);
    let lifetime = match options.renewal {
        Renewal::Never => kept.lifetime.or(options.lifetime),
        Renewal::UnlessOwn | Renewal::Always => options.lifetime,
    };
    (turn, value, PutOptions { lifetime, ..kept })
}
