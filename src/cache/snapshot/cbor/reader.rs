//! Hands an item to serde.

use ciborium_ll::{Header, simple, tag};
use serde::de::value::{MapAccessDeserializer, SeqDeserializer};
use serde::de::{self, DeserializeOwned, DeserializeSeed, Error as _, IntoDeserializer, Visitor};

use super::items::{CIBORIUM_TAG, Error, MAX_DEPTH, SOME, has_next, malformed, pull, take, too_deep};

/// Its `Deserialize` asks for a newtype, and takes only the map that its `Serialize` wrote.
const RAW_JSON: &str = "$serde_json::private::RawValue";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reading {
    Exact,
    /// For types that count on what JSON loses: it has one null, no `Some` and no bytes.
    AsJson,
}

/// Takes one item off the front.
pub fn decode_front<T: DeserializeOwned>(input: &mut &[u8], reading: Reading) -> Result<T, Error> {
    let mut reader = Reader { input, reading, depth: 0, wrappers: 0 };
    T::deserialize(&mut reader).inspect(|_| *input = reader.input)
}

pub fn decode<T: DeserializeOwned>(mut item: &[u8], reading: Reading) -> Result<T, Error> {
    decode_front(&mut item, reading)
        .and_then(|data| if item.is_empty() { Ok(data) } else { Err(malformed()) })
}

struct Reader<'de> {
    input: &'de [u8],
    reading: Reading,
    depth: usize,
    /// Options and newtypes since the last byte. A recursive type could go on for ever with those alone.
    wrappers: usize,
}

impl<'de> Reader<'de> {
    #[inline]
    fn peek(&self) -> Result<Header, Error> {
        pull(&mut { self.input })
    }

    #[inline]
    fn pull(&mut self) -> Result<Header, Error> {
        self.wrappers = 0;
        pull(&mut self.input)
    }

    fn wrapped(&mut self) -> Result<&mut Self, Error> {
        self.wrappers += 1;
        if self.wrappers > MAX_DEPTH { Err(too_deep()) } else { Ok(self) }
    }

    fn nest<T>(
        &mut self,
        left: Option<usize>,
        visit: impl FnOnce(&mut Parts<'_, 'de>) -> Result<T, Error>,
    ) -> Result<T, Error> {
        if self.depth == MAX_DEPTH {
            return Err(too_deep());
        }
        self.depth += 1;
        let mut parts = Parts { reader: self, left };
        let (visited, has_more) = (visit(&mut parts), parts.has_next());
        self.depth -= 1;
        visited.and_then(|data| if has_more { Err(Error::custom("it has more items")) } else { Ok(data) })
    }

    fn wide(&mut self) -> Result<u128, Error> {
        let Header::Bytes(Some(len @ ..=16)) = self.pull()? else { return Err(malformed()) };
        Ok(take(&mut self.input, len)?.iter().fold(0, |number, &digit| number << 8 | u128::from(digit)))
    }

    fn bytes_as_sequence<V: Visitor<'de>>(&mut self, len: usize, visitor: V) -> Result<V::Value, Error> {
        de::Deserializer::deserialize_any(
            SeqDeserializer::new(take(&mut self.input, len)?.iter().copied()),
            visitor,
        )
    }
}

