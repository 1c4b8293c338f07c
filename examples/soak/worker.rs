//! One thread's random operations.

use std::cell::Cell;
use std::task::Poll;
use std::thread;

use futures::FutureExt;
use futures::executor::block_on;
use futures::future::poll_fn;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rayon::iter::ParallelIterator;
use sharded_mfu::{Claimed, Update, Updated};

use crate::counters::COUNTERS;
use crate::data::{Key, Value};
use crate::panics::{panic_if_due, survive};
use crate::subject::{Cache, Clearing, Kind, LIFETIME, MAX_ENTRIES, MAX_WEIGHT, Subject};
use crate::watchdog;

const OPERATIONS_IN_A_WHILE: usize = 64;
/// More hits than a ring holds, and now and then enough to open a shard's lanes.
const BURSTS: [usize; 4] = [300, 300, 300, 3000];

/// What a round's traffic is like.
#[derive(Clone, Copy)]
pub struct Mix {
    keys: u32,
    read_share: f64,
    panic_share: f64,
}

impl Mix {
    pub fn random(rng: &mut StdRng) -> Self {
        Self {
            keys: *[4, 200, 600, 1 << 30].choose(rng).expect("there are choices"),
            read_share: rng.random_range(0.0..0.95),
            // Without panics, the audit's figures are exact.
            panic_share: if rng.random() { 0.05 } else { 0.0 },
        }
    }
}

pub struct Worker<'a> {
    subject: &'a Subject,
    cache: &'a Cache,
    mix: Mix,
    rng: StdRng,
}

impl<'a> Worker<'a> {
    pub fn new(subject: &'a Subject, mix: Mix, seed: u64) -> Self {
        Self { subject, cache: &subject.cache, mix, rng: StdRng::seed_from_u64(seed) }
    }

    pub fn work_a_while(&mut self) {
        for _ in 0..OPERATIONS_IN_A_WHILE {
            watchdog::time(|| survive(self.callbacks(), || self.operate()));
            COUNTERS.operations.add_one();
            assert!(self.cache.len() <= MAX_ENTRIES && self.cache.weight() <= MAX_WEIGHT, "overfull");
        }
    }

    /// No other thread may resize.
    pub fn perhaps_resize(&mut self) {
        let cache = self.cache;
        match self.rng.random_range(0..32) {
            0 => survive(self.callbacks(), || cache.set_max_entries(self.rng.random_range(0..MAX_ENTRIES))),
            1 => survive(self.callbacks(), || cache.set_max_entries(self.rng.random_range(0..4))),
            2 => survive(self.callbacks(), || cache.set_max_weight(self.rng.random_range(0..MAX_WEIGHT))),
            3..10 => {
                cache.set_max_entries(MAX_ENTRIES);
                cache.set_max_weight(MAX_WEIGHT);
            }
            _ => {}
        }
        assert!(cache.len() <= cache.max_entries(), "more entries than the limit");
        assert!(cache.weight() <= cache.max_weight(), "more weight than the limit");
    }

    fn callbacks(&mut self) -> Option<u32> {
        self.rng.random_bool(self.mix.panic_share).then(|| self.rng.random_range(0..10))
    }

    fn operate(&mut self) {
        let number = self.rng.random_range(0..self.mix.keys);
        if self.rng.random_bool(self.mix.read_share) {
            return self.read(number);
        }
        match self.rng.random_range(0..200) {
            0..90 => self.insert(number),
            90..110 => self.cache.remove(&Key::new(number)).iter().for_each(|old| self.saw(number, old)),
            110..125 => self.update(number),
            125..140 => self.compute(number),
            140..166 => self.load(number),
            166..170 => self.or_insert(number),
            170..175 => self.load_many(number),
            175..197 => self.load_async(number),
            197..199 => self.subject.clock.advance(LIFETIME / 50),
            _ => self.use_whole_cache(number),
        }
    }

    fn new_value(&mut self, number: u32) -> Value {
        let heaviest = if self.rng.random_ratio(1, 200) { 2 * MAX_WEIGHT } else { 12 };
        Value::new(number, self.rng.random_range(0..heaviest))
    }

    /// The value has been in the cache, or has been turned away by it.
    fn saw(&self, number: u32, value: &Value) {
        value.assert_belongs_to(number);
        if self.subject.kind != Kind::Plain {
            value.0.expect_report();
        }
    }

