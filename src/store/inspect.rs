//! Calls that look at both halves of a store, and add or free no slot.

use equivalent::Equivalent;

use super::budget::Room;
use super::contents::Contents;
use super::counting::Counting;
use super::metadata::Metadata;
use crate::clock::NEVER;
use crate::policy::{Order, Traffic};
use crate::slots::{Fingerprint, Slot};

/// Finds a value, and counts the hit or the miss at once.
#[inline]
pub fn read<'a, K, V, Q: Equivalent<K> + ?Sized>(
    contents: &'a Contents<K, V>,
    metadata: &mut Metadata<impl Order>,
    fingerprint: Fingerprint,
    key: &Q,
    traffic: Traffic,
) -> Option<(Slot, &'a V)> {
    let found = contents.find(fingerprint, key, Counting::Use);
    match found {
        Some((slot, _)) => metadata.apply_use(slot, traffic),
        None => metadata.counters.misses += 1,
    }
    found
}

/// Clones a value for a caller that has been counted as a miss, so this is a use and no hit.
pub fn share_entry<K, V: Clone>(
    contents: &Contents<K, V>,
    metadata: &mut Metadata<impl Order>,
    slot: Slot,
    traffic: Traffic,
) -> V {
    let value = contents.table.entry(slot).1.clone();
    metadata.apply_other_uses(slot, 1, traffic);
    metadata.counters.shared_loads += 1;
    value
}

/// Panics unless the contents and the metadata are sound and agree. Returns the room that they fill.
pub fn validate<K, V, O: Order>(contents: &Contents<K, V>, metadata: &Metadata<O>) -> Room {
    let slots: Vec<_> = contents.table.slots().collect();
    contents.table.validate();
    assert_eq!(metadata.len, slots.len(), "the metadata has miscounted");
    metadata.order.validate(&slots);
    metadata.pending_uses.validate(&slots);
    metadata.expiry_tree.validate();
    for slot in (0..contents.table.extent()).map(Slot::at) {
        let deadline = contents.deadlines.of(slot);
        assert!(deadline == NEVER || slots.binary_search(&slot).is_ok(), "a vacant slot has a deadline");
        // A reader zeroes a deadline that it has seen pass.
        assert!(
            metadata.expiry_tree.time_of(slot) <= deadline || deadline == 0,
            "a deadline is not scheduled"
        );
    }
    let weight = slots.iter().map(|&slot| metadata.weight(slot)).sum();
    assert_eq!(weight, metadata.total_weight(), "a vacant slot has a weight");
    Room { entries: slots.len() as u64, weight }
}

/// The entry with the highest count, unless that is stale: then the live one with the highest.
pub fn most_used<K, V>(contents: &Contents<K, V>, metadata: &Metadata<impl Order>) -> Option<(Slot, u64)> {
    let is_stale = |&(slot, _): &(Slot, u64)| contents.deadlines.is_stale(slot, Counting::Peek);
    let most_used = metadata.most_used()?;
    if is_stale(&most_used) { most_frequent(contents, metadata, 1).pop() } else { Some(most_used) }
}

/// The slots and counts of up to `limit` live entries with the highest counts, in no order.
pub fn most_frequent<K, V, O: Order>(
    contents: &Contents<K, V>,
    metadata: &Metadata<O>,
    limit: usize,
) -> Vec<(Slot, u64)> {
    let live = contents.live_slots(0..usize::MAX);
    let mut counted: Vec<_> = live.map(|slot| (slot, metadata.frequency(slot))).collect();
    if limit < counted.len() {
        counted.select_nth_unstable_by_key(limit, |&(_, count)| std::cmp::Reverse(count));
        counted.truncate(limit);
    }
    counted
}
