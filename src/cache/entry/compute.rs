//! The entry's actions that make a value from the old one.

use std::future::poll_fn;
use std::hash::{BuildHasher, Hash};
use std::pin::pin;

use super::key::LookupKey;
use super::options::{Entry, Options};
use crate::engine::Turn;
use crate::policy::{Order, Policy};
use crate::shard::Waiting;
use crate::store::{PutOptions, Renewal, Update, Updated};

impl<'a, K: Hash + Eq, V: Clone, P: Policy, S: BuildHasher, L: LookupKey<K>> Entry<'a, K, V, P, S, L> {
    /// Looks at a clone of the key's value, and keeps, replaces or removes it.
    ///
    /// `decide` runs exactly once, with no lock held. Calls of `compute` for one key take turns, in order of
    /// arrival, so none loses another's change. Reads and other writes do not wait. If the key is inserted,
    /// updated or removed meanwhile, or the cache cleared or swept by `retain`, that stands, and the result is
    /// [`Updated::Superseded`]. A load that ends meanwhile is not stored.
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
        let (options, turn) = (self.options, self.join_line(Waiting::Blocking));
        turn.wait();
        let (value, options) = read(&turn, options);
        let update = decide(value);
        turn.finish(update, options)
    }

    /// Like [`compute`](Self::compute), on any executor, with a closure that may await. A call arrives when it
    /// is first polled. Dropping the future changes nothing and gives up its turn.
    pub async fn compute_async(self, decide: impl AsyncFnOnce(Option<V>) -> Update<V>) -> Updated<V> {
        let (options, turn) = (self.options, self.join_line(Waiting::Async));
        poll_fn(|context| turn.poll(context.waker())).await;
        let (value, options) = read(&turn, options);
        let update = {
            let mut deciding = pin!(decide(value));
            poll_fn(|context| {
                turn.resume();
                let polled = deciding.as_mut().poll(context);
                if polled.is_pending() {
                    turn.suspend();
                }
                polled
            })
            .await
        };
        turn.finish(update, options)
    }

    fn join_line(self, waiting: Waiting) -> Turn<'a, K, V, P::Order> {
        self.cache.engine.join_line(self.cache.hash(self.key.query()), self.key.into_key(), waiting)
    }
}

fn read<K: Eq, V: Clone>(turn: &Turn<'_, K, V, impl Order>, options: Options) -> (Option<V>, PutOptions) {
    let (value, kept) = turn.read(options.renewal);
    let lifetime = match options.renewal {
        Renewal::Never => kept.lifetime.or(options.lifetime),
        Renewal::UnlessOwn | Renewal::Always => options.lifetime,
    };
    (value, PutOptions { lifetime, ..kept })
}
