//! Saving and restoring.

mod attributes;
mod damage;
mod deploys;
mod files;
mod lifetimes;
mod policies;
mod reseal;
mod types;
mod writes;

use sharded_mfu::RestoreSummary;

use crate::support::Cache;

fn save(cache: &Cache) -> Vec<u8> {
    let mut snapshot = Vec::new();
    let summary = cache.save_snapshot(&mut snapshot).unwrap();
    assert_eq!(summary.bytes, snapshot.len() as u64);
    snapshot
}

fn restore(cache: &Cache, snapshot: &[u8]) -> RestoreSummary {
    let summary = cache.restore_snapshot(snapshot).unwrap();
    cache.validate();
    summary
}
