//! Caches whose reads go through a loading call. A read that ran its loader counts as a miss.

use std::pin::pin;
use std::task::{Context, Poll, Waker};
use std::thread;

use super::adapters::{Cache, Ours};
use super::datum::Datum;

/// The executor for every async cache: it adds next to nothing to a future that is ready.
#[inline]
pub fn poll_in_place<T>(future: impl Future<Output = T>) -> T {
    let mut future = pin!(future);
    loop {
        match future.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            Poll::Ready(output) => return output,
            Poll::Pending => thread::yield_now(),
        }
    }
}

/// Notes whether a read had to load.
#[derive(Default)]
struct Loader {
    ran: bool,
}

impl Loader {
    fn load<V: Datum>(&mut self) -> V {
        self.ran = true;
        V::from_id(0)
    }

    #[inline]
    fn hit_of<V>(read: impl FnOnce(&mut Self) -> V) -> Option<V> {
        let mut loader = Self::default();
        let value = read(&mut loader);
        (!loader.ran).then_some(value)
    }
}

pub struct OursLoading<K, V>(pub Ours<K, V>);

impl<K: Datum, V: Datum> Cache<K, V> for OursLoading<K, V> {
    #[inline]
    fn get(&self, key: &K) -> Option<V> {
        Loader::hit_of(|loader| self.0.cache.get_or_insert_with(key.clone(), || loader.load()))
    }

    #[inline]
    fn insert(&self, key: K, value: V) {
        self.0.insert(key, value);
    }

    fn settled_len(&self) -> Option<usize> {
        self.0.settled_len()
    }
}

pub struct OursEntry<K, V>(pub Ours<K, V>);

impl<K: Datum, V: Datum> Cache<K, V> for OursEntry<K, V> {
    #[inline]
    fn get(&self, key: &K) -> Option<V> {
        let outcome = self.0.cache.entry(key.clone()).or_insert_with(|| V::from_id(0));
        (!outcome.is_fresh()).then(|| outcome.into_value())
    }

    #[inline]
    fn insert(&self, key: K, value: V) {
        self.0.insert(key, value);
    }

    fn settled_len(&self) -> Option<usize> {
        self.0.settled_len()
    }
}

pub struct OursAsync<K, V>(pub Ours<K, V>);

impl<K: Datum, V: Datum> Cache<K, V> for OursAsync<K, V> {
    #[inline]
    fn get(&self, key: &K) -> Option<V> {
        let cache = &self.0.cache;
        Loader::hit_of(|loader| {
            poll_in_place(cache.get_or_insert_async(key.clone(), async { loader.load() }))
        })
    }

    #[inline]
    fn insert(&self, key: K, value: V) {
        self.0.insert(key, value);
    }

    fn settled_len(&self) -> Option<usize> {
        self.0.settled_len()
    }
}

impl<K: Datum, V: Datum> Cache<K, V> for moka::future::Cache<K, V> {
    #[inline]
    fn get(&self, key: &K) -> Option<V> {
        Loader::hit_of(|loader| poll_in_place(self.get_with(key.clone(), async { loader.load() })))
    }

    #[inline]
    fn insert(&self, key: K, value: V) {
        poll_in_place(Self::insert(self, key, value));
    }

    fn settled_len(&self) -> Option<usize> {
        poll_in_place(self.run_pending_tasks());
        Some(self.entry_count() as usize)
    }
}
