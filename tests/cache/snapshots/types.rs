//! A value comes back exactly, or not at all.

use std::collections::{HashMap, HashSet};
use std::fmt::Debug;
use std::sync::Arc;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use serde_json::{Value, json};
use sharded_mfu::{ShardedMfu, SnapshotError};

pub fn convert<New: Serialize + DeserializeOwned + Clone>(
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
fn the_same_bytes_in_another_order_are_refused_unless_they_may_be_a_set() {
    #[derive(Clone, Debug, Serialize, Deserialize)]
    struct Swapped {
        #[serde(rename(deserialize = "b"))]
        a: u8,
        #[serde(rename(deserialize = "a"))]
        b: u8,
    }
    #[derive(Clone, Debug, Serialize, Deserialize)]
    #[serde(from = "(u8, u8)")]
    struct Turned(u8, u8);
    impl From<(u8, u8)> for Turned {
        fn from((first, second): (u8, u8)) -> Self {
            Self(second, first)
        }
    }
    assert_wrong_type(convert::<Swapped>(json!({ "a": 1, "b": 2 })), "Swapped");
    assert_wrong_type(convert::<Turned>((1, 2)), "Turned");
    let set = HashSet::from_iter((0..99).map(|id| (id, id + 1)));
    assert_eq!(convert::<HashSet<(u8, u8)>>(set.clone()).unwrap(), set);
    assert_eq!(convert::<Vec<u8>>((2, 1)).unwrap(), [2, 1]);
}

#[test]
fn types_that_are_made_for_one_format_survive() {
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    struct Patch {
        #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "present")]
        name: Option<Option<u8>>,
        #[serde(deserialize_with = "borrowed")]
        text: String,
    }
    fn present<'de, D: serde::Deserializer<'de>>(input: D) -> Result<Option<Option<u8>>, D::Error> {
        Option::deserialize(input).map(Some)
    }
    fn borrowed<'de, D: serde::Deserializer<'de>>(input: D) -> Result<String, D::Error> {
        <&str>::deserialize(input).map(str::to_owned)
    }
    for name in [None, Some(None), Some(Some(1))] {
        let patch = Patch { name, text: "é".into() };
        assert_eq!(convert::<Patch>(patch.clone()).unwrap(), patch);
    }
    let raw = RawValue::from_string("[1,  2.50]".into()).unwrap();
    assert_eq!(convert::<Vec<Box<RawValue>>>([raw]).unwrap()[0].get(), "[1,  2.50]");
    let tagged = ciborium::Value::Tag(32, Box::new("text".into()));
    assert_eq!(convert::<ciborium::Value>(tagged.clone()).unwrap(), tagged);
}

#[test]
fn a_recursive_type_does_not_overflow_the_stack() {
    #[derive(Clone, Debug, Serialize, Deserialize)]
    struct Endless(Option<Box<Endless>>);
    assert_wrong_type(convert::<Endless>(1), "deep");
}

#[test]
fn an_entry_that_is_too_deep_costs_only_itself() {
    let nested = |depth| (0..depth).fold(Value::Null, |inner, _| Value::Array(vec![inner]));
    let (cache, mut snapshot) = (ShardedMfu::new(9), Vec::new());
    cache.insert(0, nested(257));
    let error = cache.save_snapshot(Vec::new()).unwrap_err();
    assert!(
        matches!(error, SnapshotError::Encode { .. }) && error.to_string().contains("256 deep"),
        "{error}"
    );
    cache.insert(1, nested(256));
    let saved = cache.save_snapshot(&mut snapshot).unwrap();
    assert_eq!((saved.entries, saved.skipped), (1, 1));
    cache.clear();
    cache.restore_snapshot(&*snapshot).unwrap();
    assert_eq!(Vec::from_iter(cache.iter()), [(1, nested(256))]);
}
