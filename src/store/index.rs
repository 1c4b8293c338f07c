//! A hash index of slot numbers, made so that a search reads one cache line.
//!
//! Each bucket holds twelve slots and a byte of each one's fingerprint. An entry whose bucket is full
//! goes to the next with room, and each bucket counts the entries that have passed it. So removal
//! leaves no tombstones, and a cache that churns at a steady size never rebuilds its index.
//! A Swiss table does, and reads two lines, which makes evicting inserts a fifth slower.

use crate::cpu::{matching_bytes, prefetch};
use crate::slots::{Fingerprint, Slot, free_later};

const PLACES: usize = 12;
/// The most entries for each bucket. Above it, searches often need a second bucket.
const MAX_LOAD: usize = 9;
/// A small index is kept half as full, at a cost of this many places at most. It fits the processor's
/// cache either way, and fewer searches meet a wrong tag.
const SLACK: usize = 256;
const VACANT: u8 = 0;

#[derive(Clone, Copy)]
#[repr(C, align(64))]
struct Bucket {
    /// A tag for each place, and then the number of entries that have passed, which can never
    /// exceed that of slots. They are one array so that one instruction can compare all the tags.
    header: [u8; 16],
    slots: [Slot; PLACES],
}

impl Bucket {
    const EMPTY: Self = Self { header: [VACANT; 16], slots: [Slot(0); PLACES] };

    /// The places whose tag is `tag`.
    #[inline(always)]
    fn places(&self, tag: u8) -> impl Iterator<Item = usize> + use<> {
        let mut matches = matching_bytes(&self.header, tag) & ((1 << PLACES) - 1);
        std::iter::from_fn(move || {
            let place = (matches != 0).then(|| matches.trailing_zeros() as usize)?;
            matches &= matches - 1;
            Some(place)
        })
    }

    #[inline(always)]
    fn passed(&self) -> u32 {
        let [.., a, b, c, d] = self.header;
        u32::from_ne_bytes([a, b, c, d])
    }

    #[inline(always)]
    fn set_passed(&mut self, passed: u32) {
        self.header[PLACES..].copy_from_slice(&passed.to_ne_bytes());
    }
}

/// Never [`VACANT`], since a fingerprint's lowest byte is never zero.
#[inline(always)]
fn tag(key: Fingerprint) -> u8 {
    key.bits() as u8
}

/// What one look, with no loop and no call, can tell. It settles most searches.
pub enum QuickLookup<T> {
    Found(T),
    Absent,
    Unsure,
}

#[derive(Default)]
pub struct Index {
    buckets: Box<[Bucket]>,
}

impl Drop for Index {
    fn drop(&mut self) {
        free_later(std::mem::take(&mut self.buckets).into_vec());
    }
}

impl Index {
    #[inline]
    pub fn capacity(&self) -> usize {
        let load = self.buckets.len() * MAX_LOAD;
        load - (load / 2).min(SLACK)
    }

    /// Offers `is_match` only slots that have been inserted and not removed.
    #[inline(always)]
    pub fn find(&self, key: Fingerprint, is_match: impl FnMut(Slot) -> bool) -> Option<Slot> {
        self.locate(key, is_match).map(|(_, _, slot)| slot)
    }

    /// The first slot that [`find`](Self::find) would offer, if it is in the key's own bucket.
    #[inline(always)]
    pub fn quick_lookup(&self, key: Fingerprint) -> QuickLookup<Slot> {
        let Some(bucket) = self.buckets.get(self.home(key)) else { return QuickLookup::Unsure };
        match bucket.places(tag(key)).next() {
            Some(place) => QuickLookup::Found(bucket.slots[place]),
            None if bucket.passed() == 0 => QuickLookup::Absent,
            None => QuickLookup::Unsure,
        }
    }

    #[inline(always)]
    pub fn prefetch(&self, key: Fingerprint) {
        self.buckets.get(self.home(key)).into_iter().for_each(prefetch);
    }

    /// The index must have a free place. A quarter of them are free at its capacity.
    #[inline(always)]
    pub fn insert(&mut self, key: Fingerprint, slot: Slot) {
        let mut at = self.home(key);
        loop {
            let bucket = &mut self.buckets[at];
            if let Some(place) = bucket.places(VACANT).next() {
                bucket.header[place] = tag(key);
                bucket.slots[place] = slot;
                return;
            }
            bucket.set_passed(bucket.passed() + 1);
            at = self.after(at);
        }
    }

    /// # Panics
    /// If the slot is not indexed under the key, before anything is changed.
    #[inline(always)]
    pub fn remove(&mut self, key: Fingerprint, slot: Slot) {
        let home = self.home(key);
        let bucket = &mut self.buckets[home];
        match bucket.places(tag(key)).next().filter(|&place| bucket.slots.get(place) == Some(&slot)) {
            Some(place) => bucket.header[place] = VACANT,
            None => self.search_and_remove(key, slot),
        }
    }

