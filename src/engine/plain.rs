//! A short cut for the commonest insert: no weigher, listener, expiry or load is involved. It takes
//! far fewer instructions than the general way, which it falls back on.

use super::Engine;
use crate::policy::order::{Newcomer, Order, Traffic, Upcoming};
use crate::slots::KeyHash;
use crate::store::{PutOptions, Room, Source, into_value};

impl<K: Eq, V, O: Order> Engine<K, V, O> {
    #[inline]
    pub fn insert(&self, hash: KeyHash, key: K, mut value: V) -> Option<V> {
        if !self.rules.is_plain() {
            return self.put(hash, key, value, PutOptions::default(), None);
        }
        let (home, fingerprint) = (hash.shard, hash.fingerprint);
        let mut writing = self.shards[home].write();
        let mut source = None;
        // Only under the lock does the flag tell that no entry here has a deadline.
        if writing.pending().is_empty() && !self.rules.expiry.is_in_use() {
            writing.store().metadata.order().prefetch(Upcoming::Arrival(fingerprint));
            if let Some((slot, present)) = writing.store().contents.table.find_mut(fingerprint, &key) {
                std::mem::swap(present, &mut value);
                writing.count_overwrite(slot, &self.maintainer(home));
                drop(writing);
                return Some(into_value((key, value)));
            }
            let newcomer = Newcomer { fingerprint, traffic: Traffic::Ordinary };
            let mut store = writing.settled_store();
            if !store.is_out_of_slots()
                && self.rules.budget.try_cover(&mut Room::default(), Room::for_entry(0))
            {
                store.add(newcomer, (key, value));
                self.board.publish_urgency(home, store.metadata);
                return None;
            }
            source = self
                .board
                .choose(home, store.metadata.urgency())
                .filter(|_| store.metadata.order().admits(newcomer));
            if source == Some(home) {
                let victim = store.replace_victim(newcomer, (key, value));
                self.board.publish_urgency(home, store.metadata);
                store.prefetch_victim();
                drop((writing, victim));
                return None;
            }
            self.board.publish_urgency(home, store.metadata);
        }
        drop(writing);
        self.put(hash, key, value, PutOptions::default(), source.map(Source::Victim))
    }
}
