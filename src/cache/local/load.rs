//! The single-threaded cache's calls that run a loader.

use std::hash::{BuildHasher, Hash};
use std::ops::Deref;

use super::cache::LocalCache;
use crate::cache::entry::infallible;
use crate::policy::{Policy, Traffic};
use crate::slots::Slot;
use crate::store::{Cost, Place, PutOptions, RemovalCause, after_dropping, into_value};

/// A value from [`LocalCache::get_or_load`]. It dereferences to the value either way.
#[derive(Debug)]
pub enum ValueRef<'a, V> {
    /// It is in the cache.
    Cached(&'a V),
    /// The cache has turned it away.
    Rejected(V),
}

impl<V> Deref for ValueRef<'_, V> {
    type Target = V;

    fn deref(&self) -> &V {
        match self {
            Self::Cached(value) => value,
            Self::Rejected(value) => value,
        }
    }
}

/// Where the value of a loading call is.
enum Source<V> {
    Cache(Slot),
    Loader(V, PutOptions),
}

impl<K: Hash + Eq, V, P: Policy, S: BuildHasher> LocalCache<K, V, P, S> {
    /// A clone of the key's value, from `load` if the key is absent.
    pub fn get_or_insert_with(&mut self, key: K, load: impl FnOnce() -> V) -> V
    where
        V: Clone,
    {
        infallible(self.try_get_or_insert_with(key, || Ok(load())))
    }

    /// Like [`get_or_insert_with`](Self::get_or_insert_with), for a loader that can fail.
    ///
    /// # Errors
    /// The loader's. An error is not stored.
    pub fn try_get_or_insert_with<E>(&mut self, key: K, load: impl FnOnce() -> Result<V, E>) -> Result<V, E>
    where
        V: Clone,
    {
        match self.find_or_load(&key, load)? {
            Source::Cache(slot) => Ok(into_value((key, self.contents.table.entry(slot).1.clone()))),
            Source::Loader(value, options) => {
                self.put(key, value.clone(), options);
                Ok(value)
            }
        }
    }

    /// Like [`get_or_insert_with`](Self::get_or_insert_with), for values that are not `Clone`.
    ///
    /// ```
    /// struct Compiled(usize);
    ///
    /// let mut patterns = sharded_mfu::LocalCache::new(100);
    /// assert_eq!(patterns.get_or_load("a+", || Compiled(2)).0, 2);
    /// ```
    pub fn get_or_load(&mut self, key: K, load: impl FnOnce() -> V) -> ValueRef<'_, V> {
        infallible(self.try_get_or_load(key, || Ok(load())))
    }

    /// Like [`get_or_load`](Self::get_or_load), for a loader that can fail.
    ///
    /// # Errors
    /// The loader's. An error is not stored.
    pub fn try_get_or_load<E>(
        &mut self,
        key: K,
        load: impl FnOnce() -> Result<V, E>,
    ) -> Result<ValueRef<'_, V>, E> {
        let slot = match self.find_or_load(&key, load)? {
            Source::Cache(slot) => slot,
            Source::Loader(value, options) => match self.store_loaded(key, value, options) {
                Ok(slot) => slot,
                Err(value) => return Ok(ValueRef::Rejected(value)),
            },
        };
        Ok(ValueRef::Cached(self.contents.table.entry(slot).1))
    }

    fn find_or_load<E>(&mut self, key: &K, load: impl FnOnce() -> Result<V, E>) -> Result<Source<V>, E> {
        let found = self.read(self.fingerprint(key), key, Traffic::Ordinary).map(|(slot, _)| slot);
        match found {
            Some(slot) if !self.contents.take_refresh(slot) => return Ok(Source::Cache(slot)),
            Some(_) => {}
            None => self.reclaim_key(key),
        }
        let began = self.config.load_clock();
        // In advance, so that a panic counts too.
        self.metadata.counters.failed_loads += 1;
        let (loaded, time) = (load(), self.config.load_time(began));
        self.metadata.counters.add_load_time(time);
        match loaded {
            Ok(value) => {
                self.metadata.counters.failed_loads -= 1;
                self.metadata.counters.loads += 1;
                Ok(Source::Loader(
                    value,
                    PutOptions { cost: time.map_or(Cost::Unknown, Cost::Measured), ..PutOptions::default() },
                ))
            }
            Err(error) => found.map(Source::Cache).ok_or(error),
        }
    }

    fn store_loaded(&mut self, key: K, value: V, options: PutOptions) -> Result<Slot, V> {
        let (mut store, mut cleanup, place, incoming) = self.make_place(&key, &value, options);
        let slot = match place {
            Place::Vacant => store.contents.table.next_slot(),
            Place::Victim(slot) | Place::Occupied(slot) => slot,
            Place::Refused(cause, present) => {
                if let Some(old) = store.refuse(cause, present, &mut cleanup) {
                    cleanup.push_removed(old, RemovalCause::Replaced);
                }
                let (key, value) = cleanup.finish_with(Some((key, value)), cause).expect("it is handed back");
                return Err(after_dropping(key, value));
            }
        };
        super::write::fill(&mut store, place, incoming, (key, value), cleanup);
        Ok(slot)
    }
}
