//! The state of one call for many keys.
//!
//! It loads the keys that it leads before it waits for any, and it waits for all the others at once. So
//! it never sleeps while it leads a load that another batch needs, and overlapping batches cannot deadlock.

use std::any::TypeId;
use std::collections::{HashMap, HashSet};
use std::convert::Infallible;
use std::hash::{BuildHasher, Hash};
use std::mem;
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::task::{Poll, Wake, Waker};
use std::time::Duration;

use crate::cache::sharded::ShardedCache;
use crate::engine::{Claim, Follower, Found, Need, OnError, Request, Role, Standby};
use crate::policy::{Order, Policy, Traffic};
use crate::shard::{Activity, Caller, SharedError, Waiting, Work};
use crate::store::{Expiry, after_dropping};
use crate::sync::{Mutex, Signal};

/// What batches tell each other of a key that has no value: the loader's error, or that it left the key out.
struct NoValue<E>(Option<Arc<E>>);

/// The followers that have news.
struct Woken {
    indices: Mutex<Vec<usize>>,
    batch: Signal<()>,
}

struct FollowerWaker(usize, Arc<Woken>);

impl Wake for FollowerWaker {
    fn wake(self: Arc<Self>) {
        self.1.indices.lock().push(self.0);
        self.1.batch.send(());
    }
}

/// What the caller must do next.
pub enum Next<K> {
    Load(Vec<K>),
    Wait,
    Return,
}

type Followed<'a, K, V, O> = (K, Box<Follower<'a, K, V, O>>);

pub struct Batch<'a, K, V, O: Order, E> {
    leading: HashMap<K, Claim<'a, K, V, O>>,
    following: HashMap<usize, Followed<'a, K, V, O>>,
    followed: usize,
    woken: Arc<Woken>,
    values: HashMap<K, V>,
    /// How many of those are stale. They count only if the call succeeds.
    stale_hits: u64,
    expiry: &'a Expiry,
    error: Option<Arc<E>>,
}

