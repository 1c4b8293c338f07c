//! A value comes back exactly, or not at all.

use std::collections::HashMap;
use std::fmt::Debug;
use std::sync::Arc;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use sharded_mfu::{ShardedMfu, SnapshotError};

fn convert<New: Serialize + DeserializeOwned + Clone>(
    value: impl Serialize + Clone,
) -> Result<New, SnapshotError> {
    let (old, new, mut snapshot) = (ShardedMfu::new(1), ShardedMfu::<u8, New>::new(1), Vec::new());
    old.insert(1_u8, value);
    old.save_snapshot(&mut snapshot)?;
    new.restore_snapshot(snapshot.as_slice()).map(|_| new.get(&1).unwrap())
}

fn assert_wrong_type(outcome: Result<impl Debug, SnapshotError>, named: &str) {
    let error = outcome.unwrap_err();
    assert!(matches!(error, SnapshotError::WrongType { .. }) && error.to_string().contains(named), "{error}");
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct User {
    name: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Order {
    total: Option<u64>,
}

#[test]
fn data_of_the_same_shape_fits() {
    assert_eq!(convert::<i64>(7_u8).unwrap(), 7);
    let long = "é".repeat(100_000);
    assert_eq!(*convert::<Arc<str>>(long.clone()).unwrap(), long);
    let users: HashMap<_, _> =
        (0..50).map(|id| (id, User { name: (id > 9).then(|| id.to_string()) })).collect();
    assert_eq!(convert::<HashMap<u32, User>>(users.clone()).unwrap(), users);
    let document = serde_json::json!({ "list": [1, null, -2.5], "empty": {} });
    assert_eq!(convert::<serde_json::Value>(document.clone()).unwrap(), document);
}

#[test]
fn data_that_would_change_is_refused() {
    assert_wrong_type(convert::<String>(7_u64), "`u64`");
    assert_wrong_type(convert::<u8>(300_u64), "`u8`");
    assert_wrong_type(convert::<f32>(0.1_f64), "`f64`");
    assert_wrong_type(convert::<(u8,)>((1_u8, 2_u8)), "(u8, u8)");
    assert_wrong_type(convert::<Order>(User { name: Some("Ada".into()) }), "User");
}

#[test]
fn a_value_that_would_come_back_as_none_is_not_saved() {
    let error = convert::<Vec<Option<Option<u8>>>>(vec![None, Some(None::<u8>)]).unwrap_err();
    assert!(
        matches!(error, SnapshotError::Encode { .. }) && error.to_string().contains("Some(None)"),
        "{error}"
    );
}