    fn read(&mut self, number: u32) {
        let (cache, key) = (self.cache, Key::new(number));
        match self.rng.random_range(0..16) {
            0 => cache.peek(&key).iter().for_each(|value| self.saw(number, value)),
            1 => _ = cache.contains_key(&key),
            2 => _ = cache.frequency(&key),
            3 => lookup(|| cache.scan().get(&key).iter().for_each(|value| self.saw(number, value))),
            4 => lookup(|| {
                cache.read(&key, |value| {
                    panic_if_due();
                    self.saw(number, value);
                });
            }),
            _ => lookup(|| cache.get(&key).iter().for_each(|value| self.saw(number, value))),
        }
    }

    fn insert(&mut self, number: u32) {
        let (key, value) = (Key::new(number), self.new_value(number));
        let offered = value.clone();
        let old = match self.rng.random_range(0..8) {
            0 => self.cache.scan().insert(key, offered),
            1 if self.subject.kind != Kind::Plain => {
                self.cache.insert_with_ttl(key, offered, LIFETIME / self.rng.random_range(1..100))
            }
            _ => self.cache.insert(key, offered),
        };
        old.iter().chain([&value]).for_each(|value| self.saw(number, value));
    }

    fn update(&mut self, number: u32) {
        let (value, choice) = (self.new_value(number), self.rng.random_range(0..6));
        let updated = self.cache.update(Key::new(number), |present| {
            panic_if_due();
            present.inspect(|present| self.saw(number, present));
            match choice {
                0 => Update::Keep,
                1 => Update::Remove,
                _ => Update::Put(value.clone()),
            }
        });
        if matches!(updated, Updated::Inserted | Updated::Replaced(_) | Updated::Rejected) {
            self.saw(number, &value);
        }
    }

    /// Begins two computations of one key, cancels either, and finishes the other.
    fn compute(&mut self, number: u32) {
        let cache = self.cache;
        let mut start = || {
            let (value, choice) = (self.new_value(number), self.rng.random_range(0..6));
            let decide = async move |present: Option<Value>| {
                present.inspect(|present| present.assert_belongs_to(number));
                yield_once().await;
                panic_if_due();
                match choice {
                    0 => Update::Keep,
                    1 => Update::Remove,
                    _ => Update::Put(value),
                }
            };
            // A kept deadline may pass meanwhile, and the audit expects no value to be expired on arrival.
            let mut call = Box::pin(cache.entry(Key::new(number)).renew_deadline().compute_async(decide));
            assert!(call.as_mut().now_or_never().is_none());
            call
        };
        let (first, second) = (start(), start());
        let (cancelled, kept) = if self.rng.random() { (first, second) } else { (second, first) };
        drop(cancelled);
        block_on(kept);
    }

    /// Destructors do not panic here, since `HashMap` may then leak.
    fn load_many(&mut self, number: u32) {
        let numbers = [0, 1, 2].map(|step| number + step);
        numbers.iter().for_each(|_| COUNTERS.round.lookups_begun.add_one());
        // They count as failed only if the call panics.
        let missing_keys = Cell::new(0);
        let load = |keys: Vec<Key>| {
            let (found, missing): (Vec<_>, Vec<_>) = keys.into_iter().partition(|key| key.number() % 5 != 0);
            found.iter().for_each(|_| COUNTERS.round.loaders_begun.add_one());
            missing.iter().for_each(|_| COUNTERS.round.possible_loads.add_one());
            missing_keys.set(missing_keys.get() + missing.len());
            Vec::from_iter(
                found
                    .into_iter()
                    .map(|key| (Value::new(key.number(), 1), key))
                    .map(|(value, key)| (key, value)),
            )
        };
        survive(None, || {
            let found = self.cache.load_many(numbers.map(Key::new), load);
            (0..missing_keys.get()).for_each(|_| COUNTERS.round.possible_loads.subtract_one());
            found.iter().for_each(|(key, value)| value.assert_belongs_to(key.number()));
        });
    }

    fn or_insert(&mut self, number: u32) {
        let (key, value) = (Key::new(number), self.new_value(number));
        lookup(|| {
            COUNTERS.round.possible_loads.add_one();
            let loaded = self.cache.entry(key).or_insert(value);
            COUNTERS.round.possible_loads.subtract_one();
            loaded.value().assert_belongs_to(number);
            if loaded.is_fresh() {
                COUNTERS.round.loaders_begun.add_one();
            }
        });
    }