impl<'a, K: Hash + Eq + Clone, V: Clone, O: Order, E: Send + Sync + 'static> Batch<'a, K, V, O, E> {
    pub fn new<P: Policy<Order = O>>(
        cache: &'a ShardedCache<K, V, P, impl BuildHasher>,
        keys: impl IntoIterator<Item = K>,
        waiting: Waiting,
    ) -> Self {
        // The iterator is the user's code, and may wait for others, so it runs before any key is claimed.
        let keys = HashSet::<K>::from_iter(keys);
        let mut batch = Self {
            leading: HashMap::new(),
            following: HashMap::new(),
            followed: 0,
            woken: Arc::new(Woken { indices: Mutex::new(Vec::new()), batch: Signal::default() }),
            values: HashMap::with_capacity(keys.len()),
            stale_hits: 0,
            expiry: &cache.engine.config.expiry,
            error: None,
        };
        let (traffic, mut wanted) = (Traffic::Ordinary, Vec::new());
        for key in keys {
            let hash = cache.hash(&key);
            let need = match cache.engine.look_before_load(hash, &key, traffic) {
                Found::Value(value) => {
                    batch.values.insert(key, value);
                    continue;
                }
                Found::Due(old) => {
                    batch.values.insert(key.clone(), old);
                    Need::Refresh
                }
                Found::Nothing => Need::Missing,
            };
            // The listener may wait for others too.
            cache.engine.reclaim_key(hash, &key);
            wanted.push((key, hash, need));
        }
        let (work, caller, error_type) =
            (Work::Load, Caller::Batch, Some(TypeId::of::<NoValue<E>> as fn() -> TypeId));
        let is_infallible = TypeId::of::<E>() == TypeId::of::<Infallible>();
        let on_error = if is_infallible { OnError::Load } else { OnError::TakeStale };
        for (key, hash, need) in wanted {
            let request =
                Request { hash, work, need, lifetime: None, traffic, caller, waiting, error_type, on_error };
            let role = cache.engine.join(request, key.clone(), 0);
            batch.take_on(key, role);
        }
        batch
    }

    pub fn next(&mut self) -> Next<K> {
        let woken = mem::take(&mut *self.woken.indices.lock());
        for index in woken {
            if let Some((key, follower)) = self.following.remove(&index) {
                self.take_on(key, Role::Wait(follower));
            }
        }
        if self.error.is_some() || self.leading.is_empty() && self.following.is_empty() {
            Next::Return
        } else if self.leading.is_empty() {
            Next::Wait
        } else {
            Next::Load(self.leading.keys().cloned().collect())
        }
    }

    pub fn resume(&mut self) {
        let keys = NonZeroUsize::new(self.leading.len()).unwrap_or(NonZeroUsize::MIN);
        self.leading.values_mut().for_each(|leader| leader.resume(keys));
    }

    pub fn note(&mut self, activity: Activity) {
        self.leading.values().for_each(|leader| leader.owner().note(activity));
    }

    pub fn store(&mut self, loaded: Result<impl IntoIterator<Item = (K, V)>, E>) {
        let Some(mut cleanup) = self.leading.values().next().map(Claim::cleanup) else { return };
        // Even in a panic, every claim has ended before the listener runs.
        let mut leading = mem::take(&mut self.leading);
        let store = |(key, value)| {
            if let Some(leader) = leading.remove(&key) {
                cleanup.begin_next_value();
                leader.finish(&value, &mut cleanup);
                self.values.insert(key, value);
            }
        };
        let error = loaded.map(|pairs| pairs.into_iter().for_each(store)).err();
        let no_value = Arc::new(NoValue(error.map(Arc::new)));
        for (key, leader) in leading {
            let news = Arc::<NoValue<E>>::clone(&no_value);
            if no_value.0.is_none() {
                // The source no longer has a key that a successful load leaves out.
                self.values.remove(&key);
                leader.find_nothing(news, &mut cleanup);
            } else if let Some(stale) = leader.fail(Some(news)) {
                self.stand_in(key, stale);
            } else if !self.values.contains_key(&key) {
                // A refresh that has failed leaves the old value.
                self.error.clone_from(&no_value.0);
            }
        }
    }

    /// Blocks until there is news. Once a limited `patience` has run out, it waits no longer for any key.
    pub fn wait(&mut self, patience: Option<Duration>) {
        let least =
            |patience| self.following.values().map(|(_, follower)| follower.scaled_patience(patience)).min();
        if self.woken.batch.wait(patience.and_then(least)).is_pending() {
            for (key, follower) in mem::take(&mut self.following).into_values() {
                self.take_on(key, follower.stop_waiting());
            }
        }
    }

    pub fn poll(&self, waker: &Waker) -> Poll<()> {
        self.woken.batch.poll(waker)
    }

    pub fn into_result(self) -> Result<HashMap<K, V>, Arc<E>> {
        let Self { leading, following, values, stale_hits, expiry, error, .. } = self;
        drop((leading, following));
        match error {
            Some(error) => Err(after_dropping(values, error)),
            None => {
                if stale_hits > 0 {
                    expiry.count_stale_hits(stale_hits);
                }
                Ok(values)
            }
        }
    }

    fn stand_in(&mut self, key: K, standby: Standby<V>) {
        self.stale_hits += u64::from(matches!(standby, Standby::Stale(_)));
        let (Standby::Stale(value) | Standby::Live(value)) = standby;
        self.values.insert(key, value);
    }

    fn take_on(&mut self, key: K, mut role: Role<'a, K, V, O>) {
        loop {
            match role {
                Role::Served(value) => drop(self.values.insert(key, value)),
                Role::Failed(error) => self.error = self.error.take().or_else(|| error_in(&error)),
                Role::Offered(offer) => {
                    let is_gone = offer.otherwise.as_ref().is_err_and(|news| error_in::<E>(news).is_none());
                    if !is_gone {
                        self.stand_in(key, offer.value);
                    }
                }
                Role::AlreadyRefreshing => {}
                Role::Lead(leader) => drop(self.leading.insert(key, leader)),
                Role::Wait(follower) => {
                    self.followed += 1;
                    let waker = Waker::from(Arc::new(FollowerWaker(self.followed, Arc::clone(&self.woken))));
                    match follower.poll(&waker) {
                        Ok(next) => {
                            role = next;
                            continue;
                        }
                        Err(follower) => drop(self.following.insert(self.followed, (key, follower))),
                    }
                }
            }
            return;
        }
    }
}

fn error_in<E: 'static>(shared: &SharedError) -> Option<Arc<E>> {
    shared.downcast_ref::<NoValue<E>>().expect("a waiter gets only the type that it accepts").0.clone()
}
