//! JSON Lines: one object a line.

use std::borrow::Cow;
use std::fmt;

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::columns;
use super::encoding::to_text;
use super::field::{self, shown};
use super::lines::{Line, Lines, SampleLine};
use super::options::{Column, InputOptions};
use super::records::{BATCH_LEN, Cost, Records, Request};
use super::skipped::Skipped;

/// Whether a line begins a JSON object or an array of them. A key like `{user1}:cart` does not.
pub fn looks_like_json(line: &[u8]) -> bool {
    match line {
        [b'{', rest @ ..] => matches!(rest.trim_ascii_start(), [] | [b'"', ..]),
        [b'[', rest @ ..] => matches!(rest.trim_ascii_start(), [] | [b'{', ..]),
        _ => false,
    }
}

/// An object's fields, with duplicates kept and values unparsed, so that long numbers keep every digit.
#[derive(Default)]
struct Object<'a> {
    names: Vec<String>,
    values: Vec<&'a RawValue>,
}

impl<'de> Deserialize<'de> for Object<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self::default())
    }
}

impl<'de> Visitor<'de> for Object<'de> {
    type Value = Self;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some((name, value)) = map.next_entry()? {
            self.names.push(name);
            self.values.push(value);
        }
        Ok(self)
    }
}

impl<'a> Object<'a> {
    fn parse(text: &'a str) -> Result<Self> {
        ensure!(
            !text.starts_with('['),
            "a JSON array, where JSON Lines has one object a line; `jq -c '.[]'` converts it"
        );
        serde_json::from_str(text).map_err(|error| {
            if error.is_eof() {
                return anyhow!(
                    "the JSON object is truncated, or goes on to the next line; each must fit on one"
                );
            }
            // The parser sees one line at a time, so its own line number would mislead.
            let cause = error.to_string().replace(" at line 1 column ", " at column ");
            anyhow!("not a valid JSON object: {cause}")
        })
    }

    fn names(&self) -> Vec<&[u8]> {
        self.names.iter().map(String::as_bytes).collect()
    }

    /// A name like `request.url` reaches into a nested object, unless a field has that very name.
    fn value(&self, column: &Column) -> Result<&'a RawValue> {
        if let Some(index) = columns::find(&self.names(), column)? {
            return Ok(self.values[index]);
        }
        let path = match column {
            Column::Named(name) => name.split_once('.'),
            Column::At(_) => None,
        };
        let Some((outer, inner)) = path else {
            bail!("there is no field {column} among {}", columns::listed(&self.names()));
        };
        Self::parse(self.value(&Column::Named(outer.to_owned()))?.get())?
            .value(&Column::Named(inner.to_owned()))
    }

    fn text(&self, column: &Column) -> Result<Cow<'a, str>> {
        text_of(self.value(column)?, column)
    }

    /// The field's one key, or each key of its list.
    fn keys(&self, column: &Column) -> Result<Vec<u64>> {
        let value = self.value(column)?;
        let values =
            if value.get().starts_with('[') { serde_json::from_str(value.get())? } else { vec![value] };
        let key = |value| {
            let text = text_of(value, column)?;
            ensure!(!text.is_empty(), "the key in field {column} is empty");
            Ok(field::key(text.as_bytes()))
        };
        values.into_iter().map(key).collect()
    }

    fn size(&self, column: &Column) -> Result<u64> {
        if self.value(column)?.get() == "null" { Ok(0) } else { field::size(self.text(column)?.as_bytes()) }
    }

    fn cost(&self, column: &Column) -> Result<Cost> {
        if self.value(column)?.get() == "null" {
            Ok(None)
        } else {
            field::cost(self.text(column)?.as_bytes())
        }
    }

    /// Fields may come in any order, so a number stands for the name that it has in the first object.
    fn name_at(&self, index: usize) -> Result<Column> {
        self.value(&Column::At(index))?;
        Ok(Column::Named(self.names[index].clone()))
    }

    /// The fields that hold the key and the size.
    fn choose_columns(&self, options: &InputOptions) -> Result<(Column, Option<Column>)> {
        let names = self.names();
        let given = |column: &Column| match column {
            Column::At(index) => self.name_at(*index),
            Column::Named(_) => Ok(column.clone()),
        };
        let key = match &options.key_column {
            Some(column) => given(column)?,
            None => self.name_at(columns::guess_key(&names).with_context(|| {
                format!(
                    "cannot tell which of the fields {} is the key; pass --key-column",
                    columns::listed(&names)
                )
            })?)?,
        };
        let size = match &options.size_column {
            Some(column) => Some(given(column)?),
            None if options.no_sizes => None,
            None => columns::guess_size(&names)
                .and_then(|index| self.name_at(index).ok())
                .filter(|size| self.text(size).is_ok_and(|text| field::is_numeric(text.as_bytes()))),
        };
        Ok((key, size))
    }
}

