//! Values that mix serde's attributes come back equal.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::marker::PhantomData;
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, SystemTime};

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use uuid::Uuid;

use super::types::convert;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
enum Host {
    Address(IpAddr),
    Id(Uuid),
    Ports(HashMap<(u8, bool), u16>, f32),
    Other(Value),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Details {
    peer: SocketAddr,
    seen: SystemTime,
    #[serde(with = "serde_bytes")]
    digest: Vec<u8>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    note: Option<Value>,
    maybe: Option<Option<()>>,
    numbers: HashSet<i64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind")]
enum Tagged {
    Empty,
    Units {
        unit: (),
        marker: PhantomData<u8>,
        outcome: Result<char, Duration>,
    },
    Flat {
        host: Host,
        #[serde(flatten)]
        details: Details,
    },
    Inner {
        inner: Box<Adjacent>,
    },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "t", content = "c")]
enum Adjacent {
    Pair(Box<Tagged>, Host),
    ByAddress(BTreeMap<IpAddr, Tagged>),
}

/// serde's buffer has no room for wide numbers, so they stay outside it.
type Sample = (u128, i128, Tagged);

fn address(rng: &mut StdRng) -> IpAddr {
    if rng.random() { rng.random::<[u8; 4]>().into() } else { rng.random::<[u8; 16]>().into() }
}

fn document(rng: &mut StdRng) -> Value {
    match rng.random_range(0..5) {
        0 => Value::Null,
        1 => json!(rng.random::<u64>()),
        2 => json!(rng.random::<f64>()),
        3 => json!([document(rng), "é", -1]),
        _ => json!({ "a": document(rng) }),
    }
}

fn host(rng: &mut StdRng) -> Host {
    match rng.random_range(0..4) {
        0 => Host::Address(address(rng)),
        1 => Host::Id(Uuid::from_u128(rng.random())),
        2 => Host::Ports((0..5).map(|_| (rng.random(), rng.random())).collect(), rng.random()),
        _ => Host::Other(document(rng)),
    }
}

fn details(rng: &mut StdRng) -> Details {
    Details {
        peer: (address(rng), rng.random()).into(),
        seen: SystemTime::UNIX_EPOCH + Duration::from_nanos(rng.random()),
        digest: (0..rng.random_range(0..40)).map(|_| rng.random()).collect(),
        note: rng.random::<bool>().then(|| document(rng)),
        maybe: [None, Some(None), Some(Some(()))][rng.random_range(0..3)],
        numbers: (0..4).map(|_| rng.random()).collect(),
    }
}

fn tagged(rng: &mut StdRng) -> Tagged {
    let inner = |inner| Tagged::Inner { inner: Box::new(inner) };
    match rng.random_range(0..7) {
        0 => Tagged::Empty,
        1 => Tagged::Units {
            unit: (),
            marker: PhantomData,
            outcome: rng.random::<bool>().then(|| rng.random()).ok_or(Duration::MAX),
        },
        2 => inner(Adjacent::Pair(tagged(rng).into(), host(rng))),
        3 => inner(Adjacent::ByAddress((0..2).map(|_| (address(rng), tagged(rng))).collect())),
        _ => Tagged::Flat { host: host(rng), details: details(rng) },
    }
}

#[test]
fn mixed_values_come_back_equal() {
    let rng = &mut StdRng::seed_from_u64(1);
    for _ in 0..1000 {
        let shift = rng.random_range(0..128);
        let sample = (rng.random::<u128>() >> shift, rng.random::<i128>() >> shift, tagged(rng));
        assert_eq!(convert::<Sample>(sample.clone()).map_err(|error| error.to_string()), Ok(sample));
    }
}
