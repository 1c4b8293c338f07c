//! Notices that lines which are being read as whole keys have fields, of which the key is only one.

use std::collections::HashSet;

use anyhow::{Result, bail};
use clap::ValueEnum;

use super::field::{self, shown};
use super::lines::SampleLine;
use super::options::Delimiter;

/// A column with fewer values than this holds something like a method or a status.
const MIN_KEY_VALUES: usize = 5;
const LISTED_COLUMNS: usize = 12;

/// The sample, split at a delimiter that most of its lines have.
struct Fields<'a> {
    delimiter: Delimiter,
    rows: Vec<Vec<&'a [u8]>>,
}

impl<'a> Fields<'a> {
    fn of(sample: &'a [SampleLine]) -> Option<Self> {
        Delimiter::value_variants().iter().find_map(|&delimiter| {
            let split = |line: &'a SampleLine| {
                let fields = line.bytes.split(|&byte| byte == delimiter.byte());
                fields.filter(|field| delimiter != Delimiter::Space || !field.is_empty()).collect::<Vec<_>>()
            };
            let rows: Vec<_> = sample.iter().map(split).filter(|row| row.len() > 1).collect();
            (2 * rows.len() > sample.len()).then_some(Self { delimiter, rows })
        })
    }

    fn column(&self, index: usize) -> impl Iterator<Item = &'a [u8]> {
        self.rows.iter().filter_map(move |row| row.get(index).copied())
    }

    fn is_mostly(&self, index: usize, test: fn(&[u8]) -> bool) -> bool {
        2 * self.column(index).filter(|field| test(field)).count() > self.rows.len()
    }

    fn values(&self, index: usize) -> usize {
        self.column(index).collect::<HashSet<_>>().len()
    }

    /// The one column that repeats as keys do, and is neither a time nor a quantity.
    fn only_possible_key(&self) -> Option<usize> {
        let mut varied = (0..self.rows[0].len()).filter(|&index| {
            self.values(index) >= MIN_KEY_VALUES
                && !self.is_mostly(index, field::has_time_of_day)
                && !self.is_mostly(index, field::is_numeric)
        });
        varied.next().filter(|&index| varied.next().is_none() && 2 * self.values(index) <= self.rows.len())
    }

    fn advice(&self) -> String {
        let first = &self.rows[0];
        // Quotes would join fields that are apart here, and so change the columns' numbers.
        let is_plain =
            |row: &Vec<&[u8]>| row.len() == first.len() && !row.iter().any(|f| f.starts_with(b"\""));
        if 10 * self.rows.iter().filter(|row| is_plain(row)).count() < 9 * self.rows.len() {
            return "cut the key out of each line, as with awk, and pipe that to `mfu replay -`".into();
        }
        let delimiter = self.delimiter.to_possible_value().expect("no delimiter is hidden");
        let options = format!("--delimiter {} --header no --key-column", delimiter.get_name());
        if let Some(index) = self.only_possible_key() {
            return format!(
                "if the key is the field like {}, pass {options} {}",
                shown(first[index]),
                index + 1
            );
        }
        let examples =
            first.iter().zip(1..=LISTED_COLUMNS).map(|(field, at)| format!("{at} is {}", shown(field)));
        format!(
            "pass {options} with the number of the key's field, where {}",
            Vec::from_iter(examples).join(", ")
        )
    }
}

/// What to say if it turns out that the lines hardly repeat. `None` if they have no fields.
///
/// # Errors
/// If the lines are stamped with the time. Those of one second may repeat, but they are not keys.
pub fn doubt_about_whole_lines(sample: &[SampleLine]) -> Result<Option<String>> {
    let Some(fields) = Fields::of(sample) else { return Ok(None) };
    let is_time_stamp = |index| {
        let times: Vec<_> = fields.column(index).collect();
        let steps_back = times.windows(2).filter(|pair| pair[0] > pair[1]).count();
        fields.is_mostly(index, field::has_time_of_day)
            && fields.values(index) > 1
            && 20 * steps_back < times.len()
    };
    if (0..fields.rows[0].len().min(LISTED_COLUMNS)).any(is_time_stamp) {
        bail!(
            "line {}: each line holds a time, so a whole line is not a key; {}",
            sample[0].number,
            fields.advice()
        );
    }
    Ok(Some(format!(
        "the lines have several fields, so a whole line is probably not a key; {}",
        fields.advice()
    )))
}
