//! A short cut for the commonest insert: no weigher, listener, expiry or load is involved. It takes
//! far fewer instructions than the general way, which it falls back on.

use super::shards::Engine;
use crate::policy::{NewEntry, Order};
use crate::shard::ApplyUses;
use crate::slots::KeyHash;
use crate::store::{PutOptions, RoomSource, into_value};

impl<K: Eq, V, O: Order> Engine<K, V, O> {
    #[inline]
    pub fn insert(&self, hash: KeyHash, key: K, mut value: V) -> Option<V> {
        if !self.config.is_plain() || self.sampler.samples(hash) {
            return self.put(hash, key, value, PutOptions::default(), None);
        }
        let (home, fingerprint) = (hash.shard, hash.fingerprint);
        let mut locked = self.shards[home].lock_to_write();
        // Only under the lock does the flag tell that no entry here has a deadline.
        if !locked.claims().is_empty() || self.config.expiry.is_in_use() {
            drop(locked);
            return self.put(hash, key, value, PutOptions::default(), None);
        }
        if let Some(slot) = locked.find_to_insert(fingerprint, &key) {
            let mut writing = locked.into_writing(ApplyUses::Later);
            std::mem::swap(writing.store().contents.table.value_mut(fingerprint, slot), &mut value);
            writing.count_overwrite(slot, &self.maintainer(home));
            drop(writing);
            return Some(into_value((key, value)));
        }
        let new_entry = NewEntry::plain(fingerprint);
        let mut writing = locked.into_writing(ApplyUses::Now);
        let mut store = writing.settled_store();
        if !store.is_out_of_slots() && self.config.budget.try_reserve_entry() {
            store.add(new_entry, (key, value));
            self.compact_if_sparse(&mut store);
            self.summaries.publish_urgency(home, store.metadata);
            return None;
        }
        let source = self
            .summaries
            .choose(home, store.metadata.urgency())
            .filter(|_| store.metadata.order().admits(new_entry));
        if source == Some(home) {
            let slot = store.victim_for(new_entry);
            let victim = store.replace(slot, new_entry, (key, value));
            self.summaries.publish_urgency(home, store.metadata);
            store.prefetch_victim();
            drop((writing, victim));
            return None;
        }
        self.summaries.publish_urgency(home, store.metadata);
        drop(writing);
        self.put(hash, key, value, PutOptions::default(), source.map(RoomSource::Victim))
    }
}
