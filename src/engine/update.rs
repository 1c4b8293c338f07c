//! Atomic update. The weigher must run with no lock held, so a new value may be stored in a second
//! step, on condition that its key has not changed; if it has, the caller decides again.

use super::shards::Engine;
use super::write::{Condition, Reservation};
use crate::policy::Order;
use crate::shard::{Shard, UpdateTicket, Writing};
use crate::slots::{KeyHash, Slot};
use crate::store::{
    Cleanup, Counting, Incoming, PutOptions, RemovalCause, Renewal, Update, Updated, into_value,
};

impl<K: Eq, V, O: Order> Engine<K, V, O> {
    pub fn update(
        &self,
        hash: KeyHash,
        key: K,
        mut decide: impl FnMut(Option<&V>) -> Update<V>,
    ) -> Updated<V> {
        // All of these outlive the guard, even in a panic.
        let mut decided = None;
        let mut cleanup = Cleanup::new(&self.config);
        let mut superseded = None;
        let mut claim: Option<Claim<'_, K, V, O>> = None;
        let mut writing = self.write_key(hash);
        if writing.store().contents.find_expired(hash.fingerprint, &key).is_some() {
            drop(writing);
            self.reclaim_key(hash, &key);
            writing = self.write_key(hash);
        }
        let reservation = loop {
            let contents = &*writing.store().contents;
            let (found, present) = contents.find(hash.fingerprint, &key, Counting::Peek).unzip();
            let options = contents.options_for_update(found, Renewal::UnlessOwn);
            let value = match decide(present) {
                Update::Keep => return Updated::Unchanged,
                Update::Put(value) => decided.insert(value),
                Update::Remove => {
                    let entry = self.remove_from(writing, hash, &key, &mut cleanup);
                    drop((claim, superseded));
                    let entry = cleanup.finish_with(entry, RemovalCause::Removed);
                    drop(key);
                    return entry.map(into_value).map_or(Updated::Unchanged, Updated::Removed);
                }
            };
            let at_once =
                |slot| self.reserve_over(&mut writing, hash, slot, (&key, value), options, &mut cleanup);
            if let Some(reservation) = found.and_then(at_once) {
                break reservation;
            }
            let ticket = match &claim {
                Some(claim) => {
                    writing.claims().updates().renew(claim.ticket);
                    claim.ticket
                }
                None => {
                    let ticket = writing.claims().claim_update(hash.fingerprint);
                    claim.insert(Claim { shard: &self.shards[hash.shard], ticket }).ticket
                }
            };
            drop(writing);
            drop(superseded.take());
            let attributes = self.config.attributes(&key, value, options);
            let condition = Condition::Update { ticket, was_present: found.is_some() };
            let reservation;
            (writing, reservation) = self.reserve(hash, &key, attributes, Some(condition), &mut cleanup);
            match reservation {
                Some(reservation) => break reservation,
                None => superseded = decided.take(),
            }
        };
        writing.claims().void(hash.fingerprint, &key);
        if let Some(claim) = claim {
            writing.claims().updates().remove(claim.ticket);
            std::mem::forget(claim);
        }
        let (place, value) = (reservation.place, decided.expect("a place is reserved for a value"));
        let old = self.fill(writing, reservation, (key, value), &mut cleanup);
        drop(superseded);
        Updated::after_put(place, cleanup.finish_with(old, RemovalCause::Replaced))
    }

    /// A place over the key's entry, if that needs no user code and so no letting go of the shard.
    fn reserve_over(
        &self,
        writing: &mut Writing<'_, K, V, O>,
        KeyHash { shard: home, fingerprint }: KeyHash,
        slot: Slot,
        (key, value): (&K, &V),
        options: PutOptions,
        cleanup: &mut Cleanup<'_, K, V>,
    ) -> Option<Reservation> {
        let attributes =
            (!self.config.inspects_values()).then(|| self.config.attributes(key, value, options))?;
        let now = self.config.expiry.now();
        let incoming = Incoming { fingerprint, attributes, now, began: now, found: Some(slot), sharers: 0 };
        Some(Reservation { home, incoming, place: writing.store().place_over(incoming, cleanup)? })
    }
}

struct Claim<'a, K, V, O: Order> {
    shard: &'a Shard<K, V, O>,
    ticket: UpdateTicket,
}

impl<K, V, O: Order> Drop for Claim<'_, K, V, O> {
    fn drop(&mut self) {
        self.shard.lock().claims().updates().remove(self.ticket);
    }
}
