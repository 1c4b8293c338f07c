//! The Rust that builds a recommended cache.

use sharded_mfu::policy::AnyPolicy;

use super::capacity::{Capacity, Unit};
use crate::output::grouped;
use crate::trace::RecordedCache;

const NANOS_PER_SECOND: u64 = 1_000_000_000;

pub fn builder_call(policy: &AnyPolicy, capacity: Capacity, recorded: Option<RecordedCache>) -> String {
    let literal = |number| grouped(number).replace(',', "_");
    let mut call = format!("let cache = sharded_mfu::{}", builder_of(policy));
    if let Some(entries) = capacity.max_entries(recorded) {
        call += &format!(".max_entries({})", literal(entries));
    }
    if capacity.unit == Unit::Bytes {
        call += &format!(
            ".max_weight({}).weigher(|_, value: &Vec<u8>| value.len() as u64)",
            literal(capacity.amount)
        );
    }
    let recorded = recorded.unwrap_or_default();
    for (option, nanos) in [("time_to_live", recorded.time_to_live), ("time_to_idle", recorded.time_to_idle)]
    {
        let Some(nanos) = nanos else { continue };
        let (unit, count) =
            if nanos % NANOS_PER_SECOND == 0 { ("secs", nanos / NANOS_PER_SECOND) } else { ("nanos", nanos) };
        call += &format!(".{option}(std::time::Duration::from_{unit}({}))", literal(count));
    }
    call + ".build()?;"
}

fn builder_of(policy: &AnyPolicy) -> String {
    let saving = |what| {
        format!("sharded_mfu::policy::Adaptive::default().saving(sharded_mfu::policy::Saving::{what})")
    };
    let plain = |name| format!("sharded_mfu::policy::{name}::default()");
    let policy = match policy.to_string().as_str() {
        "adaptive" => return "Cache::builder()".into(),
        "mfu" => return "ShardedMfu::builder()".into(),
        "adaptive:misses" => return format!("Cache::builder().policy({})", saving("Misses")),
        "adaptive:load-time" => return format!("Cache::builder().policy({})", saving("LoadTime")),
        "lfu" => plain("Lfu"),
        "lru" => plain("Lru"),
        "mru" => plain("Mru"),
        "approx-mfu" => plain("ApproxMfu"),
        "hybrid" => plain("Hybrid"),
        with_options => format!("{with_options:?}.parse::<sharded_mfu::policy::AnyPolicy>()?"),
    };
    format!("ShardedMfu::builder().policy({policy})")
}
