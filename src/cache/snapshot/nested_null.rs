//! Finds `Some(None)` and `Some(())`. CBOR writes them as it does `None`, so they would come back wrong.

use serde::de::value::Error;
use serde::ser::{self, Error as _, Serialize};

pub fn check(data: &(impl Serialize + ?Sized)) -> Result<(), Error> {
    data.serialize(Checker).map(drop)
}

struct Checker;

/// How an item is written.
#[derive(PartialEq)]
enum Written {
    AsNull,
    Otherwise,
}

macro_rules! methods_returning {
    ($result:ty = $value:expr; $($method:ident($($argument:ty),*)),+) => {$(
        fn $method(self, $(_: $argument),*) -> Result<$result, Error> {
            Ok($value)
        }
    )+};
}

type Name = &'static str;

impl ser::Serializer for Checker {
    type Ok = Written;
    type Error = Error;
    type SerializeSeq = Self;
    type SerializeTuple = Self;
    type SerializeTupleStruct = Self;
    type SerializeTupleVariant = Self;
    type SerializeMap = Self;
    type SerializeStruct = Self;
    type SerializeStructVariant = Self;

    methods_returning!(Written = Written::AsNull; serialize_none(), serialize_unit(), serialize_unit_struct(Name));
    methods_returning!(Written = Written::Otherwise;
        serialize_bool(bool), serialize_char(char), serialize_str(&str), serialize_bytes(&[u8]),
        serialize_i8(i8), serialize_i16(i16), serialize_i32(i32), serialize_i64(i64), serialize_i128(i128),
        serialize_u8(u8), serialize_u16(u16), serialize_u32(u32), serialize_u64(u64), serialize_u128(u128),
        serialize_f32(f32), serialize_f64(f64), serialize_unit_variant(Name, u32, Name)
    );
    methods_returning!(Self = Self;
        serialize_seq(Option<usize>), serialize_map(Option<usize>), serialize_tuple(usize),
        serialize_tuple_struct(Name, usize), serialize_tuple_variant(Name, u32, Name, usize),
        serialize_struct(Name, usize), serialize_struct_variant(Name, u32, Name, usize)
    );

    fn serialize_some<T: Serialize + ?Sized>(self, inner: &T) -> Result<Written, Error> {
        if inner.serialize(self)? == Written::AsNull {
            return Err(Error::custom(
                "it holds `Some(None)` or `Some(())`, which would come back as `None`; use an enum there",
            ));
        }
        Ok(Written::Otherwise)
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, _: Name, inner: &T) -> Result<Written, Error> {
        inner.serialize(self)
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: Name,
        _: u32,
        _: Name,
        inner: &T,
    ) -> Result<Written, Error> {
        check(inner).map(|()| Written::Otherwise)
    }

    fn is_human_readable(&self) -> bool {
        false
    }
}

macro_rules! check_parts {
    ($($compound:ident { $($method:ident($($name:ty)?)),+ })+) => {$(
        impl ser::$compound for Checker {
            type Ok = Written;
            type Error = Error;

            $(fn $method<T: Serialize + ?Sized>(&mut self, $(_: $name,)? part: &T) -> Result<(), Error> {
                check(part)
            })+

            methods_returning!(Written = Written::Otherwise; end());
        }
    )+};
}

check_parts! {
    SerializeSeq { serialize_element() }
    SerializeTuple { serialize_element() }
    SerializeTupleStruct { serialize_field() }
    SerializeTupleVariant { serialize_field() }
    SerializeMap { serialize_key(), serialize_value() }
    SerializeStruct { serialize_field(Name) }
    SerializeStructVariant { serialize_field(Name) }
}
