//! One measurement of one case, on a new cache.

use std::time::Duration;

use anyhow::Result;
use sharded_mfu::ShardedMfu;

use super::caches::{Contention, SingleMutex, Target, new_value};
use super::load::{self, Load, Tally, Tape};
use super::options::Task;
use super::plan::{Case, Design, Plan};

pub(super) struct Trial {
    pub(super) tally: Tally,
    pub(super) elapsed: Duration,
    pub(super) contention: Contention,
}

pub(super) fn run(plan: &Plan, Case { design, load }: Case, tape: &Tape) -> Result<Trial> {
    let builder = ShardedMfu::builder().max_entries(plan.capacity as usize).policy(plan.policy.clone());
    match design {
        Design::Mutex => measure(&SingleMutex::new(builder.build_local()?), plan, load, tape),
        Design::Sharded { shards, task } => {
            let cache = builder.shards(shards).build()?;
            let _task = (task == Task::On).then(|| cache.start_maintenance()).transpose()?;
            measure(&cache, plan, load, tape)
        }
    }
}

fn measure(target: &impl Target, plan: &Plan, load: Load, tape: &Tape) -> Result<Trial> {
    for key in 0..plan.entries() {
        target.put(key.into(), new_value(load.value_bytes));
    }
    load::apply(target, load, tape, plan.warm_up())?;
    let before = target.contention();
    let (tally, elapsed) = load::apply(target, load, tape, plan.duration)?;
    Ok(Trial { tally, elapsed, contention: target.contention().merge(before, u64::saturating_sub) })
}
