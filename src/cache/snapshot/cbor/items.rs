//! CBOR items, whatever their type: where one ends, and whether two say the same.

use std::hash::{BuildHasher, RandomState};

use ciborium_ll::{Decoder, Header, simple};
use serde::de::Error as _;
pub use serde::de::value::Error;

/// The most arrays, maps and tags that may lie within each other.
pub const MAX_DEPTH: usize = 256;
/// `Some` of something that would otherwise be read as `None`.
pub const SOME: u64 = 60_000;
/// A variant of the enum by which `ciborium` passes tags through serde. It must not be read as a map.
pub const CIBORIUM_TAG: u64 = 60_001;

pub fn malformed() -> Error {
    Error::custom("its encoding has another shape")
}

pub fn too_deep() -> Error {
    Error::custom(format_args!("it is nested more than {MAX_DEPTH} deep"))
}

#[inline]
pub fn pull(input: &mut &[u8]) -> Result<Header, Error> {
    Decoder::from(input).pull().map_err(|_| malformed())
}

#[inline]
pub fn take<'a>(input: &mut &'a [u8], len: usize) -> Result<&'a [u8], Error> {
    let taken;
    (taken, *input) = input.split_at_checked(len).ok_or_else(malformed)?;
    Ok(taken)
}

/// Whether an array or map has another item. It takes the mark that ends one without a length.
#[inline]
pub fn has_next(input: &mut &[u8], left: &mut Option<usize>) -> bool {
    const BREAK: u8 = 0xFF;
    if let (None, [BREAK, rest @ ..]) = (*left, *input) {
        (*input, *left) = (rest, Some(0));
    }
    let has_next = *left != Some(0);
    *left = left.map(|left| left.saturating_sub(1));
    has_next
}

/// Takes one item off the front, however deep it is.
pub fn split_item<'a>(input: &mut &'a [u8]) -> Result<&'a [u8], Error> {
    let (whole, mut left, mut outer) = (*input, Some(1), Vec::new());
    loop {
        while !has_next(input, &mut left) {
            let Some(resumed) = outer.pop() else { return Ok(&whole[..whole.len() - input.len()]) };
            left = resumed;
        }
        let inner = match pull(input)? {
            Header::Bytes(Some(len)) | Header::Text(Some(len)) => take(input, len).map(|_| Some(0))?,
            Header::Array(len) => len,
            Header::Map(len) => len.map(|len| len.saturating_mul(2)),
            Header::Tag(_) => Some(1),
            Header::Bytes(None) | Header::Text(None) | Header::Break => return Err(malformed()),
            Header::Positive(_) | Header::Negative(_) | Header::Float(_) | Header::Simple(_) => Some(0),
        };
        if inner != Some(0) {
            outer.push(std::mem::replace(&mut left, inner));
        }
    }
}

/// The arrays whose order matters. That of a map never does.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Ordered {
    All,
    /// A hash set gives its items in a new order each time, and serde does not tell it from a list.
    Tuples,
    None,
}

/// Whether they are the same but for the order of maps, and of sequences. `tuples` is `Ordered::None` where
/// tuples cannot be told from those.
pub fn are_equal(saved: &[u8], again: &[u8], tuples: Ordered) -> bool {
    let have_one_digest = |ordered| {
        let digester = Digester { hasher: RandomState::new(), ordered };
        let [saved, again] = [saved, again].map(|mut item| digester.digest(&mut item, 0).ok());
        saved.is_some() && saved == again
    };
    saved == again || have_one_digest(tuples) || have_one_digest(Ordered::All)
}

/// With a random key, so that unequal items pass once in 2^64, whatever they are.
struct Digester {
    hasher: RandomState,
    ordered: Ordered,
}

impl Digester {
    fn digest(&self, input: &mut &[u8], depth: usize) -> Result<u64, Error> {
        let inner = |input: &mut &[u8]| {
            if depth > MAX_DEPTH { Err(too_deep()) } else { self.digest(input, depth + 1) }
        };
        let (whole, mut sum) = (*input, 0_u64);
        let header = pull(input)?;
        match header {
            Header::Array(mut left) => {
                let is_ordered =
                    self.ordered == Ordered::All || self.ordered == Ordered::Tuples && left.is_none();
                while has_next(input, &mut left) {
                    let item = inner(input)?;
                    sum = if is_ordered { self.hasher.hash_one((sum, item)) } else { sum.wrapping_add(item) };
                }
            }
            Header::Map(mut left) => {
                while has_next(input, &mut left) {
                    sum = sum.wrapping_add(self.hasher.hash_one((inner(input)?, inner(input)?)));
                }
            }
            Header::Tag(tag) => sum = self.hasher.hash_one((tag, inner(input)?)),
            Header::Simple(simple::NULL | simple::UNDEFINED) => {}
            _ => {
                *input = whole;
                sum = self.hasher.hash_one(split_item(input)?);
            }
        }
        Ok(self.hasher.hash_one((std::mem::discriminant(&header), sum)))
    }
}
