//! JSON Lines: one object a line.

use std::borrow::Cow;
use std::fmt;

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::encoding::to_text;
use super::field::{self, shown};
use super::lines::{Line, Lines, SampleLine};
use super::options::{Column, InputOptions};
use super::{BATCH_LEN, Cost, Records, Request, columns};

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

    /// The text of a string, or a number as it is written.
    fn text(&self, column: &Column) -> Result<Cow<'a, str>> {
        let raw = self.value(column)?.get();
        match raw.as_bytes() {
            [b'"', ..] => serde_json::from_str(raw)
                .map(Cow::Owned)
                .map_err(|_| anyhow!("the field {column} has an escape that is not valid Unicode")),
            [b'-' | b'0'..=b'9', ..] => Ok(raw.strip_suffix(".0").unwrap_or(raw).into()),
            other => bail!("the field {column} is {}, not a string or a number", shown(other)),
        }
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

pub struct JsonLines {
    lines: Lines,
    key: Column,
    size: Option<Column>,
    cost: Option<Column>,
    costs: Vec<Cost>,
}

impl JsonLines {
    pub fn open(lines: Lines, first: &SampleLine, options: &InputOptions) -> Result<Self> {
        let (key, size) = Object::parse(&to_text(&first.bytes))
            .and_then(|object| object.choose_columns(options))
            .with_context(|| format!("line {}", first.number))?;
        Ok(Self { lines, key, size, cost: None, costs: Vec::new() })
    }
}

fn request(object: &Object<'_>, key: &Column, size: Option<&Column>) -> Result<Request> {
    let key_text = object.text(key)?;
    ensure!(!key_text.is_empty(), "the key in field {key} is empty");
    let size = size.map(|size| field::size(object.text(size)?.as_bytes())).transpose()?;
    Ok(Request { key: field::key(key_text.as_bytes()), size })
}

impl Records for JsonLines {
    fn fill(&mut self, batch: &mut Vec<Request>) -> Result<()> {
        self.costs.clear();
        while batch.len() < BATCH_LEN {
            let Some(Line { number, bytes }) = self.lines.next_line()? else { break };
            let text = to_text(bytes.trim_ascii());
            if !text.is_empty() {
                let read = |object: Object<'_>| {
                    batch.push(request(&object, &self.key, self.size.as_ref())?);
                    self.costs.extend(self.cost.as_ref().map(|column| object.cost(column)).transpose()?);
                    Ok(())
                };
                Object::parse(&text).and_then(read).with_context(|| format!("line {number}"))?;
            }
        }
        Ok(())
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
