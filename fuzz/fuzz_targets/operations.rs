//! Turns bytes into a cache and operations on it, and checks every step against the model.

#![no_main]

#[path = "../../tests/cache/model/check.rs"]
mod check;
#[path = "../../tests/cache/model/entry.rs"]
mod entry;
#[path = "../../tests/cache/model/op.rs"]
mod op;
#[macro_use]
#[path = "../../tests/cache/model/policies.rs"]
mod policies;
#[path = "../../tests/cache/model/reference.rs"]
mod reference;
#[path = "../../tests/cache/model/subject.rs"]
mod subject;
#[path = "../../tests/cache/model/victim.rs"]
mod victim;

use std::time::Duration;

use libfuzzer_sys::arbitrary::{Arbitrary, Result, Unstructured};
use libfuzzer_sys::fuzz_target;
use sharded_mfu::policy::{AnyPolicy, Mfu, TieBreak};

use check::Checker;
use op::{KEYS, Op, Settings, Weighing};
use policies::named;
use victim::VictimRule;

macro_rules! list_policies {
    ($($name:ident: $policy:expr, $rule:expr, $cases:expr;)+) => {
        [$((AnyPolicy::from($policy), $rule)),+]
    };
}

#[derive(Debug)]
struct Run {
    policy: AnyPolicy,
    rule: VictimRule,
    /// `None` for a local cache.
    shards: Option<usize>,
    settings: Settings,
    ops: Vec<Op>,
}

impl Arbitrary<'_> for Run {
    fn arbitrary(input: &mut Unstructured<'_>) -> Result<Self> {
        let (policy, rule) = input.choose_iter(with_modelled_policies!(list_policies))?;
        let shards = *input.choose(&[None, Some(1), Some(2), Some(3), Some(4), Some(9)])?;
        let settings = settings(input)?;
        let mut ops = Vec::new();
        while !input.is_empty() {
            ops.push(op(input)?);
        }
        ops.retain(|&op| rule.can_check(op));
        Ok(Self { policy, rule, shards, settings, ops })
    }
}

fuzz_target!(|run: Run| {
    match run.shards {
        Some(shards) => Checker::shared(run.settings, shards, run.policy, run.rule).run(run.ops),
        None => Checker::local(run.settings, run.policy, run.rule).run(run.ops),
    }
});

fn settings(input: &mut Unstructured) -> Result<Settings> {
    let max_weight = optional(input, weight)?;
    let max_entries = match max_weight {
        Some(_) => optional(input, entries)?,
        None => Some(entries(input)?),
    };
    Ok(Settings {
        max_entries,
        max_weight,
        weighing: *input.choose(&[Weighing::OneEach, Weighing::ByValue])?,
        time_to_live: optional(input, lifetime)?,
        time_to_idle: optional(input, lifetime)?,
    })
}

fn op(input: &mut Unstructured) -> Result<Op> {
    Ok(match input.int_in_range(0..=31_u8)? {
        0..=4 => Op::Get { key: key(input)?, times: 1 },
        // Enough to fill a ring, and to pass what 8 bits can count.
        5 => Op::Get { key: key(input)?, times: input.int_in_range(2..=520)? },
        6 => Op::Inspect { key: key(input)? },
        7..=12 => Op::Insert { key: key(input)?, weight: weight(input)? },
        13..=14 => Op::InsertWithTtl { key: key(input)?, weight: weight(input)?, ttl: lifetime(input)? },
        15..=17 => Op::Load { key: key(input)?, weight: weight(input)? },
        18 => Op::FailLoad { key: key(input)? },
        19 => Op::UpdateKeep { key: key(input)? },
        20 => Op::UpdatePut { key: key(input)?, weight: weight(input)? },
        21 => Op::UpdateRemove { key: key(input)? },
        22 => Op::Remove { key: key(input)? },
        23 => Op::Retain { mask: input.arbitrary()? },
        24 => Op::PopMfu,
        25 => Op::Clear,
        26 => Op::Iterate,
        27 => Op::MostFrequent { k: entries(input)? },
        28 => Op::SetMaxEntries(entries(input)?),
        29 => Op::SetMaxWeight(weight(input)?),
        30 => Op::Advance(span(input.arbitrary()?)),
        _ => Op::RunPendingTasks,
    })
}

fn optional<T>(input: &mut Unstructured, some: fn(&mut Unstructured) -> Result<T>) -> Result<Option<T>> {
    input.arbitrary::<bool>()?.then(|| some(input)).transpose()
}

fn key(input: &mut Unstructured) -> Result<u64> {
    input.int_in_range(0..=KEYS - 1)
}

fn entries(input: &mut Unstructured) -> Result<usize> {
    Ok(match input.arbitrary()? {
        u8::MAX => usize::MAX,
        byte => usize::from(byte) % KEYS as usize,
    })
}

/// Mostly small, and sometimes where a sum of two overflows.
fn weight(input: &mut Unstructured) -> Result<u64> {
    Ok(match u64::from(input.arbitrary::<u8>()?) {
        byte @ 0..128 => byte % 8,
        byte @ 128..248 => byte - 120,
        byte @ 248..251 => u64::MAX / 2 + (byte - 248),
        byte => u64::MAX - (255 - byte),
    })
}

fn lifetime(input: &mut Unstructured) -> Result<Duration> {
    Ok(match input.arbitrary()? {
        u8::MAX => Duration::MAX,
        byte => span(byte),
    })
}

/// A few of one unit, so that the clock often stops exactly on a deadline.
fn span(byte: u8) -> Duration {
    let units = [Duration::from_secs, Duration::from_nanos, Duration::from_millis, |days| {
        Duration::from_secs(days * 86_400)
    }];
    units[usize::from(byte / 64)](u64::from(byte % 16))
}
