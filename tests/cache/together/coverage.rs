//! No public method is left out of the model by forgetting.

use std::collections::BTreeSet;

const API: &str = include_str!("../../../api/current.txt");
const MODEL: [&str; 3] = [include_str!("op.rs"), include_str!("stage.rs"), include_str!("work.rs")];
const TYPES: [&str; 6] = ["ShardedCache", "Cache", "Entry", "Vacancy", "Scan", "ByEquivalent"];

/// The methods that the model does not call, by reason.
const LEFT_OUT: [(&str, &str); 5] = [
    ("makes or describes a handle", "new from fmt deref drop key name shard_count by_equivalent"),
    (
        "only observes",
        "len is_empty weight max_entries max_weight time_to_live time_to_idle stats most_frequent peek_mfu estimate heavy_hitters \
         into_iter par_iter record record_to_file record_metrics save_snapshot_to_file",
    ),
    (
        "takes its key or its input in another form than a method that is called",
        "entry_by_ref entry_by_equivalent get_or_insert_with_by_ref get_or_insert_async_by_ref \
         try_get_or_insert_with_by_ref try_get_or_insert_async_by_ref restore_snapshot_from_file",
    ),
    (
        "is a variant of a method that is called, and takes the same claims",
        "extend par_extend claim_async try_load_many try_load_many_async renew_deadline",
    ),
    (
        "does the work of `run_pending_tasks`",
        "start_maintenance start_maintenance_every spawn_maintenance spawn_maintenance_every",
    ),
];

/// The name in a line such as `pub fn sharded_mfu::Vacancy<K, V, P>::fill(self, V)`.
fn method_in(line: &str) -> Option<&str> {
    let (_, path) = line.split_once(" fn ")?.1.split_once("sharded_mfu::")?;
    let (owner, rest) = path.split_once('<')?;
    TYPES.contains(&owner).then_some(rest)?.split_once(">::")?.1.split(['<', '(']).next()
}

fn is_called(method: &str) -> bool {
    let calls = [format!(".{method}("), format!("::{method}(")];
    MODEL.iter().any(|source| calls.iter().any(|call| source.contains(call)))
}

#[test]
fn every_public_method_is_called_or_has_a_reason_not_to_be() {
    let public = BTreeSet::from_iter(API.lines().filter_map(method_in));
    let left_out = BTreeSet::from_iter(LEFT_OUT.iter().flat_map(|(_, names)| names.split_whitespace()));
    let forgotten = Vec::from_iter(public.difference(&left_out).filter(|method| !is_called(method)));
    assert!(forgotten.is_empty(), "add {forgotten:?} to `Work`, `Op` or `LEFT_OUT`");
    assert!(left_out.is_subset(&public), "not public: {:?}", left_out.difference(&public));
}
