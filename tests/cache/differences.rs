//! Where a policy documents a departure from exact counts, or from admitting every key.

use sharded_mfu::policy::{Adaptive, AnyPolicy, Saving};

/// Whether counts come from a sketch, which may overestimate and remembers keys that have left.
pub fn estimates_counts(policy: &AnyPolicy) -> bool {
    matches!(policy, AnyPolicy::ApproxMfu(_))
}

/// Whether a full cache may reject a new key.
pub fn has_gate(policy: &AnyPolicy) -> bool {
    matches!(policy, AnyPolicy::Hybrid(_))
}

/// Whether the victim depends on when the policy was last asked for one. The shared cache asks after
/// every insert and the single-threaded one does not, so they may evict differently.
pub fn caches_its_victim(policy: &AnyPolicy) -> bool {
    matches!(policy, AnyPolicy::Adaptive(_))
}

/// Checks the count of a key that shares its shard with enough others to collide in a sketch.
#[track_caller]
pub fn assert_count(policy: &AnyPolicy, count: Option<u64>, uses: u64) {
    if estimates_counts(policy) {
        assert!(count >= Some(uses), "{count:?} is an underestimate of {uses}");
    } else {
        assert_eq!(count, Some(uses));
    }
}

/// Repeats an insert until it says that its key is in, and returns the number of rejections.
/// Without a gate, the first attempt must succeed.
#[track_caller]
pub fn insist(policy: &AnyPolicy, mut is_admitted: impl FnMut() -> bool) -> u64 {
    let attempts = if has_gate(policy) { 1000 } else { 1 };
    (0..attempts).find(|_| is_admitted()).expect("the key was not admitted")
}

/// Whether it reads the clock although nothing expires.
pub fn times_loads(policy: &AnyPolicy) -> bool {
    *policy == Adaptive::default().saving(Saving::LoadTime).into()
}
