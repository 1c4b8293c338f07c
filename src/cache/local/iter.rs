//! Going through the entries of the single-threaded cache.

use std::fmt;
use std::iter::FusedIterator;

use super::cache::LocalCache;
use crate::policy::Policy;
use crate::store::Contents;

/// The live entries of a `&LocalCache`, in no order.
pub struct LocalIter<'a, K, V> {
    contents: &'a Contents<K, V>,
    next_index: usize,
}

impl<'a, K, V> Iterator for LocalIter<'a, K, V> {
    type Item = (&'a K, &'a V);

    fn next(&mut self) -> Option<Self::Item> {
        let slot = self.contents.live_slots(self.next_index..usize::MAX).next();
        self.next_index = slot.map_or(usize::MAX, |slot| slot.index() + 1);
        Some(self.contents.table.entry(slot?))
    }
}

impl<K, V> Clone for LocalIter<'_, K, V> {
    fn clone(&self) -> Self {
        Self { ..*self }
    }
}

impl<K, V> FusedIterator for LocalIter<'_, K, V> {}

impl<K, V> fmt::Debug for LocalIter<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LocalIter").finish_non_exhaustive()
    }
}

impl<'a, K, V, P: Policy, S> IntoIterator for &'a LocalCache<K, V, P, S> {
    type Item = (&'a K, &'a V);
    type IntoIter = LocalIter<'a, K, V>;

    fn into_iter(self) -> Self::IntoIter {
        LocalIter { contents: &self.contents, next_index: 0 }
    }
}
