//! Reading a live cache's entries and their histories for a snapshot, in short holds.

use std::collections::HashSet;
use std::hash::BuildHasherDefault;

use super::shards::Engine;
use crate::policy::Order;
use crate::policy::restore::{History, SavedCache};
use crate::shard::Drainer;
use crate::slots::{Fingerprint, Slot, get_or_grow};
use crate::store::{Entry, Times};

/// The most entries of a policy's list that one hold follows.
const LISTED_PER_HOLD: usize = 1024;

/// An entry is still where it was in its list if none of these has changed.
type Listed = (Slot, Fingerprint, u64);

/// A key that leaves and comes back during a save may be met again, with a newer value.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Sighting {
    First,
    PerhapsRepeated,
}

/// The fingerprints that a save has met in one shard.
#[derive(Default)]
struct Seen {
    /// No key can have come back while the shard's count of inserts is this.
    inserts: Option<u64>,
    listed: Vec<u32>,
    indexed: HashSet<u32, BuildHasherDefault<ahash::AHasher>>,
}

impl Seen {
    fn note(&mut self, fingerprint: Fingerprint, inserts: u64) -> Sighting {
        if *self.inserts.get_or_insert(inserts) == inserts {
            self.listed.push(fingerprint.bits());
            return Sighting::First;
        }
        self.indexed.extend(self.listed.drain(..));
        if self.indexed.insert(fingerprint.bits()) { Sighting::First } else { Sighting::PerhapsRepeated }
    }
}

impl<K, V, O: Order> Engine<K, V, O> {
    pub fn describe(&self) -> SavedCache {
        let learning = self.shards[0].lock().metadata().order().learning();
        SavedCache { shards: self.shards.len() as u16, len: self.config.budget.used().entries, learning }
    }

    /// Hands a clone of each live entry to `save`, with no lock held.
    pub fn save_each<E>(
        &self,
        mut save: impl FnMut(Entry<K, V>, (Sighting, History, Times)) -> Result<(), E>,
    ) -> Result<(), E>
    where
        K: Clone,
        V: Clone,
    {
        let _traversal = self.traverse();
        for shard in 0..self.shards.len() {
            let mut seen = Seen::default();
            let (ages, mut slots) = (self.listed_ages(shard), 0..self.extent(shard));
            while !slots.is_empty() {
                // Outside the lock, where it is dropped if the value's clone panics.
                let mut cloned_key = None;
                let found = self.view_next(shard, &mut slots, |contents, metadata, slot| {
                    let (key, value) = contents.table.entry(slot);
                    let age = ages.get(slot.index()).copied().unwrap_or(0);
                    let listed =
                        History { count: metadata.frequency(slot).max(1), cost: None, age, class: 0 };
                    let history = metadata.order().complete_history(slot, listed);
                    cloned_key = Some(key.clone());
                    (
                        value.clone(),
                        (contents.table.fingerprint(slot), metadata.counters.inserts),
                        history,
                        contents.deadlines.times(slot),
                    )
                });
                if let Some((key, (value, (fingerprint, inserts), history, times))) = cloned_key.zip(found) {
                    let age = history.age.saturating_mul(self.shards.len() as u32);
                    let sighting = seen.note(fingerprint, inserts);
                    save((key, value), (sighting, History { age, ..history }, times))?;
                }
            }
        }
        Ok(())
    }

    /// For each slot, how many entries come after it in the policy's lists. Exact unless the shard is in use.
    fn listed_ages(&self, shard: usize) -> Vec<u32> {
        let (mut places, mut last_place) = (Vec::new(), 0_u32);
        let mut slice: Vec<Listed> = Vec::new();
        // Entries that are used meanwhile come round again, and could do so for ever.
        for _ in 0..=2 * self.extent(shard) / LISTED_PER_HOLD {
            self.apply_hits(shard, Drainer::Caller).with(|contents, metadata| {
                let (table, order) = (&contents.table, metadata.order());
                let listed = |slot| (slot, table.fingerprint(slot), order.count(slot));
                let is_unmoved = |&&(slot, fingerprint, count): &&Listed| {
                    slot.index() < table.extent()
                        && table.is_occupied(slot)
                        && listed(slot) == (slot, fingerprint, count)
                };
                let first = order.next_by_recency(slice.iter().rfind(is_unmoved).map(|&(slot, ..)| slot));
                let following = std::iter::successors(first, |&slot| order.next_by_recency(Some(slot)));
                slice.clear();
                slice.extend(following.take(LISTED_PER_HOLD).map(listed));
            });
            for &(slot, ..) in &slice {
                last_place = last_place.saturating_add(1);
                *get_or_grow(&mut places, slot, || u32::MAX) = last_place;
            }
            if slice.len() < LISTED_PER_HOLD {
                break;
            }
        }
        places.iter_mut().for_each(|place| *place = last_place.saturating_sub(*place));
        places
    }
}
