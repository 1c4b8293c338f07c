//! Keys and values in a slab, found through a hash index of slot numbers.
//!
//! The slab holds bare `(K, V)` pairs, because an `Option` would add half again to a `u64` pair and
//! a check to every hit. This module keeps two invariants, and runs no user code while one is broken:
//!
//! 1. `entries[slot]` exists and is initialised exactly when `fingerprints[slot]` is `Some`.
//! 2. `index` holds exactly those slots, and a rebuilt one does before it takes over.

#![allow(unsafe_code)]

use std::mem::{self, MaybeUninit};
use std::ops::Range;

use equivalent::Equivalent;

use super::index::{Index, QuickLookup, Rebuild};
use super::vacancies::Vacancies;
use crate::cpu::prefetch;
use crate::slots::{Fingerprint, Move, Slot, get_or_grow, truncate};

/// On a cache line of its own, since every removal writes it and no hit reads it.
#[derive(Default)]
#[repr(align(64))]
struct Upkeep {
    vacant: Vacancies,
    rebuild: Option<Box<Rebuild>>,
}

#[repr(C)]
pub struct Table<K, V> {
    entries: Vec<MaybeUninit<(K, V)>>,
    index: Index,
    fingerprints: Vec<Option<Fingerprint>>,
    upkeep: Upkeep,
}

impl<K, V> Default for Table<K, V> {
    fn default() -> Self {
        Self {
            entries: Vec::new(),
            index: Index::default(),
            fingerprints: Vec::new(),
            upkeep: Upkeep::default(),
        }
    }
}

impl<K, V> Table<K, V> {
    #[inline]
    pub fn len(&self) -> usize {
        self.entries.len() - self.upkeep.vacant.len()
    }

    #[inline(always)]
    pub fn find<Q>(&self, fingerprint: Fingerprint, key: &Q) -> Option<(Slot, &V)>
    where
        Q: Equivalent<K> + ?Sized,
    {
        self.find_preparing(fingerprint, key, |_| {})
    }

    /// Tells `prepare` of each slot before its key is compared.
    #[inline(always)]
    pub fn find_preparing<Q>(
        &self,
        fingerprint: Fingerprint,
        key: &Q,
        prepare: impl Fn(Slot),
    ) -> Option<(Slot, &V)>
    where
        Q: Equivalent<K> + ?Sized,
    {
        // SAFETY: called only with slots from `index`, which are in bounds and initialised.
        let indexed = |slot: Slot| unsafe { self.entries.get_unchecked(slot.index()).assume_init_ref() };
        let slot = self.index.find(fingerprint, |slot| {
            prepare(slot);
            key.equivalent(&indexed(slot).0)
        })?;
        Some((slot, &indexed(slot).1))
    }

    #[inline(always)]
    pub fn quick_lookup<Q>(
        &self,
        fingerprint: Fingerprint,
        key: &Q,
        prepare: impl Fn(Slot),
    ) -> QuickLookup<(Slot, &V)>
    where
        Q: Equivalent<K> + ?Sized,
    {
        match self.index.quick_lookup(fingerprint) {
            QuickLookup::Found(slot) => {
                prepare(slot);
                // SAFETY: the slot is from `index`, and so in bounds and initialised.
                let (present, value) = unsafe { self.entries.get_unchecked(slot.index()).assume_init_ref() };
                if mem::needs_drop::<K>() {
                    // It may be on another cache line, and comparing such keys takes a while.
                    prefetch(value);
                }
                if key.equivalent(present) { QuickLookup::Found((slot, value)) } else { QuickLookup::Unsure }
            }
            QuickLookup::Absent => QuickLookup::Absent,
            QuickLookup::Unsure => QuickLookup::Unsure,
        }
    }

    /// Starts to fetch what removing the entry will change.
    #[inline(always)]
    pub fn prefetch_removal(&self, slot: Slot) {
        prefetch(&self.entries[slot.index()]);
        self.index.prefetch(self.fingerprint(slot));
    }

    #[inline(always)]
    pub fn fingerprint(&self, slot: Slot) -> Fingerprint {
        self.fingerprints[slot.index()].expect("the slot is vacant")
    }

    #[inline]
    pub fn entry(&self, slot: Slot) -> (&K, &V) {
        self.fingerprint(slot);
        // SAFETY: the slot has a fingerprint, or the line above would have panicked.
        let (key, value) = unsafe { self.entries[slot.index()].assume_init_ref() };
        (key, value)
    }

    /// Checks the slot in the index, which a search has just read, and so saves a cache miss.
    #[inline]
    pub fn value_mut(&mut self, fingerprint: Fingerprint, slot: Slot) -> &mut V {
        if !matches!(self.index.quick_lookup(fingerprint), QuickLookup::Found(first) if first == slot) {
            self.fingerprint(slot);
        }
        // SAFETY: the slot is in `index` or has a fingerprint, or asking for that would have panicked.
        unsafe { &mut self.entries[slot.index()].assume_init_mut().1 }
    }

    /// Every occupied slot has an index below this.
    pub fn extent(&self) -> usize {
        self.fingerprints.len()
    }

    pub fn is_occupied(&self, slot: Slot) -> bool {
        self.fingerprints[slot.index()].is_some()
    }

    /// The occupied slots, ascending.
    pub fn slots(&self) -> impl Iterator<Item = Slot> {
        self.slots_in(0..usize::MAX)
    }

    pub fn slots_in(&self, indices: Range<usize>) -> impl Iterator<Item = Slot> {
        let indices = indices.start..indices.end.min(self.extent());
        indices.filter(|&index| self.fingerprints[index].is_some()).map(Slot::at)
    }