impl<'de> de::Deserializer<'de> for &mut Reader<'de> {
    type Error = Error;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        let is_exact = self.reading == Reading::Exact;
        match self.pull()? {
            Header::Positive(number) => visitor.visit_u64(number),
            Header::Negative(magnitude) => match i64::try_from(magnitude) {
                Ok(magnitude) => visitor.visit_i64(!magnitude),
                Err(_) => visitor.visit_i128(!i128::from(magnitude)),
            },
            Header::Tag(tag::BIGPOS) => visitor.visit_u128(self.wide()?),
            Header::Tag(tag::BIGNEG) => {
                visitor.visit_i128(!i128::try_from(self.wide()?).map_err(Error::custom)?)
            }
            Header::Float(number) => visitor.visit_f64(number),
            Header::Simple(value @ (simple::FALSE | simple::TRUE)) => {
                visitor.visit_bool(value == simple::TRUE)
            }
            Header::Simple(simple::NULL) if is_exact => visitor.visit_none(),
            Header::Simple(simple::NULL | simple::UNDEFINED) => visitor.visit_unit(),
            Header::Tag(SOME) => self.nest(Some(0), |parts| match is_exact {
                true => visitor.visit_some(&mut *parts.reader),
                false => parts.reader.deserialize_any(visitor),
            }),
            Header::Tag(CIBORIUM_TAG) => self.deserialize_enum("", &[], visitor),
            Header::Text(Some(len)) => visitor
                .visit_borrowed_str(std::str::from_utf8(take(&mut self.input, len)?).map_err(Error::custom)?),
            Header::Bytes(Some(len)) if is_exact => visitor.visit_borrowed_bytes(take(&mut self.input, len)?),
            Header::Bytes(Some(len)) => self.bytes_as_sequence(len, visitor),
            Header::Array(len) => self.nest(len, |parts| visitor.visit_seq(parts)),
            Header::Map(len) => self.nest(len, |parts| visitor.visit_map(parts)),
            _ => Err(malformed()),
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match self.peek()? {
            Header::Simple(simple::NULL | simple::UNDEFINED) => {
                self.pull().and_then(|_| visitor.visit_none())
            }
            Header::Tag(SOME) => self.deserialize_any(visitor),
            _ => visitor.visit_some(self.wrapped()?),
        }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, name: &str, visitor: V) -> Result<V::Value, Error> {
        if name == RAW_JSON {
            self.deserialize_any(visitor)
        } else {
            visitor.visit_newtype_struct(self.wrapped()?)
        }
    }

    fn deserialize_enum<V: Visitor<'de>>(self, _: &str, _: &[&str], visitor: V) -> Result<V::Value, Error> {
        if self.peek()? == Header::Tag(CIBORIUM_TAG) {
            self.pull()?;
        }
        if let Header::Map(len) = self.peek()? {
            self.pull()?;
            return self.nest(len, |parts| visitor.visit_enum(MapAccessDeserializer::new(parts)));
        }
        let Header::Text(Some(len)) = self.pull()? else { return Err(Error::custom("it is no enum")) };
        let variant = std::str::from_utf8(take(&mut self.input, len)?).map_err(Error::custom)?;
        visitor.visit_enum(variant.into_deserializer())
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        super::items::split_item(&mut self.input).and_then(|_| visitor.visit_unit())
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf unit unit_struct seq tuple
        tuple_struct map struct identifier
    }
}

/// An array or a map that is being read.
struct Parts<'a, 'de> {
    reader: &'a mut Reader<'de>,
    left: Option<usize>,
}

impl Parts<'_, '_> {
    #[inline]
    fn has_next(&mut self) -> bool {
        has_next(&mut self.reader.input, &mut self.left)
    }
}

impl<'de> de::SeqAccess<'de> for Parts<'_, 'de> {
    type Error = Error;

    #[inline]
    fn next_element_seed<T: DeserializeSeed<'de>>(&mut self, seed: T) -> Result<Option<T::Value>, Error> {
        self.has_next().then(|| seed.deserialize(&mut *self.reader)).transpose()
    }

    fn size_hint(&self) -> Option<usize> {
        self.left
    }
}

impl<'de> de::MapAccess<'de> for Parts<'_, 'de> {
    type Error = Error;

    fn next_key_seed<T: DeserializeSeed<'de>>(&mut self, seed: T) -> Result<Option<T::Value>, Error> {
        de::SeqAccess::next_element_seed(self, seed)
    }

    fn next_value_seed<T: DeserializeSeed<'de>>(&mut self, seed: T) -> Result<T::Value, Error> {
        seed.deserialize(&mut *self.reader)
    }

    fn size_hint(&self) -> Option<usize> {
        self.left
    }
}
