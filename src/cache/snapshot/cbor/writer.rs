//! Writes what serde gives, and fails where the reader could not follow.

use ciborium_ll::{Encoder, Header, simple, tag};
use serde::ser::{self, Serialize};

use super::items::{CIBORIUM_TAG, Error, MAX_DEPTH, SOME, pull, too_deep};

/// The length of the tag [`SOME`].
const SOME_BYTES: usize = 3;

/// After an error, part of an item has been written.
pub fn encode(data: &impl Serialize, output: &mut Vec<u8>) -> Result<(), Error> {
    data.serialize(Writer { output, depth: 0 })
}

struct Writer<'a> {
    output: &'a mut Vec<u8>,
    depth: usize,
}

#[inline]
fn push(output: &mut Vec<u8>, header: Header) {
    Encoder::from(output).push(header).expect("a `Vec` takes all that it is given");
}

type Name = &'static str;
type Written = Result<(), Error>;

impl<'a> Writer<'a> {
    #[inline]
    fn write(self, header: Header, payload: &[u8]) -> Written {
        push(self.output, header);
        self.output.extend_from_slice(payload);
        Ok(())
    }

    #[inline]
    fn enter(self, header: Header) -> Result<Self, Error> {
        push(self.output, header);
        if self.depth < MAX_DEPTH { Ok(Self { depth: self.depth + 1, ..self }) } else { Err(too_deep()) }
    }

    #[inline]
    fn reborrow(&mut self) -> Writer<'_> {
        Writer { output: self.output, depth: self.depth }
    }

    fn wide(self, small: fn(u64) -> Header, tag: u64, magnitude: u128) -> Written {
        if let Ok(magnitude) = magnitude.try_into() {
            return self.write(small(magnitude), &[]);
        }
        let digits = &magnitude.to_be_bytes()[magnitude.leading_zeros() as usize / 8..];
        push(self.output, Header::Tag(tag));
        self.write(Header::Bytes(Some(digits.len())), digits)
    }

    fn variant(self, name: Name, variant: Name) -> Result<Self, Error> {
        if name == "@@TAG@@" {
            push(self.output, Header::Tag(CIBORIUM_TAG));
        }
        let mut inner = self.enter(Header::Map(Some(1)))?;
        variant.serialize(inner.reborrow()).map(|()| inner)
    }

    /// Without a length it ends with a mark, which is how tuples are told from other arrays.
    #[inline]
    fn open(self, kind: fn(Option<usize>) -> Header, stated: Option<usize>) -> Result<Parts<'a>, Error> {
        let start = self.output.len();
        let writer = self.enter(kind(stated))?;
        Ok(Parts { header: start..writer.output.len(), writer, kind, stated, len: 0 })
    }
}

macro_rules! widen {
    ($($method:ident($narrow:ty) => $wide:ident),+) => {$(
        #[inline]
        fn $method(self, number: $narrow) -> Written {
            self.$wide(number.into())
        }
    )+};
}

impl<'a> ser::Serializer for Writer<'a> {
    type Ok = ();
    type Error = Error;
    type SerializeSeq = Parts<'a>;
    type SerializeTuple = Parts<'a>;
    type SerializeTupleStruct = Parts<'a>;
    type SerializeTupleVariant = Parts<'a>;
    type SerializeMap = Parts<'a>;
    type SerializeStruct = Parts<'a>;
    type SerializeStructVariant = Parts<'a>;

    widen!(
        serialize_u8(u8) => serialize_u64, serialize_u16(u16) => serialize_u64, serialize_u32(u32) => serialize_u64,
        serialize_i8(i8) => serialize_i128, serialize_i16(i16) => serialize_i128, serialize_i32(i32) => serialize_i128,
        serialize_i64(i64) => serialize_i128, serialize_f32(f32) => serialize_f64
    );

    fn serialize_bool(self, value: bool) -> Written {
        self.write(Header::Simple(if value { simple::TRUE } else { simple::FALSE }), &[])
    }

    #[inline]
    fn serialize_u64(self, number: u64) -> Written {
        self.write(Header::Positive(number), &[])
    }

    fn serialize_u128(self, number: u128) -> Written {
        self.wide(Header::Positive, tag::BIGPOS, number)
    }

    fn serialize_i128(self, number: i128) -> Written {
        match number.try_into() {
            Ok(number) => self.serialize_u128(number),
            Err(_) => self.wide(Header::Negative, tag::BIGNEG, !number as u128),
        }
    }

    fn serialize_f64(self, number: f64) -> Written {
        self.write(Header::Float(number), &[])
    }

    fn serialize_char(self, letter: char) -> Written {
        self.serialize_str(letter.encode_utf8(&mut [0; 4]))
    }

