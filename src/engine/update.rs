//! Atomic update. The weigher must run with no lock held, so a new value is stored in a second
//! step, on condition that its key has not changed; if it has, the caller decides again.

use super::Engine;
use super::write::Condition;
use crate::policy::order::Order;
use crate::shard::{Shard, Ticket, Waiters};
use crate::slots::KeyHash;
use crate::store::{Cleanup, Counting, PutOptions, RemovalCause, Update, Updated, into_value};

impl<K: Eq, V, O: Order> Engine<K, V, O> {
    pub fn update(
        &self,
        hash: KeyHash,
        key: K,
        mut decide: impl FnMut(Option<&V>) -> Update<V>,
    ) -> Updated<V> {
        let shard = &self.shards[hash.shard];
        loop {
            let value;
            let mut cleanup = Cleanup::new(&self.rules);
            let mut writing = shard.write();
            let store = writing.store();
            let present = store.contents.find(hash.fingerprint, &key, Counting::Peek).map(|(_, value)| value);
            let was_present = present.is_some();
            value = match decide(present) {
                Update::Keep => return Updated::Unchanged,
                Update::Put(value) => value,
                Update::Remove => {
                    let entry = self.remove_from(writing, hash, &key, &mut cleanup);
                    let entry = cleanup.finish_with(entry, RemovalCause::Removed);
                    drop(key);
                    return entry.map(into_value).map_or(Updated::Unchanged, Updated::Removed);
                }
            };
            let ticket = writing.claims().claim_update(hash.fingerprint);
            drop(writing);
            let claim = Claim { shard, ticket };
            let attributes = self.rules.attributes(&key, &value, PutOptions::default());
            let condition = Condition { ticket, was_present };
            let (mut writing, reservation) =
                self.reserve(hash, &key, attributes, Some(condition), &mut cleanup);
            writing.claims().withdraw(ticket, &mut Waiters::default());
            std::mem::forget(claim);
            if let Some(reservation) = reservation {
                writing.claims().void(hash.fingerprint, &key);
                let place = reservation.place;
                let old = self.fill(writing, reservation, (key, value), &mut cleanup);
                return Updated::after_put(place, cleanup.finish_with(old, RemovalCause::Replaced));
            }
        }
    }
}

struct Claim<'a, K, V, O: Order> {
    shard: &'a Shard<K, V, O>,
    ticket: Ticket,
}

impl<K, V, O: Order> Drop for Claim<'_, K, V, O> {
    fn drop(&mut self) {
        self.shard.lock().claims().withdraw(self.ticket, &mut Waiters::default());
    }
}
