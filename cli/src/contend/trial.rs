//! One measurement of one case, on a new cache.

use std::time::Duration;

use anyhow::Result;
use sharded_mfu::ShardedMfu;

use super::caches::{Contention, SingleMutex, Target, new_value};
use super::load::{self, KeySequence, Load, Observations};
use super::options::Task;
use super::plan::{CacheKind, Case, Plan};

pub(super) struct Trial {
    pub(super) observed: Observations,
    pub(super) elapsed: Duration,
    pub(super) contention: Contention,
}

pub(super) fn run(plan: &Plan, Case { kind, load }: Case, keys: &KeySequence) -> Result<Trial> {
    let builder = ShardedMfu::builder().max_entries(plan.capacity as usize).policy(plan.policy.clone());
    match kind {
        CacheKind::Mutex => measure(&SingleMutex::new(builder.build_local()?), plan, load, keys),
        CacheKind::Sharded { shards, task } => {
            let cache = builder.shards(shards).build()?;
            let _task = (task == Task::On).then(|| cache.start_maintenance()).transpose()?;
            measure(&cache, plan, load, keys)
        }
    }
}

fn measure(target: &impl Target, plan: &Plan, load: Load, keys: &KeySequence) -> Result<Trial> {
    for key in 0..plan.entries() {
        target.put(key.into(), new_value(load.value_bytes));
    }
    load::apply(target, load, keys, plan.warm_up())?;
    let before = target.contention();
    let (observed, elapsed) = load::apply(target, load, keys, plan.duration)?;
    Ok(Trial { observed, elapsed, contention: target.contention().merge(before, u64::saturating_sub) })
}
