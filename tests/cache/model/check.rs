//! Applies one operation to a cache and to its model, and compares them.

use std::fmt::Debug;
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use sharded_mfu::policy::{Mfu, Policy};
use sharded_mfu::{Builder, ManualClock, RemovalCause, ShardedMfu, Update, Updated};

use super::op::{KEYS, Op, Settings, Value, Weighing};
use super::reference::{Model, Report, Written};
use super::subject::{FixedState, LoadFailed, Local, Shared, Subject};
use super::victim::VictimRule;

pub struct Checker<C> {
    cache: C,
    /// Has no listener, so it takes other paths. It must give the same answers.
    twin: C,
    model: Model,
    clock: ManualClock,
    listener: Receiver<Report>,
    causes: Vec<RemovalCause>,
    values_made: u64,
}

impl<P: Policy + Clone> Checker<Shared<P>> {
    pub fn shared(settings: Settings, shards: usize, policy: P, rule: VictimRule) -> Self {
        let model = Model::new(settings, shards_of_keys(shards), rule);
        Self::new(settings, model, |builder| builder.policy(policy.clone()).shards(shards).build().unwrap())
    }
}

impl<P: Policy + Clone> Checker<Local<P>> {
    pub fn local(settings: Settings, policy: P, rule: VictimRule) -> Self {
        let model = Model::new(settings, shards_of_keys(1), rule);
        Self::new(settings, model, |builder| builder.policy(policy.clone()).build_local().unwrap())
    }
}

type Configured = Builder<u64, Value, Mfu, FixedState>;

impl<C: Subject> Checker<C> {
    fn new(settings: Settings, model: Model, build: impl Fn(Configured) -> C) -> Self {
        let clock = ManualClock::new();
        let (reports, listener) = mpsc::channel();
        let report = move |&key: &u64, &value: &Value, cause| reports.send((key, value, cause)).unwrap();
        let cache = build(configure(settings, &clock).eviction_listener(report));
        let twin = build(configure(settings, &clock));
        Self { cache, twin, model, clock, listener, causes: Vec::new(), values_made: 0 }
    }

    /// Takes every step, then empties the cache, by when each value must have been reported once.
    pub fn run(mut self, ops: impl IntoIterator<Item = Op>) {
        let inspection = (0..KEYS).map(|key| Op::Inspect { key });
        ops.into_iter().chain(inspection).chain([Op::Iterate, Op::Clear]).for_each(|op| self.step(op));
        let counted = self.call(|cache| {
            let stats = cache.statistics();
            [stats.evictions, stats.expirations, stats.rejections]
        });
        let reported = [RemovalCause::Evicted, RemovalCause::Expired, RemovalCause::Rejected]
            .map(|cause| self.causes.iter().filter(|&&heard| heard == cause).count() as u64);
        assert_eq!(counted, reported);
    }

    pub fn step(&mut self, op: Op) {
        self.apply(op);
        let (len, is_empty, weight) = self.call(C::size);
        self.call(C::check_invariants);
        self.model.assert_all_explained();
        let model = &self.model;
        assert_eq!((len, is_empty, weight.into()), (model.len(), model.len() == 0, model.weight()), "{op:?}");
        assert_eq!(self.cache.limits(), (model.max_entries(), model.max_weight()));
    }

    fn apply(&mut self, op: Op) {
        match op {
            Op::Get { key, times } => {
                let known = self.known(key);
                self.call(|cache| (0..times).for_each(|_| assert_eq!(cache.hit(key), known)));
                self.model.get(key, times);
            }
            Op::Inspect { key } => {
                let count = self.model.find(key).map(|entry| entry.count);
                assert_eq!(self.call(|cache| cache.inspect(key)), (count.is_some(), self.known(key), count));
            }
            Op::Insert { key, weight } => self.insert(key, weight, None),
            Op::InsertWithTtl { key, weight, ttl } => self.insert(key, weight, Some(ttl)),
            Op::Load { key, weight } => {
                let value = self.new_value(weight);
                let returned = self.call(|cache| cache.load(key, value));
                let hit = self.model.get(key, 1);
                assert_eq!(returned, hit.unwrap_or(value));
                if hit.is_none() {
                    self.model.write(key, value, None);
                }
            }
            Op::FailLoad { key } => {
                assert_eq!(self.call(|cache| cache.fail_load(key)), self.model.get(key, 1).ok_or(LoadFailed));
            }
            Op::UpdateKeep { key } => assert_eq!(self.update(key, || Update::Keep), Updated::Unchanged),
            Op::UpdatePut { key, weight } => {
                let value = self.new_value(weight);
                let updated = self.update(key, || Update::Put(value));
                let Written { old, is_stored } = self.model.update(key, value);
                let stored = old.map_or(Updated::Inserted, Updated::Replaced);
                assert_eq!(updated, if is_stored { stored } else { Updated::Rejected });
            }
            Op::UpdateRemove { key } => {
                let updated = self.update(key, || Update::Remove);
                assert_eq!(updated, self.model.remove(key).map_or(Updated::Unchanged, Updated::Removed));
            }
            Op::Remove { key } => assert_eq!(self.call(|cache| cache.delete(key)), self.model.remove(key)),
            Op::Retain { mask } => self.retain(|key| (mask >> key) & 1 == 1),
            Op::PopMfu => {
                let [peeked, popped] = self.call(C::peek_then_pop);
                assert_eq!(peeked, popped);
                self.model.pop_most_used(popped);
            }
            Op::Clear => {
                self.call(C::delete_all);
                self.model.retain(|_| false);
                self.model.assert_all_reclaimed();
            }
            Op::Iterate => assert_eq!(self.call(|cache| sorted(cache.contents())), self.live_contents()),
            Op::MostFrequent { k } => self.most_frequent(k),
            Op::SetMaxEntries(limit) => {
                self.call(|cache| cache.limit_entries(limit));
                self.model.set_max_entries(limit);
            }
            Op::SetMaxWeight(limit) => {
                self.call(|cache| cache.limit_weight(limit));
                self.model.set_max_weight(limit);
            }
            Op::Advance(by) => {
                self.clock.advance(by);
                self.model.advance(by);
            }
            Op::RunPendingTasks => {
                self.call(C::maintain);
                self.model.assert_all_reclaimed();
            }
        }
    }