    fn serialize_str(self, text: &str) -> Written {
        self.write(Header::Text(Some(text.len())), text.as_bytes())
    }

    fn serialize_bytes(self, bytes: &[u8]) -> Written {
        self.write(Header::Bytes(Some(bytes.len())), bytes)
    }

    fn serialize_none(self) -> Written {
        self.write(Header::Simple(simple::NULL), &[])
    }

    fn serialize_some<T: Serialize + ?Sized>(mut self, inner: &T) -> Written {
        let start = self.output.len();
        inner.serialize(self.reborrow())?;
        if let Header::Simple(simple::NULL | simple::UNDEFINED) | Header::Tag(SOME) =
            pull(&mut &self.output[start..])?
        {
            let inner = self.output.split_off(start);
            if self.depth + inner.len() / SOME_BYTES >= MAX_DEPTH {
                return Err(too_deep());
            }
            self.write(Header::Tag(SOME), &inner)?;
        }
        Ok(())
    }

    fn serialize_unit(self) -> Written {
        self.write(Header::Simple(simple::UNDEFINED), &[])
    }

    fn serialize_unit_struct(self, _: Name) -> Written {
        self.serialize_unit()
    }

    fn serialize_unit_variant(self, _: Name, _: u32, variant: Name) -> Written {
        self.serialize_str(variant)
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, _: Name, inner: &T) -> Written {
        inner.serialize(self)
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        name: Name,
        _: u32,
        variant: Name,
        inner: &T,
    ) -> Written {
        inner.serialize(self.variant(name, variant)?)
    }

    fn serialize_seq(self, len: Option<usize>) -> Result<Parts<'a>, Error> {
        self.open(Header::Array, len.or(Some(0)))
    }

    fn serialize_tuple(self, _: usize) -> Result<Parts<'a>, Error> {
        self.open(Header::Array, None)
    }

    fn serialize_tuple_struct(self, _: Name, len: usize) -> Result<Parts<'a>, Error> {
        self.serialize_tuple(len)
    }

    fn serialize_tuple_variant(
        self,
        name: Name,
        _: u32,
        variant: Name,
        len: usize,
    ) -> Result<Parts<'a>, Error> {
        self.variant(name, variant)?.serialize_tuple(len)
    }

    fn serialize_map(self, len: Option<usize>) -> Result<Parts<'a>, Error> {
        self.open(Header::Map, len.or(Some(0)))
    }

    fn serialize_struct(self, _: Name, len: usize) -> Result<Parts<'a>, Error> {
        self.serialize_map(Some(len))
    }

    fn serialize_struct_variant(
        self,
        name: Name,
        _: u32,
        variant: Name,
        len: usize,
    ) -> Result<Parts<'a>, Error> {
        self.variant(name, variant)?.serialize_map(Some(len))
    }
}

/// An array or a map that is being written.
struct Parts<'a> {
    writer: Writer<'a>,
    kind: fn(Option<usize>) -> Header,
    header: std::ops::Range<usize>,
    stated: Option<usize>,
    len: usize,
}

impl Parts<'_> {
    #[inline]
    fn add(&mut self, part: &(impl Serialize + ?Sized)) -> Written {
        self.len += 1;
        part.serialize(self.writer.reborrow())
    }

    fn close(self) -> Written {
        if self.stated.is_none() {
            push(self.writer.output, Header::Break);
        } else if self.stated != Some(self.len) {
            let mut header = Vec::new();
            push(&mut header, (self.kind)(Some(self.len)));
            self.writer.output.splice(self.header, header);
        }
        Ok(())
    }
}

macro_rules! write_parts {
    ($($compound:ident::$method:ident($($name:ident)?)),+) => {$(
        impl ser::$compound for Parts<'_> {
            type Ok = ();
            type Error = Error;

            #[inline]
            fn $method<T: Serialize + ?Sized>(&mut self, $($name: Name,)? part: &T) -> Written {
                $($name.serialize(self.writer.reborrow())?;)?
                self.add(part)
            }

            fn end(self) -> Written {
                self.close()
            }
        }
    )+};
}

write_parts!(
    SerializeSeq::serialize_element(),
    SerializeTuple::serialize_element(),
    SerializeTupleStruct::serialize_field(),
    SerializeTupleVariant::serialize_field(),
    SerializeStruct::serialize_field(name),
    SerializeStructVariant::serialize_field(name)
);

impl ser::SerializeMap for Parts<'_> {
    type Ok = ();
    type Error = Error;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Written {
        key.serialize(self.writer.reborrow())
    }

    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Written {
        self.add(value)
    }

    fn end(self) -> Written {
        self.close()
    }
}
