//! Turns the text of one field into a key or a size.

use anyhow::{Result, bail};
use xxhash_rust::xxh3::xxh3_64;

use super::encoding::to_text;
use super::records::Cost;

const SHOWN_CHARS: usize = 60;
/// Above this, a float no longer holds every whole number.
const MAX_EXACT_FLOAT: f64 = (1_u64 << f64::MANTISSA_DIGITS) as f64;
const MAX_COST: f64 = 1e13;

/// The value of a field made only of decimal digits.
pub fn whole_number(field: &[u8]) -> Option<u64> {
    if field.is_empty() {
        return None;
    }
    field.iter().try_fold(0_u64, |value, byte| {
        value.checked_mul(10)?.checked_add(char::from(*byte).to_digit(10)?.into())
    })
}

/// Whether a field is a number, date or time in any spelling, and so not a column's name.
pub fn is_numeric(field: &[u8]) -> bool {
    matches!(field, [b'0'..=b'9', ..] | [b'-' | b'+' | b'.', b'0'..=b'9', ..])
        && field.iter().all(|byte| byte.is_ascii_digit() || b"+-.,:/eETZ ".contains(byte))
}

/// Whether a field holds something like `10:00:59`.
pub fn has_time_of_day(field: &[u8]) -> bool {
    field.windows(8).any(|text| {
        matches!(
            text,
            [b'0'..=b'2', b'0'..=b'9', b':', b'0'..=b'5', b'0'..=b'9', b':', b'0'..=b'6', b'0'..=b'9']
        )
    })
}

/// Keys are equal when their text is, so `007` is not `7`.
pub fn key(field: &[u8]) -> u64 {
    match whole_number(field) {
        Some(number) if field[0] != b'0' || field.len() == 1 => number,
        _ if field.is_ascii() => xxh3_64(field),
        _ => xxh3_64(to_text(field).as_bytes()),
    }
}

/// Whether a field is a long number as spreadsheets round it, like `1.23457E+15`.
pub fn is_rounded_number(field: &[u8]) -> bool {
    matches!(field, [b'1'..=b'9', b'.' | b',', decimals @ .., b'E', b'+', b'1'..=b'9', b'0'..=b'9']
        if decimals.len() <= 5 && whole_number(decimals).is_some())
}

/// A whole number of bytes, also when written as `512.0` or `5.12e2`. An unknown size is 0.
pub fn size(field: &[u8]) -> Result<u64> {
    if let Some(size) = whole_number(field) {
        return Ok(size);
    }
    if matches!(field, b"" | b"-" | b"-1" | b"null") {
        return Ok(0);
    }
    let has_thousands_point = matches!(field, [whole @ .., b'.', _, _, b'0'..=b'9'] if whole.len() <= 3)
        && !field.iter().any(|byte| byte.eq_ignore_ascii_case(&b'e'));
    match to_text(field).parse::<f64>() {
        Ok(size) if !has_thousands_point && size.fract() == 0.0 && (0.0..MAX_EXACT_FLOAT).contains(&size) => {
            Ok(size as u64)
        }
        _ => bail!(
            "the size {} is not a whole number of bytes in plain digits; \
             choose another --size-column, or give capacities in entries",
            shown(field)
        ),
    }
}

pub fn cost(field: &[u8]) -> Result<Cost> {
    match to_text(field).parse::<f64>() {
        Ok(cost) if (0.0..=MAX_COST).contains(&cost) => Ok(Some(cost)),
        _ if matches!(field, b"" | b"-") => Ok(None),
        _ => bail!("the cost {} is not a number from 0 to {MAX_COST:e} without a unit", shown(field)),
    }
}

/// A field as messages quote it: short, and with control characters escaped.
pub fn shown(field: &[u8]) -> String {
    let text = to_text(field);
    match text.char_indices().nth(SHOWN_CHARS) {
        Some((end, _)) => format!("{:?}...", &text[..end]),
        None => format!("{text:?}"),
    }
}
