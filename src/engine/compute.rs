//! Making a key's value from its old one: `compute` with no lock held, and `update` under the lock.

use super::claim::Claim;
use super::shards::Engine;
use crate::policy::Order;
use crate::shard::{Handover, Presence, Work};
use crate::slots::KeyHash;
use crate::store::{
    Cleanup, Counting, Incoming, PutOptions, RemovalCause, Renewal, Update, Updated, after_dropping,
};

impl<K: Eq, V: Clone, O: Order> Claim<'_, K, V, O> {
    /// Once a `compute` has its turn: the key's value, and how to store its successor.
    pub fn read(&self, renewal: Renewal) -> (Option<V>, PutOptions) {
        let (mut handover, mut locked) = (Handover::NONE, self.lock());
        locked.claims().renew(self.terms.ticket, Presence::Absent, &mut handover);
        let read = locked.with(|contents, _| {
            let (slot, value) =
                contents.find(self.terms.hash.fingerprint, self.owner().key(), Counting::Peek).unzip();
            (value.cloned(), contents.options_for_update(slot, renewal))
        });
        after_dropping((locked, handover), read)
    }

    pub fn conclude(self, update: Update<V>, options: PutOptions) -> Updated<V> {
        // Even in a panic, the next caller goes on before the listener runs or the value is dropped.
        let (decided, mut cleanup) = (update, self.cleanup());
        let (mut handover, mut claim) = (Handover::NONE, self);
        let value = match &decided {
            Update::Keep => return Updated::Unchanged,
            Update::Put(value) => value,
            Update::Remove => {
                let Some(entry) = claim.remove(&mut cleanup) else { return Updated::Superseded };
                let key = claim.give_up();
                return Updated::after_removal(after_dropping(
                    key,
                    cleanup.finish_with(entry, RemovalCause::Removed),
                ));
            }
        };
        let attributes = claim.engine.config.attributes(claim.owner().key(), value, options);
        let (writing, reservation) = claim.reserve((value, attributes), &mut handover, &mut cleanup);
        let Some(reservation) = reservation else { return Updated::Superseded };
        let (place, Update::Put(value)) = (reservation.place, decided) else {
            unreachable!("it has a value")
        };
        let old = claim.fill((writing, reservation), value, &mut cleanup);
        drop(handover);
        Updated::after_put(place, cleanup.finish_with(old, RemovalCause::Replaced))
    }
}

impl<K: Eq, V, O: Order> Engine<K, V, O> {
    /// The weigher must run with no lock held, so a value may be stored in a second step, under a claim. If
    /// the key has changed by then, the caller decides again.
    pub fn update(
        &self,
        hash: KeyHash,
        key: K,
        mut decide: impl FnMut(Option<&V>) -> Update<V>,
    ) -> Updated<V> {
        self.reclaim_key(hash, &key);
        // All of these outlive the guard, even in a panic.
        let (mut unclaimed, mut decided, mut superseded) = (Some(key), None, None);
        let (mut cleanup, mut handover) = (Cleanup::new(&self.config), Handover::NONE);
        let mut claim: Option<Claim<'_, K, V, O>> = None;
        let mut writing = self.write_key(hash.of(unclaimed.as_ref().expect("it is unclaimed")));
        let reservation = loop {
            let key = unclaimed
                .as_ref()
                .or(claim.as_ref().map(|claim| claim.owner().key()))
                .expect("one has the key");
            let contents = &*writing.store().contents;
            let (found, present) = contents.find(hash.fingerprint, key, Counting::Peek).unzip();
            let options = contents.options_for_update(found, Renewal::UnlessOwn);
            let value = match decide(present) {
                Update::Keep => return Updated::Unchanged,
                Update::Put(value) => decided.insert(value),
                Update::Remove => {
                    let entry = self.remove_from(writing, hash.of(key), &mut cleanup);
                    let key = claim.and_then(|mut claim| claim.give_up());
                    let entry = cleanup.finish_with(entry, RemovalCause::Removed);
                    return Updated::after_removal(after_dropping((key, superseded, unclaimed), entry));
                }
            };
            if found.is_some() && claim.is_none() && !self.config.inspects_values() {
                let (attributes, now) =
                    (self.config.attributes(key, value, options), self.config.expiry.now());
                let incoming = Incoming::new(hash.fingerprint, attributes, now, found);
                if let Some(reservation) =
                    self.reserve_over(&mut writing, hash.of(key), incoming, &mut cleanup)
                {
                    break reservation;
                }
            }
            let presence = Presence::of(found);
            claim
                .iter()
                .for_each(|claim| writing.claims().renew(claim.terms.ticket, presence, &mut handover));
            let claim = claim.get_or_insert_with(|| {
                let key = unclaimed.take().map(|key| (hash.fingerprint, key));
                Claim::new(self, hash, writing.claims().open(Work::Update, key, presence))
            });
            drop((writing, superseded.take()));
            let (attributes, reservation);
            attributes = self.config.attributes(claim.owner().key(), value, options);
            (writing, reservation) = claim.reserve((value, attributes), &mut handover, &mut cleanup);
            match reservation {
                Some(reservation) => break reservation,
                None => superseded = decided.take(),
            }
        };
        let claimed =
            claim.and_then(|mut claim| claim.owner.take()).map(|owner| writing.claims().take_key(owner));
        let entry = claimed.or(unclaimed).zip(decided).expect("a place is reserved for an entry");
        let (place, old) = (reservation.place, self.fill(writing, reservation, entry, &mut cleanup));
        drop(superseded);
        Updated::after_put(place, cleanup.finish_with(old, RemovalCause::Replaced))
    }
}