    fn insert(&mut self, key: u64, weight: u64, ttl: Option<Duration>) {
        let value = self.new_value(weight);
        assert_eq!(self.call(|cache| cache.write(key, value, ttl)), self.model.write(key, value, ttl).old);
    }

    fn update(&mut self, key: u64, choice: impl Fn() -> Update<Value>) -> Updated<Value> {
        let known = self.known(key);
        self.call(|cache| {
            cache.decide(key, |seen| {
                assert_eq!(seen.copied(), known);
                choice()
            })
        })
    }

    fn retain(&mut self, keeps: impl Fn(u64) -> bool) {
        let seen = self.call(|cache| {
            let mut seen = Vec::new();
            cache.keep_only(|&key, &value| {
                seen.push((key, value));
                keeps(key)
            });
            sorted(seen)
        });
        assert_eq!(seen, self.live_contents());
        self.model.retain(keeps);
    }

    fn most_frequent(&mut self, k: usize) {
        let top = self.call(|cache| cache.top(k));
        let counts = sorted(self.model.live().map(|entry| entry.count).collect());
        assert!(top.iter().map(|&(.., count)| count).eq(counts.into_iter().rev().take(k)), "{top:?}");
        for (index, entry @ &(key, value, count)) in top.iter().enumerate() {
            assert_eq!(self.model.find(key).map(|known| (known.value, known.count)), Some((value, count)));
            assert!(!top[..index].contains(entry), "{key} is listed twice");
        }
    }

    /// Calls both caches, and tells the model what the listener heard meanwhile.
    fn call<T: PartialEq + Debug>(&mut self, action: impl Fn(&mut C) -> T) -> T {
        let result = action(&mut self.cache);
        assert_eq!(action(&mut self.twin), result, "the cache without a listener differs");
        let reports: Vec<_> = self.listener.try_iter().collect();
        self.causes.extend(reports.iter().map(|&(.., cause)| cause));
        self.model.hear(reports);
        result
    }

    fn known(&self, key: u64) -> Option<Value> {
        self.model.find(key).map(|entry| entry.value)
    }

    fn live_contents(&self) -> Vec<(u64, Value)> {
        sorted(self.model.live().map(|entry| (entry.key, entry.value)).collect())
    }

    fn new_value(&mut self, weight: u64) -> Value {
        self.values_made += 1;
        Value { id: self.values_made, weight }
    }
}

fn configure(settings: Settings, clock: &ManualClock) -> Configured {
    let mut builder = ShardedMfu::builder().hasher(FixedState::new()).clock(clock.clone());
    builder = settings.max_entries.into_iter().fold(builder, Builder::max_entries);
    builder = settings.max_weight.into_iter().fold(builder, Builder::max_weight);
    builder = settings.time_to_live.into_iter().fold(builder, Builder::time_to_live);
    builder = settings.time_to_idle.into_iter().fold(builder, Builder::time_to_idle);
    match settings.weighing {
        Weighing::OneEach => builder,
        Weighing::ByValue => builder.weigher(|_, value: &Value| value.weight),
    }
}

fn sorted<T: Ord>(mut items: Vec<T>) -> Vec<T> {
    items.sort_unstable();
    items
}

/// Finds each key's shard by watching which one grows.
fn shards_of_keys(shards: usize) -> Vec<usize> {
    let cache =
        ShardedMfu::builder().hasher(FixedState::new()).max_entries(1).shards(shards).build().unwrap();
    let shard_of = |key| {
        cache.clear();
        cache.insert(key, ());
        cache.stats().shards.iter().position(|shard| shard.len == 1).unwrap()
    };
    (0..KEYS).map(shard_of).collect()
}
