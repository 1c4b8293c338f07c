//! Each ageing rule against a naive model of what `Ageing` documents.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use sharded_mfu::policy::{Ageing, AnyPolicy, Lfu, Mfu, TieBreak};

use crate::harness::with_deadline;
use crate::subject::Subject;
use crate::{VALUE, builder};

const KEYS: u64 = 16;

#[derive(Clone, Copy, Debug)]
enum Evicts {
    Highest,
    Lowest,
}

#[derive(Clone, Copy, Debug)]
enum Step {
    Get {
        key: u64,
        times: u64,
    },
    Insert(u64),
    Load(u64),
    Remove(u64),
    Resize(usize),
    Clear,
    /// A step of its own, as reading a count applies the buffered hits.
    CompareCounts,
}

#[derive(Default)]
struct Entry {
    key: u64,
    /// The time of each use since the key came in.
    uses: Vec<u64>,
    halved_count: u64,
    floor_at_last_use: f64,
}

struct Model {
    ageing: Ageing,
    evicts: Evicts,
    tie_break: TieBreak,
    capacity: usize,
    /// Least recently used first.
    entries: Vec<Entry>,
    now: u64,
    floor: f64,
}

impl Model {
    fn count(&self, entry: &Entry) -> f64 {
        let ages = entry.uses.iter().map(|time| self.now - time);
        match self.ageing {
            Ageing::Halving { .. } => entry.halved_count as f64,
            Ageing::Window { length } => ages.filter(|&age| age < length).count() as f64,
            Ageing::Decay { half_life } => ages.map(|age| 0.5_f64.powf(age as f64 / half_life as f64)).sum(),
            Ageing::RisingFloor => entry.uses.len() as f64,
            other => panic!("{other:?} has no model"),
        }
    }

    fn score(&self, entry: &Entry) -> f64 {
        self.count(entry) + if self.ageing == Ageing::RisingFloor { entry.floor_at_last_use } else { 0.0 }
    }

    fn find(&self, key: u64) -> Option<&Entry> {
        self.entries.iter().find(|entry| entry.key == key)
    }

    fn take(&mut self, key: u64) -> Option<Entry> {
        let index = self.entries.iter().position(|entry| entry.key == key)?;
        Some(self.entries.remove(index))
    }

    /// A hit, an overwrite or the insert of a new key.
    fn use_key(&mut self, key: u64) {
        let mut entry = self.take(key).unwrap_or(Entry { key, ..Entry::default() });
        self.shrink_to(self.capacity - 1);
        self.now += 1;
        entry.uses.push(self.now);
        entry.halved_count += 1;
        entry.floor_at_last_use = self.floor;
        self.entries.push(entry);
        if matches!(self.ageing, Ageing::Halving { period } if self.now % period == 0) {
            self.entries.iter_mut().for_each(|entry| entry.halved_count = (entry.halved_count / 2).max(1));
        }
    }

    fn shrink_to(&mut self, len: usize) {
        while self.entries.len() > len {
            let mut scores: Vec<_> =
                self.entries.iter().map(|entry| (self.score(entry), entry.key)).collect();
            if self.tie_break == TieBreak::Newest {
                scores.reverse();
            }
            let first = scores.into_iter().min_by(|(a, _), (b, _)| match self.evicts {
                Evicts::Highest => b.total_cmp(a),
                Evicts::Lowest => a.total_cmp(b),
            });
            let (score, key) = first.unwrap();
            self.floor = self.floor.max(score);
            self.take(key);
        }
    }
}

fn apply(step: Step, cache: &mut impl Subject, model: &mut Model) {
    match step {
        Step::Get { key, times } => (0..times).for_each(|_| {
            if cache.hit(key).is_some() {
                model.use_key(key);
            }
        }),
        Step::Insert(key) => {
            cache.write(key, VALUE, None);
            model.use_key(key);
        }
        Step::Load(key) => {
            cache.load(key, VALUE);
            model.use_key(key);
        }
        Step::Remove(key) => assert_eq!(cache.delete(key).is_some(), model.take(key).is_some()),
        Step::Resize(capacity) => {
            cache.limit_entries(capacity);
            model.capacity = capacity;
            model.shrink_to(capacity);
        }
        Step::Clear => {
            cache.delete_all();
            (model.entries, model.now, model.floor) = (Vec::new(), 0, 0.0);
        }
        Step::CompareCounts => {
            cache.check_invariants();
            for entry in &model.entries {
                let (reported, exact) = (cache.inspect(entry.key).2.unwrap(), model.count(entry));
                // A decayed score that ends in a half may be rounded either way.
                assert!((reported as f64 - exact).abs() < 0.500_001, "{}: {reported} for {exact}", entry.key);
            }
        }
    }
}

fn run(mut cache: impl Subject, mut model: Model, steps: &[Step]) {
    for &step in steps.iter().chain(&[Step::CompareCounts]) {
        apply(step, &mut cache, &mut model);
        let held = cache.contents();
        assert_eq!(held.len(), model.entries.len(), "after {step:?}");
        assert!(held.iter().all(|&(key, _)| model.find(key).is_some()), "wrong victim of {step:?}");
    }
}

fn steps() -> impl Strategy<Value = Step> {
    // The longest bursts fill a ring.
    let times = prop_oneof![80 => Just(1), 19 => 2..8_u64, 1 => 250..300_u64];
    prop_oneof![
        100 => (0..KEYS, times).prop_map(|(key, times)| Step::Get { key, times }),
        40 => (0..KEYS).prop_map(Step::Insert),
        40 => (0..KEYS).prop_map(Step::Load),
        8 => (0..KEYS).prop_map(Step::Remove),
        3 => (1..12_usize).prop_map(Step::Resize),
        1 => Just(Step::Clear),
        12 => Just(Step::CompareCounts),
    ]
}

/// Checks both policies, both tie-breaks and both types of cache.
fn check_against_model(rule: fn(u64) -> Ageing) {
    with_deadline(move || {
        let rng_seed = RngSeed::Fixed(1);
        let config = Config { cases: 96, rng_seed, failure_persistence: None, ..Config::default() };
        let spans = prop_oneof![1..12_u64, 12..200_u64];
        let cases = (spans.prop_map(rule), 1..12_usize, vec(steps(), 0..300));
        let outcome = TestRunner::new(config).run(&cases, |(ageing, capacity, steps)| {
            for tie_break in [TieBreak::Oldest, TieBreak::Newest] {
                let mfu = AnyPolicy::from(Mfu::default().ageing(ageing).tie_break(tie_break));
                let lfu = AnyPolicy::from(Lfu::default().ageing(ageing).tie_break(tie_break));
                for (policy, evicts) in [(mfu, Evicts::Highest), (lfu, Evicts::Lowest)] {
                    let model = || Model {
                        ageing,
                        evicts,
                        tie_break,
                        capacity,
                        entries: Vec::new(),
                        now: 0,
                        floor: 0.0,
                    };
                    run(builder(policy.clone(), capacity).shards(1).build().unwrap(), model(), &steps);
                    run(builder(policy, capacity).build_local().unwrap(), model(), &steps);
                }
            }
            Ok(())
        });
        outcome.unwrap();
    });
}

#[test]
fn halving() {
    check_against_model(|period| Ageing::Halving { period });
}

#[test]
fn window() {
    check_against_model(|length| Ageing::Window { length });
}

#[test]
fn decay() {
    check_against_model(|half_life| Ageing::Decay { half_life });
}

#[test]
fn rising_floor() {
    check_against_model(|_| Ageing::RisingFloor);
}
