//! The single-threaded cache's calls that store and remove by key.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};
use std::time::Duration;

use super::cache::{LocalCache, compact};
use crate::policy::{Order, Policy};
use crate::store::{
    Cleanup, Cost, Entry, Incoming, Place, PutOptions, RemovalCause, Renewal, Slack, Store, Update, Updated,
    into_value,
};

/// A place for a value, with all that filling it takes.
type Reserved<'a, K, V, O> = (Store<'a, K, V, O>, Cleanup<'a, K, V>, Place, Incoming);

impl<K: Hash + Eq, V, P: Policy, S: BuildHasher> LocalCache<K, V, P, S> {
    /// Stores a value, evicting first if the cache is full.
    ///
    /// If the key is present, its value is replaced and returned, and its count rises by 1.
    pub fn insert(&mut self, key: K, value: V) -> Option<V> {
        self.put(key, value, PutOptions::default()).1.map(into_value)
    }

    /// Like [`insert`](Self::insert), with a time to live in place of the cache's.
    pub fn insert_with_ttl(&mut self, key: K, value: V, time_to_live: Duration) -> Option<V> {
        self.put(key, value, PutOptions::with_ttl(time_to_live)).1.map(into_value)
    }

    /// See [`ShardedCache::insert_with_cost`](crate::ShardedCache::insert_with_cost).
    pub fn insert_with_cost(&mut self, key: K, value: V, cost: u64) -> Option<V> {
        self.put(key, value, PutOptions { cost: Cost::Stated(cost), ..PutOptions::default() })
            .1
            .map(into_value)
    }

    /// Removes the key and returns its value.
    pub fn remove<Q>(&mut self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let (slot, _) = self.contents.table.find(self.fingerprint(key), key)?;
        let (mut store, mut cleanup) = self.open();
        let entry = store.remove(slot, &mut cleanup);
        compact(&mut store, Slack::Wide);
        cleanup.finish_with(entry, RemovalCause::Removed).map(into_value)
    }

    /// Looks at the key's value and keeps, replaces or removes it.
    pub fn update(&mut self, key: K, decide: impl FnOnce(Option<&V>) -> Update<V>) -> Updated<V> {
        self.reclaim_key(&key);
        let (slot, present) = self.find(&key).unzip();
        let options = self.contents.options_for_update(slot, Renewal::UnlessOwn);
        match decide(present) {
            Update::Keep => Updated::Unchanged,
            Update::Put(value) => {
                let (place, old) = self.put(key, value, options);
                Updated::after_put(place, old)
            }
            Update::Remove => {
                let value = self.remove(&key);
                into_value((key, value)).map_or(Updated::Unchanged, Updated::Removed)
            }
        }
    }

    /// Reports an expired entry before the caller makes a new value, which the listener might undo.
    pub(super) fn reclaim_key(&mut self, key: &K) {
        if self.config.expiry.is_in_use() {
            let fingerprint = self.fingerprint(key);
            self.edit(|store, cleanup| store.reclaim_key(fingerprint, key, cleanup));
        }
    }

    /// Returns where the value went, and the key's old value.
    pub(super) fn put(&mut self, key: K, value: V, options: PutOptions) -> (Place, Option<Entry<K, V>>) {
        let (mut store, cleanup, place, incoming) = self.make_place(&key, &value, options);
        (place, fill(&mut store, place, incoming, (key, value), cleanup))
    }

    #[inline(always)]
    pub(super) fn make_place(
        &mut self,
        key: &K,
        value: &V,
        options: PutOptions,
    ) -> Reserved<'_, K, V, P::Order> {
        let fingerprint = self.fingerprint(key);
        let attributes = self.config.attributes(key, value, options);
        let now = self.config.expiry.now();
        let (mut store, mut cleanup) = self.open();
        loop {
            let found = store.contents.table.find(fingerprint, key).map(|(slot, _)| slot);
            let incoming = Incoming::new(fingerprint, attributes, now, found);
            // With no other shard, it fails only to go on from where it was.
            if let Ok(place) = store.make_place(incoming, &mut cleanup, ()) {
                return (store, cleanup, place, incoming);
            }
        }
    }
}

#[inline(always)]
pub(super) fn fill<K, V>(
    store: &mut Store<'_, K, V, impl Order>,
    place: Place,
    incoming: Incoming,
    entry: Entry<K, V>,
    mut cleanup: Cleanup<'_, K, V>,
) -> Option<Entry<K, V>> {
    let old = store.fill(place, incoming, entry, &mut cleanup);
    if let Place::Occupied(slot) = place {
        store.metadata.apply_other_uses(slot, 1, incoming.attributes.traffic);
    }
    cleanup.finish_with(old, RemovalCause::Replaced)
}
