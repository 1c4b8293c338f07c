//! What follows a load that stores nothing: when its key is tried again, and the stale value that stands in.

use super::claim::{Claim, Ending};
use super::shards::Engine;
use crate::policy::{Order, Traffic};
use crate::shard::{Drainer, Handover, Locked, Presence, Work, Writing};
use crate::slots::{Key, Slot};
use crate::store::Counting;

impl<K, V, O: Order> Claim<'_, K, V, O> {
    /// Whether the cache keeps times for trying a key again.
    #[inline]
    pub(super) fn has_retries(&self) -> bool {
        let expiry = &self.engine.config.expiry;
        self.terms.ticket.work == Work::Load && (expiry.refreshes() || expiry.keeps_stale())
    }

    /// Runs the keys' `Eq` and the clock. It does nothing for a waiter.
    #[cold]
    pub(super) fn schedule_retry(
        &self,
        writing: &mut Writing<'_, K, V, O>,
        ending: Ending,
        handover: &mut Handover<K, V>,
    ) {
        let ((store, claims), ticket) = (writing.parts(), self.terms.ticket);
        if !claims.is_held_by(ticket, self.owner()) || !claims.stands(ticket, Presence::Present) {
            return;
        }
        let key = claims.comparable(self.owner().key());
        let Some((slot, _)) = store.contents.table.find(self.terms.hash.fingerprint, &key) else { return };
        let deadlines = &mut store.contents.deadlines;
        if deadlines.is_stale(slot, Counting::Peek) {
            if ending == Ending::Failed {
                deadlines.pause_loads(slot);
                // Its waiters are to find the pause, and not take over.
                claims.close(ticket);
                claims.dismiss_overtaken(ticket, self.terms.hash.of(&key), handover);
            }
        } else if claims.is_refresh(ticket) {
            match ending {
                Ending::Failed => deadlines.postpone_refresh(slot),
                Ending::Abandoned => deadlines.make_refresh_due(slot),
            }
        }
    }
}

/// What stands in for a failed load under `stale_if_error`.
pub enum Standby<V> {
    Stale(V),
    /// As when the key has been written since.
    Live(V),
}

impl<V> Standby<V> {
    pub fn value(&self) -> &V {
        let (Self::Stale(value) | Self::Live(value)) = self;
        value
    }
}

impl<K: Eq, V: Clone, O: Order> Engine<K, V, O> {
    #[cold]
    pub(super) fn standby(&self, key: Key<'_, K>, traffic: Traffic) -> Option<Standby<V>> {
        let mut locked = self.config.expiry.keeps_stale().then(|| self.shards[key.hash.shard].lock())?;
        let slot = locked.find_to_insert(key)?;
        let live =
            locked.with(|contents, _| contents.is_live(slot).then(|| contents.table.entry(slot).1.clone()));
        live.map(Standby::Live).or_else(|| use_stale(&mut locked, slot, traffic).map(Standby::Stale))
    }
}

/// A use, though no hit, so that a value which is in demand outlasts the outage.
pub(super) fn use_stale<K, V: Clone>(
    locked: &mut Locked<'_, K, V, impl Order>,
    slot: Slot,
    traffic: Traffic,
) -> Option<V> {
    locked.drain(Drainer::Caller);
    locked.with(|contents, metadata| {
        let value =
            contents.deadlines.is_stale(slot, Counting::Use).then(|| contents.table.entry(slot).1.clone())?;
        metadata.apply_other_uses(slot, 1, traffic);
        Some(value)
    })
}
