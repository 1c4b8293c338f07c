//! The two cache types behind one trait. They share their method names but no trait of their own.

use std::hash::{BuildHasherDefault, DefaultHasher};
use std::time::Duration;

use sharded_mfu::policy::Policy;
use sharded_mfu::{Claimed, LocalCache, ShardedCache, Stats, Update, Updated};

use super::op::Value;

/// Hashes alike in every run, so that a failure repeats.
pub type FixedState = BuildHasherDefault<DefaultHasher>;
pub type Shared<P> = ShardedCache<u64, Value, P, FixedState>;
pub type Local<P> = LocalCache<u64, Value, P, FixedState>;

#[derive(Debug, PartialEq)]
pub struct LoadFailed;

/// Where calls must behave alike on one thread, the value or the key picks one of them.
pub trait Loading {
    fn load(&mut self, key: u64, value: Value) -> Value;

    fn decide(&mut self, key: u64, choice: impl FnMut(Option<&Value>) -> Update<Value>) -> Updated<Value>;
}

impl<P: Policy> Loading for Shared<P> {
    fn load(&mut self, key: u64, value: Value) -> Value {
        match value.id % 4 {
            0 => self.get_or_insert_with(key, || value),
            1 => self.entry(key).reload_if(|_| false).or_insert(value).into_value(),
            2 => self.load_many([key], |_| [(key, value)])[&key],
            _ => match self.entry(key).claim() {
                Claimed::Present(present) => present,
                Claimed::Vacant(vacancy) => {
                    vacancy.fill(value);
                    value
                }
            },
        }
    }

    fn decide(
        &mut self,
        key: u64,
        mut choice: impl FnMut(Option<&Value>) -> Update<Value>,
    ) -> Updated<Value> {
        if key % 2 == 0 {
            self.update(key, choice)
        } else {
            self.entry(key).compute(|old| choice(old.as_ref()))
        }
    }
}

impl<P: Policy> Loading for Local<P> {
    fn load(&mut self, key: u64, value: Value) -> Value {
        if value.id % 2 == 0 {
            self.get_or_insert_with(key, || value)
        } else {
            *self.get_or_load(key, || value)
        }
    }

    fn decide(&mut self, key: u64, choice: impl FnMut(Option<&Value>) -> Update<Value>) -> Updated<Value> {
        self.update(key, choice)
    }
}

/// Declares each method and implements it for both types with the same expression.
macro_rules! subject {
    ($(fn $name:ident($cache:ident $(, $argument:ident: $type:ty)*) -> $output:ty = $body:expr;)+) => {
        pub trait Subject: Loading {
            $(fn $name(&mut self $(, $argument: $type)*) -> $output;)+
        }
        impl<P: Policy> Subject for Shared<P> {
            $(fn $name(&mut self $(, $argument: $type)*) -> $output {
                let $cache = &*self;
                $body
            })+
        }
        impl<P: Policy> Subject for Local<P> {
            $(fn $name(&mut self $(, $argument: $type)*) -> $output {
                let $cache = self;
                $body
            })+
        }
    };
}

// No name here is that of a cache's method, or a body could call itself.
subject! {
    fn hit(cache, key: u64) -> Option<Value> = cache.get(&key).map(|value| value.to_owned());
    fn inspect(cache, key: u64) -> (bool, Option<Value>, Option<u64>) =
        (cache.contains_key(&key), cache.peek(&key).map(|value| value.to_owned()), cache.frequency(&key));
    fn write(cache, key: u64, value: Value, ttl: Option<Duration>) -> Option<Value> = match ttl {
        Some(ttl) => cache.insert_with_ttl(key, value, ttl),
        None => cache.insert(key, value),
    };
    fn fail_load(cache, key: u64) -> Result<Value, LoadFailed> =
        cache.try_get_or_insert_with(key, || Err(LoadFailed));
    fn delete(cache, key: u64) -> Option<Value> = cache.remove(&key);
    fn keep_only(cache, keeps: impl FnMut(&u64, &Value) -> bool) -> () = cache.retain(keeps);
    fn peek_then_pop(cache) -> [Option<(u64, Value)>; 2] =
        [cache.peek_mfu().map(|(key, value)| (key.to_owned(), value.to_owned())), cache.pop_mfu()];
    fn delete_all(cache) -> () = cache.clear();
    fn contents(cache) -> Vec<(u64, Value)> =
        cache.iter().map(|(key, value)| (key.to_owned(), value.to_owned())).collect();
    fn top(cache, k: usize) -> Vec<(u64, Value, u64)> = {
        let top = cache.most_frequent(k).into_iter();
        top.map(|(key, value, count)| (key.to_owned(), value.to_owned(), count)).collect()
    };
    fn limit_entries(cache, max_entries: usize) -> () = cache.set_max_entries(max_entries);
    fn limit_weight(cache, max_weight: u64) -> () = cache.set_max_weight(max_weight);
    fn maintain(cache) -> () = cache.run_pending_tasks();
    fn size(cache) -> (usize, bool, u64) = (cache.len(), cache.is_empty(), cache.weight());
    fn limits(cache) -> (usize, u64) = (cache.max_entries(), cache.max_weight());
    fn statistics(cache) -> Stats = cache.stats();
    fn check_invariants(cache) -> () = cache.validate();
}