    #[inline(never)]
    fn search_and_remove(&mut self, key: Fingerprint, slot: Slot) {
        let (found, place, _) = self.locate(key, |other| other == slot).expect("the slot is not indexed");
        self.buckets[found].header[place] = VACANT;
        let mut at = self.home(key);
        while at != found {
            let bucket = &mut self.buckets[at];
            bucket.set_passed(bucket.passed() - 1);
            at = self.after(at);
        }
    }

    /// The number of slots held.
    pub fn count(&self) -> usize {
        let tags = self.buckets.iter().flat_map(|bucket| bucket.header.into_iter().take(PLACES));
        tags.filter(|&tag| tag != VACANT).count()
    }

    #[inline(always)]
    fn locate(
        &self,
        key: Fingerprint,
        mut is_match: impl FnMut(Slot) -> bool,
    ) -> Option<(usize, usize, Slot)> {
        let home = self.home(key);
        let mut at = home;
        loop {
            let bucket = self.buckets.get(at)?;
            for place in bucket.places(tag(key)) {
                let slot = *bucket.slots.get(place)?;
                if is_match(slot) {
                    return Some((at, place, slot));
                }
            }
            at = self.after(at);
            if bucket.passed() == 0 || at == home {
                return None;
            }
        }
    }

    #[inline(always)]
    fn home(&self, key: Fingerprint) -> usize {
        ((u64::from(key.bits()) * self.buckets.len() as u64) >> 32) as usize
    }

    #[inline(always)]
    fn after(&self, at: usize) -> usize {
        if at + 1 == self.buckets.len() { 0 } else { at + 1 }
    }
}

/// The most buckets that one step blanks, and the most slots that it copies.
const BUCKETS_PER_STEP: usize = 4096;
const SLOTS_PER_STEP: usize = 16_384;

/// An index of another size, made in steps while searches still use the old one.
pub struct Rebuild {
    /// Until there are `wanted` of them.
    blank: Vec<Bucket>,
    wanted: usize,
    index: Index,
    /// The index holds the occupied slots below this.
    copied: usize,
}

impl Rebuild {
    pub fn new(capacity: usize) -> Self {
        let wanted = (capacity + capacity.min(SLACK)).div_ceil(MAX_LOAD);
        Self { blank: Vec::with_capacity(wanted), wanted, index: Index::default(), copied: 0 }
    }

    /// The new index, if it must follow what happens to this slot.
    #[inline]
    pub fn index_with(&mut self, slot: Slot) -> Option<&mut Index> {
        (slot.index() < self.copied).then_some(&mut self.index)
    }

    /// Returns the index once it holds every slot that has a fingerprint.
    pub fn step(&mut self, fingerprints: &[Option<Fingerprint>]) -> Option<Index> {
        if self.index.buckets.is_empty() {
            self.blank.resize(self.wanted.min(self.blank.len() + BUCKETS_PER_STEP), Bucket::EMPTY);
            if self.blank.len() < self.wanted {
                return None;
            }
            self.index.buckets = std::mem::take(&mut self.blank).into();
        }
        for (index, key) in fingerprints.iter().enumerate().skip(self.copied).take(SLOTS_PER_STEP) {
            key.iter().for_each(|&key| self.index.insert(key, Slot::at(index)));
        }
        self.copied += SLOTS_PER_STEP;
        (self.copied >= fingerprints.len()).then(|| std::mem::take(&mut self.index))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::slots::KeyHash;

    /// The table's unsafe code relies on being offered only slots that are held.
    #[test]
    fn churn_offers_only_held_slots_and_leaves_no_trace() {
        for distinct_keys in [3, 40, 5000] {
            let key = |slot: Slot| KeyHash::new(u64::from(slot.0) % distinct_keys, 1).fingerprint;
            let mut index = Rebuild::new(1000).step(&[]).unwrap();
            let (mut held, mut is_held) = (Vec::new(), [false; 1600]);
            for step in 0..1600 {
                if held.len() == index.capacity() || step % 5 == 4 {
                    let slot = held.swap_remove(step as usize * 31 % held.len());
                    index.remove(key(slot), slot);
                    is_held[slot.index()] = false;
                }
                assert_eq!(index.find(key(Slot(step)), |slot| !is_held[slot.index()]), None);
                index.insert(key(Slot(step)), Slot(step));
                held.push(Slot(step));
                is_held[step as usize] = true;
                assert!(
                    held.iter()
                        .step_by(50)
                        .all(|&slot| index.find(key(slot), |other| other == slot).is_some())
                );
            }
            assert_eq!(index.count(), held.len());
            held.iter().for_each(|&slot| index.remove(key(slot), slot));
            assert!(index.buckets.iter().all(|bucket| bucket.header == Bucket::EMPTY.header));
        }
    }
}
