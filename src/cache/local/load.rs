//! The single-threaded cache's calls that run a loader.

use std::hash::{BuildHasher, Hash};
use std::ops::Deref;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use super::cache::LocalCache;
use crate::cache::entry::infallible;
use crate::engine::OnError;
use crate::policy::{Policy, Traffic};
use crate::slots::Slot;
use crate::store::{Cost, Counting, Place, PutOptions, RemovalCause, after_dropping, into_value};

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
        infallible(self.load_clone(key, || Ok(load()), OnError::Load))
    }

    /// Like [`get_or_insert_with`](Self::get_or_insert_with), for a loader that can fail.
    ///
    /// # Errors
    /// The loader's. An error is not stored.
    pub fn try_get_or_insert_with<E>(&mut self, key: K, load: impl FnOnce() -> Result<V, E>) -> Result<V, E>
    where
        V: Clone,
    {
        self.load_clone(key, load, OnError::TakeStale)
    }

    fn load_clone<E>(
        &mut self,
        key: K,
        load: impl FnOnce() -> Result<V, E>,
        on_error: OnError,
    ) -> Result<V, E>
    where
        V: Clone,
    {
        match self.find_or_load(&key, load, on_error)? {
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
        infallible(self.load_ref(key, || Ok(load()), OnError::Load))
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
        self.load_ref(key, load, OnError::TakeStale)
    }

    fn load_ref<E>(
        &mut self,
        key: K,
        load: impl FnOnce() -> Result<V, E>,
        on_error: OnError,
    ) -> Result<ValueRef<'_, V>, E> {
        let slot = match self.find_or_load(&key, load, on_error)? {
            Source::Cache(slot) => slot,
            Source::Loader(value, options) => match self.store_loaded(key, value, options) {
                Ok(slot) => slot,
                Err(value) => return Ok(ValueRef::Rejected(value)),
            },
        };
        Ok(ValueRef::Cached(self.contents.table.entry(slot).1))
    }

    fn find_or_load<E>(
        &mut self,
        key: &K,
        load: impl FnOnce() -> Result<V, E>,
        on_error: OnError,
    ) -> Result<Source<V>, E> {
        let found = self.read(self.fingerprint(key), key, Traffic::Ordinary).map(|(slot, _)| slot);
        match found {
            Some(slot) if !self.contents.deadlines.is_refresh_due(slot) => return Ok(Source::Cache(slot)),
            Some(_) => {}
            None => self.reclaim_key(key),
        }
        let is_paused =
            |&slot: &Slot| on_error == OnError::TakeStale && self.contents.deadlines.are_loads_paused(slot);
        if let Some(stale) = self.find_stale(key).filter(is_paused) {
            return Ok(Source::Cache(self.use_stale(stale)));
        }
        let began = self.config.load_clock();
        let (loaded, time) = (catch_unwind(AssertUnwindSafe(load)), self.config.load_time(began));
        self.metadata.counters.add_load_time(time);
        let failure = match loaded {
            Ok(Ok(value)) => {
                self.metadata.counters.loads += 1;
                let cost = time.map_or(Cost::Unknown, Cost::Measured);
                return Ok(Source::Loader(value, PutOptions { cost, ..PutOptions::default() }));
            }
            Ok(Err(error)) => Ok(error),
            Err(panic) => Err(panic),
        };
        self.metadata.counters.failed_loads += 1;
        let stale = self.find_stale(key);
        match (stale, found) {
            (Some(slot), _) => self.contents.deadlines.pause_loads(slot),
            (None, Some(slot)) => self.contents.deadlines.postpone_refresh(slot),
            (None, None) => {}
        }
        let error = failure.unwrap_or_else(|panic| resume_unwind(panic));
        stale.map(|slot| self.use_stale(slot)).or(found).map(Source::Cache).ok_or(error)
    }

    fn find_stale(&self, key: &K) -> Option<Slot> {
        let found =
            self.config.expiry.keeps_stale().then(|| self.contents.table.find(self.fingerprint(key), key));
        found?.map(|(slot, _)| slot).filter(|&slot| self.contents.deadlines.is_stale(slot, Counting::Peek))
    }

    fn use_stale(&mut self, slot: Slot) -> Slot {
        // For its effect: it is a use against the time to idle.
        self.contents.deadlines.is_stale(slot, Counting::Use);
        self.metadata.apply_other_uses(slot, 1, Traffic::Ordinary);
        self.config.expiry.count_stale_hits(1);
        slot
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
