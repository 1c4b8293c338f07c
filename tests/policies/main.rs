//! What is particular to `Adaptive`, to the ageing rules and to `ApproxMfu`, tested through the public API.

#[allow(dead_code, unused_macros, reason = "shared with the cache's tests, which use more of it")]
#[path = "../common/harness.rs"]
mod harness;
#[allow(dead_code, reason = "shared with the cache's model, which uses more of it")]
#[path = "../cache/model/op.rs"]
mod op;
#[allow(dead_code, reason = "shared with the cache's model, which uses more of it")]
#[path = "../cache/model/subject.rs"]
mod subject;

mod adaptive;
mod ageing_effects;
mod ageing_model;
mod approx_mfu;
mod savings;

use sharded_mfu::policy::Policy;
use sharded_mfu::{Builder, ShardedMfu};

use op::Value;
use subject::FixedState;

const VALUE: Value = Value { id: 0, weight: 1 };

fn builder<P: Policy>(policy: P, capacity: usize) -> Builder<u64, Value, P, FixedState> {
    ShardedMfu::builder().hasher(FixedState::new()).policy(policy).max_entries(capacity)
}