    fn load(&mut self, number: u32) {
        let (cache, key, value) = (self.cache, Key::new(number), self.new_value(number));
        let dawdles = self.rng.random_ratio(1, 16);
        let loader = || {
            begin_loading();
            if dawdles {
                thread::yield_now();
            }
            value
        };
        let check = |value: &Value| value.assert_belongs_to(number);
        lookup(|| match self.rng.random_range(0..9) {
            3 => cache
                .entry(key)
                .or_try_insert_with(|| fail(loader()))
                .iter()
                .for_each(|hit| check(hit.value())),
            4 => check(cache.entry(key).reload_if(is_stale).or_insert_with(loader).value()),
            5 => match cache.entry(key).claim() {
                Claimed::Present(value) => check(&value),
                Claimed::Vacant(vacancy) => vacancy.fill(loader()),
            },
            0 => cache.try_get_or_insert_with(key, || fail(loader())).iter().for_each(check),
            1 => check(&cache.scan().get_or_insert_with(key, loader)),
            2 => check(&cache.get_or_insert_with_by_ref(&key, loader)),
            _ => check(&cache.get_or_insert_with(key, loader)),
        });
    }

    /// Starts two loads of one key, cancels either, and finishes the other.
    fn load_async(&mut self, number: u32) {
        let cache = self.cache;
        let mut start = || {
            let (value, choice) = (self.new_value(number), self.rng.random_range(0..4));
            let loader = async {
                begin_loading();
                yield_once().await;
                panic_if_due();
                value
            };
            let check = move |value: &Value| value.assert_belongs_to(number);
            let mut load = Box::pin(async move {
                let key = Key::new(number);
                match choice {
                    0 => cache.try_get_or_insert_async(key, loader.map(fail)).await.iter().for_each(check),
                    1 => check(&cache.scan().get_or_insert_async(key, loader).await),
                    2 => check(&cache.get_or_insert_async_by_ref(&key, loader).await),
                    _ => check(&cache.get_or_insert_async(key, loader).await),
                }
            });
            let mut is_pending = false;
            lookup(|| is_pending = load.as_mut().now_or_never().is_none());
            is_pending.then_some(load)
        };
        let (first, second) = (start(), start());
        let (cancelled, kept) = if self.rng.random() { (first, second) } else { (second, first) };
        if let Some(load) = cancelled {
            COUNTERS.cancelled_loads.add_one();
            drop(load);
        }
        kept.into_iter().for_each(block_on);
    }

    fn use_whole_cache(&mut self, number: u32) {
        let cache = self.cache;
        let check = |(key, value): (Key, Value)| value.assert_belongs_to(key.number());
        match self.rng.random_range(0..13) {
            0 => cache.iter().for_each(check),
            1 => cache.par_iter().for_each(check),
            2 => cache.peek_mfu().into_iter().for_each(check),
            3 => cache.pop_mfu().into_iter().for_each(check),
            4 => cache.most_frequent(4).into_iter().for_each(|(key, value, _)| check((key, value))),
            5 => cache.run_pending_tasks(),
            6 => drop(cache.stats()),
            7 => cache.retain(|key, _| {
                panic_if_due();
                key.number() % 16 != number % 16
            }),
            8 if self.subject.clearing == Clearing::Sometimes => cache.clear(),
            9 => {
                let mut visitor = Self::new(self.subject, self.mix, self.rng.random());
                thread::scope(|scope| {
                    let visit = move || (0..8).for_each(|_| survive(None, || visitor.read(number)));
                    scope.spawn(visit).join().expect("a visitor failed");
                });
            }
            10 => cache.remove_where(move |key, value| {
                panic_if_due();
                value.assert_belongs_to(key.number());
                key.number() % 16 == number % 16
            }),
            _ => {
                let key = Key::new(number);
                (0..*BURSTS.choose(&mut self.rng).expect("there are choices"))
                    .for_each(|_| lookup(|| drop(cache.get(&key))));
            }
        }
    }
}

/// Runs a call that counts one hit or miss. If it panics, it may have counted none.
fn lookup(call: impl FnOnce()) {
    COUNTERS.round.lookups_begun.add_one();
    call();
    COUNTERS.round.lookups_ended.add_one();
}

fn begin_loading() {
    COUNTERS.round.loaders_begun.add_one();
    panic_if_due();
}

fn is_stale(value: &Value) -> bool {
    panic_if_due();
    value.0.weight % 2 == 0
}

fn fail(_loaded: Value) -> Result<Value, ()> {
    Err(())
}

async fn yield_once() {
    let mut has_yielded = false;
    poll_fn(|context| {
        context.waker().wake_by_ref();
        if std::mem::replace(&mut has_yielded, true) { Poll::Ready(()) } else { Poll::Pending }
    })
    .await;
}
