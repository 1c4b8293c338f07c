//! What a snapshot's blocks hold, in CBOR, as `docs/formats.md` defines it.

use std::any::type_name;
use std::num::{NonZeroU16, NonZeroU64};

use ciborium::{de, ser};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::error::SnapshotError;
use super::nested_null;
use crate::clock::{NEVER, Nanos};
use crate::policy::restore::{History, Learning, SavedCache};
use crate::store::Times;

const CBOR_NULL: u8 = 0xF6;

pub struct Header {
    pub unix_time: Nanos,
    pub cache: SavedCache,
    /// Only for messages: a type's name can change while its data stays the same.
    pub key_type: String,
    pub value_type: String,
}

// Tuples, so that the library needs no derive macro.
type LearningFields = (u64, u32, Vec<f32>, Vec<f32>);
type HeaderFields = (Nanos, NonZeroU16, u64, String, String, Option<LearningFields>);
type TimesFields = (Option<Nanos>, bool, Option<Nanos>, Option<Nanos>);
type HistoryFields = (NonZeroU64, u32, u8, Option<NonZeroU64>, Option<TimesFields>);

fn encode(item: &impl Serialize, block: &mut Vec<u8>) -> Result<(), SnapshotError> {
    ciborium::into_writer(item, block).map_err(|error| match error {
        ser::Error::Value(cause) => SnapshotError::Encode { cause },
        ser::Error::Io(error) => SnapshotError::Io(error),
    })
}

pub fn encode_header(header: Header, block: &mut Vec<u8>) -> Result<(), SnapshotError> {
    let Header { unix_time, cache: SavedCache { shards, len, learning }, key_type, value_type } = header;
    let learning = learning
        .map(|Learning { inserts, final_count, hits, waiting }| (inserts, final_count, hits, waiting));
    encode(&(unix_time, shards, len, key_type, value_type, learning), block)
}

pub fn encode_history(history: History, times: Times, block: &mut Vec<u8>) -> Result<(), SnapshotError> {
    let set = |time| Some(time).filter(|&time| time != NEVER);
    let times: Option<TimesFields> = (times != Times::NONE)
        .then(|| (set(times.end_of_life), times.is_own, set(times.end_of_idling), set(times.refresh)));
    encode(&(history.count, history.age, history.class, history.cost, times), block)
}

/// For a key or a value.
pub fn encode_data(data: &impl Serialize, block: &mut Vec<u8>) -> Result<(), SnapshotError> {
    let start = block.len();
    encode(data, block)?;
    if block[start..].contains(&CBOR_NULL) {
        nested_null::check(data).map_err(|cause| SnapshotError::Encode { cause: cause.to_string() })?;
    }
    Ok(())
}

/// Takes items off the front of a block.
#[derive(Default)]
pub struct Decoder {
    /// Some types need a whole string at once, so this is as long as the block.
    scratch: Vec<u8>,
    encoded_again: Vec<u8>,
}

impl Decoder {
    pub fn header(&mut self, mut block: &[u8]) -> Option<Header> {
        let (unix_time, shards, len, key_type, value_type, learning): HeaderFields =
            self.decode(&mut block).ok()?;
        let learning = learning.map(|(inserts, final_count, hits, waiting)| Learning {
            inserts,
            final_count,
            hits,
            waiting,
        });
        let cache = SavedCache { shards: shards.get(), len, learning };
        block.is_empty().then_some(Header { unix_time, cache, key_type, value_type })
    }

    pub fn history(&mut self, block: &mut &[u8]) -> Option<(History, Times)> {
        let (count, age, class, cost, times): HistoryFields = self.decode(block).ok()?;
        let times = times.map_or(Times::NONE, |(end_of_life, is_own, end_of_idling, refresh)| {
            let [end_of_life, end_of_idling, refresh] =
                [end_of_life, end_of_idling, refresh].map(|time| time.unwrap_or(NEVER));
            Times { end_of_life, is_own, end_of_idling, refresh }
        });
        Some((History { count: count.get(), cost, age, class }, times))
    }

    /// A key or a value. serde drops unknown fields, invents missing ones and rounds floats, so it must also
    /// encode to what was saved.
    pub fn data<T: Serialize + DeserializeOwned>(
        &mut self,
        block: &mut &[u8],
        saved: &str,
    ) -> Result<T, SnapshotError> {
        let wrong_type =
            |cause| SnapshotError::WrongType { saved: saved.into(), expected: type_name::<T>(), cause };
        let before = *block;
        let data = self.decode(block).map_err(wrong_type)?;
        self.encoded_again.clear();
        encode(&data, &mut self.encoded_again)?;
        if is_same_in_any_order(&before[..before.len() - block.len()], &self.encoded_again) {
            Ok(data)
        } else {
            Err(wrong_type("decoding would lose or change a part of it, such as a field".into()))
        }
    }

    fn decode<T: DeserializeOwned>(&mut self, block: &mut &[u8]) -> Result<T, String> {
        self.scratch.resize(self.scratch.len().max(block.len()), 0);
        de::from_reader_with_buffer(block, &mut self.scratch).map_err(|error| match error {
            de::Error::Semantic(_, cause) => cause,
            de::Error::RecursionLimitExceeded => "it is nested more than 256 deep".into(),
            de::Error::Io(_) | de::Error::Syntax(_) => "its encoding has another shape".into(),
        })
    }
}

/// A hash map encodes its items in a new order each time.
fn is_same_in_any_order(saved: &[u8], again: &[u8]) -> bool {
    let histogram = |bytes: &[u8]| {
        let mut counts = [0_usize; 256];
        bytes.iter().for_each(|&byte| counts[usize::from(byte)] += 1);
        counts
    };
    saved == again || histogram(saved) == histogram(again)
}