/// The text of a string, or a number as it is written.
fn text_of<'a>(value: &'a RawValue, column: &Column) -> Result<Cow<'a, str>> {
    let raw = value.get();
    match raw.as_bytes() {
        [b'"', ..] => serde_json::from_str(raw)
            .map(Cow::Owned)
            .map_err(|_| anyhow!("the field {column} has an escape that is not valid Unicode")),
        [b'-' | b'0'..=b'9', ..] => Ok(raw.strip_suffix(".0").unwrap_or(raw).into()),
        other => bail!("the field {column} is {}, not a string or a number", shown(other)),
    }
}

pub struct JsonLines {
    lines: Lines,
    key: Column,
    size: Option<Column>,
    cost: Option<Column>,
    costs: Vec<Cost>,
    skipped: Skipped,
    doubt: Option<String>,
}

impl JsonLines {
    pub fn open(lines: Lines, sample: &[SampleLine], options: &InputOptions) -> Result<Self> {
        // A log that was cut from a longer one may begin in the middle of a line.
        let first = sample.iter().find(|line| looks_like_json(&line.bytes)).unwrap_or(&sample[0]);
        let (text, place) = (to_text(&first.bytes), || format!("line {}", first.number));
        let object = Object::parse(&text).with_context(place)?;
        let (key, size) = object.choose_columns(options).with_context(place)?;
        let guess = columns::guess_key(&object.names()).filter(|_| options.key_column.is_none());
        let doubt = guess.and_then(|key| columns::doubt_about_guess(&object.names(), key));
        Ok(Self { lines, key, size, cost: None, costs: Vec::new(), skipped: Skipped::new(options), doubt })
    }
}

impl Records for JsonLines {
    fn fill(&mut self, batch: &mut Vec<Request>) -> Result<()> {
        self.costs.clear();
        while batch.len() < BATCH_LEN {
            let Some(Line { number, bytes }) = self.lines.next_line_with_nul()? else {
                return self.skipped.check();
            };
            let text = to_text(bytes.trim_ascii());
            if text.is_empty() {
                continue;
            }
            let read = |object: Object<'_>| {
                let keys = object.keys(&self.key)?;
                let size = self.size.as_ref().map(|column| object.size(column)).transpose()?;
                let cost = self.cost.as_ref().map(|column| object.cost(column)).transpose()?;
                batch.extend(keys.iter().map(|&key| Request { key, size }));
                self.costs.extend(keys.iter().filter_map(|_| cost));
                Ok(keys.len())
            };
            match Object::parse(&text).and_then(read) {
                Ok(0) => self.skipped.count_other("an empty list of keys"),
                Ok(_) => self.skipped.count_used(),
                Err(fault) => self.skipped.count_broken(number, &fault)?,
            }
        }
        Ok(())
    }

    fn ignore_sizes(&mut self) {
        self.size = None;
    }

    fn remarks(&self) -> Vec<String> {
        self.skipped.remarks()
    }

    fn doubt(&self) -> Option<String> {
        self.doubt.clone()
    }

    fn layout(&self) -> String {
        columns::layout("JSON Lines", &self.key, self.size.as_ref())
    }

    fn has_sizes(&self) -> bool {
        self.size.is_some()
    }

    fn read_costs_from(&mut self, column: &Column) -> Result<()> {
        ensure!(matches!(column, Column::Named(_)), "give --cost-column the name of a JSON field");
        self.cost = Some(column.clone());
        Ok(())
    }

    fn costs(&self) -> &[Cost] {
        &self.costs
    }
}
