//! What a snapshot's blocks hold, in CBOR, as `docs/formats.md` defines it.

use std::num::{NonZeroU16, NonZeroU64};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::blocks::Version;
use super::cbor::{self, Reading, split_item};
use crate::clock::{NEVER, Nanos};
use crate::engine::Sighting;
use crate::policy::restore::{History, Learning, SavedCache};
use crate::store::Times;

/// CBOR's `true`, before an entry whose key may have been saved already.
const REPEAT: u8 = 0xF5;

pub struct Header {
    pub unix_time: Nanos,
    pub cache: SavedCache,
    /// Only for messages: a type's name can change while its data stays the same.
    pub key_type: String,
    pub value_type: String,
    pub data_version: u32,
}

// Tuples, so that the library needs no derive macro.
type LearningFields = (u64, u32, Vec<f32>, Vec<f32>);
type HeaderFields = (Nanos, NonZeroU16, u64, String, String, Option<LearningFields>);
type TimesFields = (Option<Nanos>, bool, Option<Nanos>, Option<Nanos>);
type HistoryFields = (NonZeroU64, u32, u8, Option<NonZeroU64>, Option<TimesFields>);

/// An entry, with its key and value still encoded.
pub struct Record<'a> {
    pub sighting: Sighting,
    pub history: History,
    pub times: Times,
    pub key: &'a [u8],
    pub value: &'a [u8],
}

fn encode_fields(fields: &impl Serialize, block: &mut Vec<u8>) {
    cbor::encode(fields, block).expect("numbers and strings can be encoded");
}

fn decode_fields<T: DeserializeOwned>(block: &mut &[u8]) -> Option<T> {
    cbor::decode_front(block, Reading::Exact).ok()
}

pub fn encode_header(header: Header) -> Vec<u8> {
    let Header { unix_time, cache: SavedCache { shards, len, learning }, key_type, value_type, data_version } =
        header;
    let learning = learning
        .map(|Learning { inserts, final_count, hits, waiting }| (inserts, final_count, hits, waiting));
    let mut block = Vec::new();
    encode_fields(&(unix_time, shards, len, key_type, value_type, learning), &mut block);
    encode_fields(&data_version, &mut block);
    block
}

pub fn decode_header(mut block: &[u8], version: Version) -> Option<Header> {
    let (unix_time, shards, len, key_type, value_type, learning): HeaderFields = decode_fields(&mut block)?;
    let data_version = if version == Version::One { 0 } else { decode_fields(&mut block)? };
    let learning = learning.map(|(inserts, final_count, hits, waiting)| Learning {
        inserts,
        final_count,
        hits,
        waiting,
    });
    let cache = SavedCache { shards: shards.get(), len, learning };
    block.is_empty().then_some(Header { unix_time, cache, key_type, value_type, data_version })
}

/// After an error, the block is as it was.
pub fn encode_record(
    (sighting, history, times): (Sighting, History, Times),
    (key, value): &(impl Serialize, impl Serialize),
    block: &mut Vec<u8>,
) -> Result<(), cbor::Error> {
    let (start, set) = (block.len(), |time| Some(time).filter(|&time| time != NEVER));
    let times: Option<TimesFields> = (times != Times::NONE)
        .then(|| (set(times.end_of_life), times.is_own, set(times.end_of_idling), set(times.refresh)));
    block.extend((sighting == Sighting::PerhapsRepeated).then_some(REPEAT));
    encode_fields(&(history.count, history.age, history.class, history.cost, times), block);
    cbor::encode(key, block).and_then(|()| cbor::encode(value, block)).inspect_err(|_| block.truncate(start))
}

pub fn decode_record<'a>(block: &mut &'a [u8]) -> Option<Record<'a>> {
    let mut sighting = Sighting::First;
    if let [REPEAT, rest @ ..] = *block {
        (sighting, *block) = (Sighting::PerhapsRepeated, rest);
    }
    let (count, age, class, cost, times): HistoryFields = decode_fields(block)?;
    let times = times.map_or(Times::NONE, |(end_of_life, is_own, end_of_idling, refresh)| {
        let [end_of_life, end_of_idling, refresh] =
            [end_of_life, end_of_idling, refresh].map(|time| time.unwrap_or(NEVER));
        Times { end_of_life, is_own, end_of_idling, refresh }
    });
    let history = History { count: count.get(), cost, age, class };
    Some(Record { sighting, history, times, key: split_item(block).ok()?, value: split_item(block).ok()? })
}
