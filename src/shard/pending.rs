//! Values that callers are preparing with no lock held: loads, and the results of updates.
//!
//! Each may be stored only if nobody has written or removed its key meanwhile. Such a write marks
//! the claim as void, and only its owner removes it, so no key is ever dropped under the lock.

use std::borrow::Borrow;
use std::sync::Arc;

use hashbrown::HashTable;

use super::Flight;
use crate::slots::Fingerprint;

/// Names one claim.
#[derive(Clone, Copy)]
pub struct Ticket {
    fingerprint: Fingerprint,
    number: u64,
}

struct Claim<K, V> {
    ticket: Ticket,
    is_void: bool,
    /// An update has none. It goes by the fingerprint alone, as a false alarm costs only a retry.
    load: Option<(Arc<K>, Arc<Flight<V>>)>,
}

pub struct Pending<K, V> {
    claims: HashTable<Claim<K, V>>,
    issued: u64,
}

impl<K, V> Default for Pending<K, V> {
    fn default() -> Self {
        Self { claims: HashTable::new(), issued: 0 }
    }
}

impl<K, V> Pending<K, V> {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.claims.is_empty()
    }

    pub fn claim_update(&mut self, fingerprint: Fingerprint) -> Ticket {
        self.claim(fingerprint, None)
    }

    pub fn claim_load(&mut self, fingerprint: Fingerprint, key: &Arc<K>, flight: &Arc<Flight<V>>) -> Ticket {
        self.claim(fingerprint, Some((Arc::clone(key), Arc::clone(flight))))
    }

    /// The newest load of the key whose result can still be stored.
    pub fn flight(&self, fingerprint: Fingerprint, key: &K) -> Option<&Arc<Flight<V>>>
    where
        K: Eq,
    {
        let claims = self.claims.iter_hash(fingerprint.wide());
        let loads = claims.filter(|claim| claim.load.is_some() && claim.is_for(fingerprint, key));
        Some(&loads.max_by_key(|claim| claim.ticket.number)?.load.as_ref()?.1)
    }

    pub fn is_valid(&self, ticket: Ticket) -> bool {
        let claim = self.claims.find(ticket.fingerprint.wide(), |claim| claim.ticket.number == ticket.number);
        claim.is_some_and(|claim| !claim.is_void)
    }

    /// The key is being written or removed.
    #[inline]
    pub fn void<Q>(&mut self, fingerprint: Fingerprint, key: &Q)
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        if !self.is_empty() {
            for claim in self.claims.iter_hash_mut(fingerprint.wide()) {
                claim.is_void |= claim.is_for(fingerprint, key);
            }
        }
    }

    pub fn void_all(&mut self) {
        self.claims.iter_mut().for_each(|claim| claim.is_void = true);
    }

    /// Removes the claim if it is still there. Its owner must still hold the key and the flight.
    pub fn withdraw(&mut self, ticket: Ticket) {
        let hash = ticket.fingerprint.wide();
        if let Ok(claim) = self.claims.find_entry(hash, |claim| claim.ticket.number == ticket.number) {
            claim.remove();
        }
    }

    fn claim(&mut self, fingerprint: Fingerprint, load: Option<(Arc<K>, Arc<Flight<V>>)>) -> Ticket {
        self.issued += 1;
        let ticket = Ticket { fingerprint, number: self.issued };
        let claim = Claim { ticket, is_void: false, load };
        self.claims.insert_unique(fingerprint.wide(), claim, |claim| claim.ticket.fingerprint.wide());
        ticket
    }
}

impl<K, V> Claim<K, V> {
    fn is_for<Q>(&self, fingerprint: Fingerprint, key: &Q) -> bool
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        !self.is_void
            && self.ticket.fingerprint == fingerprint
            && self.load.as_ref().is_none_or(|(claimed, _)| K::borrow(claimed) == key)
    }
}
