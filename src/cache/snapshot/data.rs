//! Reads a key or a value, in either version's encoding, and checks that it is what was saved.

use serde::Serialize;
use serde::de::{DeserializeOwned, Error as _};

use super::blocks::Version;
use super::cbor::{self, Error, Ordered, Reading};

/// How closely what is read must match what was saved.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Fit {
    /// serde drops unknown fields, invents missing ones and rounds floats, so it is encoded again.
    Equal,
    BySerde,
}

pub struct DataReader {
    version: Version,
    buffer: Vec<u8>,
}

impl DataReader {
    pub fn new(version: Version) -> Self {
        Self { version, buffer: Vec::new() }
    }

    pub fn read<T: Serialize + DeserializeOwned>(&mut self, item: &[u8], fit: Fit) -> Result<T, Error> {
        match self.version {
            Version::One => self.decode_version_1(item).and_then(|data| self.check(data, item, fit)),
            Version::Two => {
                let mut read =
                    |reading| cbor::decode(item, reading).and_then(|data| self.check(data, item, fit));
                read(Reading::Exact).or_else(|error| read(Reading::AsJson).or(Err(error)))
            }
        }
    }

    fn check<T: Serialize>(&mut self, data: T, saved: &[u8], fit: Fit) -> Result<T, Error> {
        if fit == Fit::BySerde {
            return Ok(data);
        }
        self.buffer.clear();
        let tuples = match self.version {
            Version::One => ciborium::into_writer(&data, &mut self.buffer)
                .map_err(Error::custom)
                .map(|()| Ordered::None)?,
            Version::Two => cbor::encode(&data, &mut self.buffer).map(|()| Ordered::Tuples)?,
        };
        let is_equal = cbor::are_equal(saved, &self.buffer, tuples);
        is_equal
            .then_some(data)
            .ok_or_else(|| Error::custom("decoding would lose or change a part of it, such as a field"))
    }

    fn decode_version_1<T: DeserializeOwned>(&mut self, mut item: &[u8]) -> Result<T, Error> {
        use ciborium::de::Error::{RecursionLimitExceeded, Semantic};
        // Some types need a whole string at once.
        self.buffer.resize(item.len(), 0);
        match ciborium::de::from_reader_with_buffer(&mut item, &mut self.buffer) {
            Ok(data) if item.is_empty() => Ok(data),
            Err(Semantic(_, cause)) => Err(Error::custom(cause)),
            Err(RecursionLimitExceeded) => Err(cbor::too_deep()),
            _ => Err(cbor::malformed()),
        }
    }
}
