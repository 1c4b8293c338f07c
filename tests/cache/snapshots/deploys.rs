//! Snapshots that outlive the program that saved them.

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};
use std::net::IpAddr;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use sharded_mfu::{ManualClock, ShardedMfu, SnapshotError};

use crate::support::sorted;

fn cache<K, V>(data_version: Option<u32>) -> ShardedMfu<K, V> {
    let settings = ShardedMfu::builder().max_entries(100).shards(1);
    data_version.into_iter().fold(settings, |settings, number| settings.data_version(number)).build().unwrap()
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct User {
    name: String,
    email: Option<String>,
}

#[test]
fn a_data_version_lets_values_change_but_not_keys() {
    let versions = [None, Some(0), Some(3)];
    for (saved, restoring) in
        versions.into_iter().flat_map(|saved| versions.map(|restoring| (saved, restoring)))
    {
        let (old, new, mut snapshot) = (cache::<u16, Value>(saved), cache::<u8, User>(restoring), Vec::new());
        (&old).extend([
            (1, json!({ "name": "Ada", "age": [36] })),
            (2, json!({})),
            (300, json!({ "name": "Grace" })),
        ]);
        old.save_snapshot(&mut snapshot).unwrap();
        match new.restore_snapshot(&*snapshot) {
            Err(SnapshotError::OtherDataVersion { .. }) => {
                assert_ne!(saved.unwrap_or(0), restoring.unwrap_or(0))
            }
            Err(SnapshotError::WrongType { .. }) => {
                assert!(restoring.is_none() && saved != Some(3) && new.is_empty())
            }
            outcome => {
                assert_eq!((outcome.unwrap().skipped, Some(saved.unwrap_or(0))), (2, restoring));
                assert_eq!(Vec::from_iter(new.iter()), [(1, User { name: "Ada".into(), email: None })]);
            }
        }
    }
}

#[test]
fn version_1_keeps_its_compact_forms() {
    type Compact = (HashSet<IpAddr>, HashMap<(u8, u8), f32>, u128, uuid::Uuid);
    let address = |last| IpAddr::from([10, 0, 0, last]);
    let expected = (
        (0..9).map(address).collect(),
        (0..9).map(|n| ((n, 9 - n), 0.1)).collect(),
        u128::MAX,
        uuid::Uuid::max(),
    );
    for data_version in [None, Some(0)] {
        let cache = cache::<IpAddr, Compact>(data_version);
        cache.restore_snapshot(&include_bytes!("sample-v1-compact.snapshot")[..]).unwrap();
        assert_eq!(cache.peek(&address(1)).as_ref(), Some(&expected));
    }
}

thread_local! {
    static MEANWHILE: RefCell<Option<Box<dyn FnOnce()>>> = const { RefCell::new(None) };
}

/// The first that is saved runs `MEANWHILE`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
struct Interrupting(u8);

impl Serialize for Interrupting {
    fn serialize<S: serde::Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        MEANWHILE.take().into_iter().for_each(|meanwhile| meanwhile());
        output.serialize_u8(self.0)
    }
}

#[test]
fn a_key_that_a_save_meets_twice_never_gets_its_older_value() {
    for (downtime, expected) in [(0, vec![(0, 2)]), (60, vec![])] {
        let (clock, mut snapshot) = (ManualClock::new(), Vec::new());
        let build = || ShardedMfu::builder().max_entries(9).shards(1).clock(clock.clone()).build().unwrap();
        let (old, new) = (build(), build());
        (&old).extend([(0_u8, Interrupting(1)), (1, Interrupting(1))]);
        (0..5).for_each(|_| _ = old.get(&0));
        let shared = old.clone();
        MEANWHILE.set(Some(Box::new(move || {
            shared.remove(&0);
            shared.insert(2, Interrupting(1));
            shared.remove(&1);
            shared.insert_with_ttl(0, Interrupting(2), Duration::from_secs(60));
        })));
        assert_eq!(old.save_snapshot(&mut snapshot).unwrap().entries, 2);
        clock.advance(Duration::from_secs(downtime));
        assert_eq!(new.restore_snapshot(&*snapshot).unwrap().superseded, 1);
        assert_eq!(sorted(new.iter().map(|(key, value)| (key, value.0))), expected);
    }
}
