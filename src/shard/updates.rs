//! The updates in one shard that have decided on a value, and have let go of the lock to weigh it or
//! to find it room. There is one at most for each thread.
//!
//! Other writes of such a key wait, or the update might never get to store its value. They do not wait
//! for ever, since its weigher may need them; the update then decides again, and is waited for twice as long.

use super::loader_thread::ThreadNumber;
use crate::slots::Fingerprint;
use crate::sync::UPDATE_PATIENCE;

/// Goes by the fingerprint alone, as a false alarm costs only a wait.
struct Pending {
    number: u64,
    fingerprint: Fingerprint,
    owner: ThreadNumber,
    patience: u32,
    is_void: bool,
}

/// Names one pending update.
#[derive(Clone, Copy)]
pub struct UpdateTicket(pub(super) u64);

#[derive(Default)]
pub struct Updates(Vec<Pending>);

impl Updates {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn add(&mut self, UpdateTicket(number): UpdateTicket, fingerprint: Fingerprint) {
        let owner = ThreadNumber::current();
        self.0.push(Pending { number, fingerprint, owner, patience: UPDATE_PATIENCE, is_void: false });
    }

    /// Whether a write that has waited for this many rounds must wait another.
    #[inline]
    pub fn holds_back(&self, fingerprint: Fingerprint, waited: u32) -> bool {
        self.0.iter().any(|update| {
            update.fingerprint == fingerprint
                && waited < update.patience
                && update.owner != ThreadNumber::current()
        })
    }

    #[inline]
    pub(super) fn void(&mut self, fingerprint: Fingerprint) {
        self.0.iter_mut().for_each(|update| update.is_void |= update.fingerprint == fingerprint);
    }

    pub fn is_valid(&self, ticket: UpdateTicket) -> bool {
        self.0.iter().any(|update| update.number == ticket.0 && !update.is_void)
    }

    /// The update has decided again.
    pub fn renew(&mut self, ticket: UpdateTicket) {
        for update in self.0.iter_mut().filter(|update| update.number == ticket.0) {
            (update.is_void, update.patience) = (false, update.patience.saturating_mul(2));
        }
    }

    pub fn remove(&mut self, ticket: UpdateTicket) {
        self.0.retain(|update| update.number != ticket.0);
    }
}
