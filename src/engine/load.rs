//! Single-flight loading: who runs the loader, and who waits.

use std::sync::Arc;

use equivalent::Equivalent;

use super::follower::Follower;
use super::leader::Leader;
use super::request::{Miss, Need, Request};
use super::shards::Engine;
use crate::policy::{Order, PrefetchHint, Traffic};
use crate::shard::{Drainer, Load, LoaderThread, Locked, SharedError};
use crate::slots::{KeyHash, Slot};
use crate::store::{Contents, Counting, after_dropping, prefetch_victim};
use crate::sync::{Branch, reached};

/// What a loading call's first look found.
pub enum Found<V> {
    Nothing,
    Value(V),
    /// This caller is the one to refresh it.
    Due(V),
}

/// What a caller that wants a load must do.
pub enum Role<'a, K, V, O: Order> {
    /// Nothing: it has the value.
    Served(V),
    /// Nothing: the load that it waited for has failed.
    Failed(SharedError),
    /// Nothing: another is refreshing the key.
    AlreadyRefreshing,
    Wait(Follower<'a, K, V, O>),
    Lead(Leader<'a, K, V, O>),
}

impl<K: Eq, V: Clone, O: Order> Engine<K, V, O> {
    #[inline(always)]
    pub fn look_before_load<Q>(&self, hash: KeyHash, key: &Q, traffic: Traffic) -> Found<V>
    where
        Q: Equivalent<K> + ?Sized,
    {
        if traffic == Traffic::Scan || self.config.expiry.refreshes() {
            return self.read_checking_refresh(hash, key, traffic);
        }
        self.read(hash, key, Counting::Use, |_, _, value| value.clone()).map_or(Found::Nothing, Found::Value)
    }

    #[inline(never)]
    fn read_checking_refresh<Q>(&self, hash: KeyHash, key: &Q, traffic: Traffic) -> Found<V>
    where
        Q: Equivalent<K> + ?Sized,
    {
        let view = |contents: &Contents<K, V>, slot, value: &V| {
            if contents.take_refresh(slot) { Found::Due(value.clone()) } else { Found::Value(value.clone()) }
        };
        let found = match traffic {
            Traffic::Ordinary => self.read(hash, key, Counting::Use, view),
            Traffic::Scan => self.read_for_scan(hash, key, view),
        };
        found.unwrap_or(Found::Nothing)
    }

    #[inline]
    pub fn join_load(&self, request: Request, key: K) -> Role<'_, K, V, O> {
        Miss { engine: self, request }.join(Arc::new(Load { key, loader_thread: LoaderThread::default() }), 0)
    }
}

impl<'a, K: Eq, V: Clone, O: Order> Miss<'a, K, V, O> {
    /// The caller has given up on `stalled` loads of the key, and waits only if there are more.
    #[inline(never)]
    pub fn join(&self, load: Arc<Load<K>>, stalled: u32) -> Role<'a, K, V, O> {
        let Request { hash: hash @ KeyHash { fingerprint, .. }, waiting, need, .. } = self.request;
        let mut locked = self.lock();
        let (has_expired, mut arrived) = self.look(&mut locked, &load.key);
        if has_expired {
            // Its listener may undo what the loader is about to do, such as create a file.
            drop(locked);
            self.engine.reclaim_key(hash, &load.key);
            locked = self.lock();
            arrived = self.look(&mut locked, &load.key).1;
        }
        if let Some((slot, value)) = arrived {
            locked.drain(Drainer::Caller);
            // No hit, because this caller has been counted as a miss.
            locked.metadata().apply_other_uses(slot, 1, self.request.traffic);
            locked.metadata().counters.shared_loads += 1;
            return Role::Served(after_dropping((locked, load), value));
        }
        match locked.claims().running(fingerprint, &load.key, waiting) {
            Some(_) if need == Need::Refresh => Role::AlreadyRefreshing,
            Some(running) if !running.is_held_up && running.count > stalled => {
                reached(Branch::JoinedLoad);
                let waiter = locked.claims().enqueue(
                    running.oldest,
                    waiting,
                    self.request.error_type,
                    self.request.takeover,
                );
                Role::Wait(Follower::new(*self, running.oldest, running.count, waiter, load))
            }
            _ => {
                load.loader_thread.resume();
                locked.with(|contents, metadata| prefetch_victim(contents, metadata));
                let ticket = locked.claims().claim_load(fingerprint, &load);
                Role::Lead(Leader::new(*self, ticket, load))
            }
        }
    }

    /// Whether the key's entry has expired, and a value that has arrived and will do.
    #[inline(always)]
    fn look(&self, locked: &mut Locked<'a, K, V, O>, key: &K) -> (bool, Option<(Slot, V)>) {
        let fingerprint = self.request.hash.fingerprint;
        locked.with(|contents, metadata| {
            metadata.order().prefetch(PrefetchHint::Arrival(fingerprint));
            match contents.table.find(fingerprint, key) {
                Some((slot, value)) if contents.renew(slot) => {
                    (false, (self.request.need == Need::Missing).then(|| (slot, value.clone())))
                }
                found => (found.is_some(), None),
            }
        })
    }
}