    /// Where the next [`insert`](Self::insert) goes.
    pub fn next_slot(&self) -> Slot {
        self.upkeep.vacant.peek().unwrap_or_else(|| Slot::at(self.entries.len()))
    }

    /// Adds an entry whose key is absent.
    #[inline]
    pub fn insert(&mut self, fingerprint: Fingerprint, entry: (K, V)) -> Slot {
        if self.len() >= self.index.capacity() || self.is_rebuilding() {
            self.rebuild_index();
        }
        let slot = self.upkeep.vacant.pop().unwrap_or_else(|| Slot::at(self.entries.len()));
        self.occupy(slot, fingerprint, entry);
        slot
    }

    #[inline(always)]
    fn occupy(&mut self, slot: Slot, fingerprint: Fingerprint, entry: (K, V)) {
        get_or_grow(&mut self.entries, slot, MaybeUninit::uninit).write(entry);
        *get_or_grow(&mut self.fingerprints, slot, || None) = Some(fingerprint);
        self.index.insert(fingerprint, slot);
        if self.is_rebuilding() {
            self.mirror(slot, None, Some(fingerprint));
        }
    }

    #[inline]
    pub fn remove(&mut self, slot: Slot) -> (K, V) {
        let fingerprint = self.fingerprint(slot);
        self.index.remove(fingerprint, slot);
        if self.is_rebuilding() {
            self.mirror(slot, Some(fingerprint), None);
        }
        self.fingerprints[slot.index()] = None;
        self.upkeep.vacant.push(slot);
        // SAFETY: the slot had a fingerprint and no longer has, so this is the one read of it.
        unsafe { self.entries[slot.index()].assume_init_read() }
    }

    /// Puts an entry whose key is absent in the place of another.
    #[inline(always)]
    pub fn replace(&mut self, slot: Slot, fingerprint: Fingerprint, entry: (K, V)) -> (K, V) {
        let old = self.fingerprint(slot);
        self.index.remove(old, slot);
        self.fingerprints[slot.index()] = Some(fingerprint);
        self.index.insert(fingerprint, slot);
        if self.is_rebuilding() {
            self.mirror(slot, Some(old), Some(fingerprint));
        }
        // SAFETY: the slot had a fingerprint, or asking for it would have panicked.
        mem::replace(unsafe { self.entries[slot.index()].assume_init_mut() }, entry)
    }

    /// Gives up the highest slot, whose entry moves to the lowest vacant one. There must be one.
    pub fn shorten(&mut self) -> Option<Move> {
        let from = Slot::at(self.extent() - 1);
        let moved = self.fingerprints[from.index()].map(|fingerprint| {
            let to = self.upkeep.vacant.pop_lowest().expect("a slot is vacant");
            let entry = self.remove(from);
            self.occupy(to, fingerprint, entry);
            Move { from, to }
        });
        self.upkeep.vacant.remove(from);
        self.entries.truncate(from.index());
        self.fingerprints.truncate(from.index());
        moved
    }

    /// Gives back the memory of the slots that have been given up.
    pub fn shrink_columns(&mut self) {
        let extent = self.extent();
        truncate(&mut self.entries, extent);
        truncate(&mut self.fingerprints, extent);
        self.upkeep.vacant.truncate(extent);
    }

    pub fn index_capacity(&self) -> usize {
        self.index.capacity()
    }

    #[inline(always)]
    pub fn is_rebuilding(&self) -> bool {
        self.upkeep.rebuild.is_some()
    }

    /// Takes a step towards an index that fits. Each insert takes one, so it is done long before either
    /// index is out of places. It leaves only a quarter to spare, because a denser one makes faster hits.
    #[cold]
    pub fn rebuild_index(&mut self) {
        let capacity = self.len() + self.extent() / 4 + 1;
        let rebuild = self.upkeep.rebuild.get_or_insert_with(|| Box::new(Rebuild::new(capacity)));
        if let Some(index) = rebuild.step(&self.fingerprints) {
            (self.index, self.upkeep.rebuild) = (index, None);
        }
    }

    #[cold]
    fn mirror(&mut self, slot: Slot, old: Option<Fingerprint>, new: Option<Fingerprint>) {
        if let Some(index) = self.upkeep.rebuild.as_mut().and_then(|rebuild| rebuild.index_with(slot)) {
            old.into_iter().for_each(|old| index.remove(old, slot));
            new.into_iter().for_each(|new| index.insert(new, slot));
        }
    }

    pub fn validate(&self) {
        assert_eq!(self.slots().count(), self.index.count(), "the index and the slab differ in size");
        assert_eq!(self.slots().count(), self.len(), "a slot has leaked");
        for slot in self.slots() {
            let indexed = self.index.find(self.fingerprint(slot), |other| other == slot);
            assert!(indexed.is_some(), "an entry cannot be found");
        }
    }

    /// Drops entries from the back. It can be called again after one of them has panicked.
    fn drop_entries(&mut self) {
        while let Some(fingerprint) = self.fingerprints.pop() {
            if fingerprint.is_some() {
                // SAFETY: the slot had a fingerprint, which was popped, so it is dropped only here.
                // The index is stale from now on, but the table is being dropped and never reads it.
                unsafe { self.entries[self.fingerprints.len()].assume_init_drop() };
            }
        }
    }
}

impl<K, V> Drop for Table<K, V> {
    fn drop(&mut self) {
        struct DropTheRest<'a, K, V>(&'a mut Table<K, V>);

        impl<K, V> Drop for DropTheRest<'_, K, V> {
            fn drop(&mut self) {
                self.0.drop_entries();
            }
        }

        if mem::needs_drop::<(K, V)>() {
            DropTheRest(self).0.drop_entries();
        }
    }
}
