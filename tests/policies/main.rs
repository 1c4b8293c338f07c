//! What is particular to `Adaptive`, to the ageing rules and to `ApproxMfu`, tested through the public API.
//!
//! The cache's model and capacity tests take millions of steps, so they are part of this optimised program too.

#[allow(dead_code, reason = "shared with the cache's tests, which use more of it")]
#[macro_use]
#[path = "../common/harness.rs"]
mod harness;

#[path = "../cache/capacity.rs"]
mod capacity;
#[allow(dead_code, reason = "shared with the cache's tests, which use more of it")]
#[path = "../cache/differences.rs"]
mod differences;
#[allow(dead_code, reason = "shared with the cache's tests, which use more of it")]
#[path = "../cache/hashers.rs"]
mod hashers;
#[path = "../cache/model/mod.rs"]
mod model;

mod adaptive;
mod ageing_effects;
mod ageing_model;
mod approx_mfu;
mod changes;
mod popularity;
mod savings;

use sharded_mfu::policy::Policy;
use sharded_mfu::{Builder, ShardedMfu};

use model::op::Value;
use model::subject::{self, FixedState};

const VALUE: Value = Value { id: 0, weight: 1 };

fn builder<P: Policy>(policy: P, capacity: usize) -> Builder<u64, Value, P, FixedState> {
    ShardedMfu::builder().hasher(FixedState::new()).policy(policy).max_entries(capacity)
}
