//! Seeded random operations, checked step by step against an O(n) model.
//!
//! Only this file knows of proptest, so that the fuzz target can use the rest.

mod check;
mod entry;
pub mod op;
#[macro_use]
mod policies;
mod reference;
pub mod subject;
mod victim;

use std::time::Duration;

use proptest::collection::vec;
use proptest::option;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use rand::SeedableRng;
use rand::rngs::StdRng;
use rand_distr::{Distribution, Zipf};
use sharded_mfu::policy::{Mfu, Policy, TieBreak};

use self::check::Checker;
use self::op::{KEYS, Op, Settings, Weighing};
use self::policies::named;
use self::victim::VictimRule;
use crate::harness::with_deadline;

/// Turns a step's index and a random number into the step's key.
type KeyAt = fn(u64, u64) -> u64;

/// Whether a run's entries can expire. One `insert_with_ttl` is enough to give a cache deadlines.
#[derive(Clone, Copy, PartialEq)]
enum Expiry {
    Never,
    Sometimes,
}

fn weights() -> impl Strategy<Value = u64> {
    prop_oneof![90 => 0..8_u64, 9 => 8..130_u64, 1 => u64::MAX - 8..=u64::MAX]
}

fn weight_limits() -> impl Strategy<Value = u64> {
    prop_oneof![1 => Just(0), 17 => 1..120_u64, 2 => u64::MAX - 8..=u64::MAX]
}

/// Whole seconds, like the clock's steps, so that the clock often stops exactly on a deadline.
fn lifetimes() -> impl Strategy<Value = Duration> {
    prop_oneof![19 => (0..20_u64).prop_map(Duration::from_secs), 1 => Just(Duration::MAX)]
}

fn settings(expiry: Expiry) -> impl Strategy<Value = Settings> {
    let limits = (option::of(0..32_usize), option::of(weight_limits()))
        .prop_filter("a cache needs a limit", |limits| *limits != (None, None));
    let weighing = prop_oneof![Just(Weighing::OneEach), Just(Weighing::ByValue)];
    let lifetime = || option::of(lifetimes()).prop_map(move |time| time.filter(|_| expiry != Expiry::Never));
    (limits, weighing, lifetime(), lifetime()).prop_map(
        |((max_entries, max_weight), weighing, time_to_live, time_to_idle)| Settings {
            max_entries,
            max_weight,
            weighing,
            time_to_live,
            time_to_idle,
        },
    )
}

/// The keys are random numbers, for a [`KeyAt`] to replace.
fn ops(expiry: Expiry) -> impl Strategy<Value = Op> {
    let key = any::<u64>;
    // The bursts fill a ring, and pass what 8 and 16 bits can count.
    let times = prop_oneof![600 => Just(1), 40 => 2..6_u64, 20 => 250..520_u64, 1 => 65_530..65_800_u64];
    let on_a_key = prop_oneof![
        66 => (key(), times).prop_map(|(key, times)| Op::Get { key, times }),
        12 => key().prop_map(|key| Op::Inspect { key }),
        30 => (key(), weights()).prop_map(|(key, weight)| Op::Insert { key, weight }),
        15 => (key(), weights(), lifetimes()).prop_map(move |(key, weight, ttl)| match expiry {
            Expiry::Never => Op::Insert { key, weight },
            Expiry::Sometimes => Op::InsertWithTtl { key, weight, ttl },
        }),
        45 => (key(), weights()).prop_map(|(key, weight)| Op::Load { key, weight }),
        4 => key().prop_map(|key| Op::FailLoad { key }),
        4 => key().prop_map(|key| Op::UpdateKeep { key }),
        15 => (key(), weights()).prop_map(|(key, weight)| Op::UpdatePut { key, weight }),
        3 => key().prop_map(|key| Op::UpdateRemove { key }),
        6 => key().prop_map(|key| Op::Remove { key }),
    ];
    let on_the_cache = prop_oneof![
        8 => any::<[u64; 2]>().prop_map(|[some, more]| Op::Retain { mask: some | more }),
        40 => Just(Op::PopMfu),
        4 => Just(Op::Clear),
        20 => Just(Op::Iterate),
        15 => (0..KEYS as usize).prop_map(|k| Op::MostFrequent { k }),
        10 => (0..32_usize).prop_map(Op::SetMaxEntries),
        10 => weight_limits().prop_map(Op::SetMaxWeight),
        120 => (1..4_u64).prop_map(|seconds| Op::Advance(Duration::from_secs(seconds))),
        15 => Just(Op::RunPendingTasks),
    ];
    prop_oneof![8 => on_a_key, 1 => on_the_cache]
}

fn key_of(op: &mut Op) -> Option<&mut u64> {
    match op {
        Op::Get { key, .. }
        | Op::Inspect { key }
        | Op::Insert { key, .. }
        | Op::InsertWithTtl { key, .. }
        | Op::Load { key, .. }
        | Op::FailLoad { key }
        | Op::UpdateKeep { key }
        | Op::UpdatePut { key, .. }
        | Op::UpdateRemove { key }
        | Op::Remove { key } => Some(key),
        _ => None,
    }
}

/// Checks every kind of cache, with and without expiry.
fn check_against_model(policy: impl Policy, rule: VictimRule, key_at: KeyAt, cases: u32) {
    with_deadline(move || {
        for expiry in [Expiry::Never, Expiry::Sometimes] {
            let rng_seed = RngSeed::Fixed(1);
            let config = Config { cases, rng_seed, failure_persistence: None, ..Config::default() };
            let cases = (settings(expiry), 2..10_usize, vec(ops(expiry), 0..600));
            let outcome = TestRunner::new(config).run(&cases, |(settings, many, mut ops)| {
                for (index, key) in (0..).zip(ops.iter_mut().filter_map(key_of)) {
                    *key = key_at(index, *key);
                }
                ops.retain(|&op| rule.can_check(op));
                Checker::local(settings, policy.clone(), rule).run(ops.iter().copied());
                for shards in [1, many] {
                    Checker::shared(settings, shards, policy.clone(), rule).run(ops.iter().copied());
                }
                Ok(())
            });
            outcome.unwrap();
        }
    });
}

fn uniform_key(_: u64, random: u64) -> u64 {
    random % KEYS
}

fn zipf_key(_: u64, random: u64) -> u64 {
    let rank = Zipf::new(KEYS as f64, 0.99).unwrap().sample(&mut StdRng::seed_from_u64(random));
    rank as u64 - 1
}

fn looping_key(index: u64, _: u64) -> u64 {
    index % (KEYS / 2)
}

/// Makes a module for each policy, with a test for each pattern of keys.
macro_rules! check_policies {
    ($($module:ident: $policy:expr, $rule:expr, $cases:expr;)+) => {$(
        mod $module {
            use super::*;

            #[test]
            fn uniform_keys() {
                check_against_model($policy, $rule, uniform_key, $cases);
            }

            #[test]
            fn zipf_keys() {
                check_against_model($policy, $rule, zipf_key, $cases);
            }

            #[test]
            fn looping_keys() {
                check_against_model($policy, $rule, looping_key, $cases);
            }
        }
    )+};
}

with_modelled_policies!(check_policies);
