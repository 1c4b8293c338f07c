//! One JSON object, and its fields by name.

use std::borrow::Cow;
use std::fmt;

use anyhow::{Result, anyhow, bail, ensure};
use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use crate::trace::columns;
use crate::trace::field::{self, shown};
use crate::trace::options::{Column, Inputs};
use crate::trace::records::Cost;

/// Requests lie no deeper than this.
const MAX_DEPTH: usize = 5;

/// An object's fields, with duplicates kept and values unparsed, so that long numbers keep every digit.
#[derive(Default)]
pub struct Object<'a> {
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
    pub fn parse(text: &'a str) -> Result<Self> {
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

    pub fn names(&self) -> Vec<&[u8]> {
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
    pub fn keys(&self, column: &Column) -> Result<Vec<u64>> {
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

    pub fn size(&self, column: &Column) -> Result<u64> {
        if self.value(column)?.get() == "null" { Ok(0) } else { field::size(self.text(column)?.as_bytes()) }
    }

    pub fn cost(&self, column: &Column) -> Result<Cost> {
        if self.value(column)?.get() == "null" {
            Ok(None)
        } else {
            field::cost(self.text(column)?.as_bytes())
        }
    }

    pub fn has(&self, column: &Column) -> bool {
        self.value(column).is_ok()
    }

    pub fn string(&self, name: &str) -> Option<String> {
        serde_json::from_str(self.values[self.names.iter().position(|other| other == name)?].get()).ok()
    }

    /// Gives each string and number with its dotted name, from the nested objects that `is_wanted` names too.
    pub fn visit(
        &self,
        outer: &str,
        is_wanted: &dyn Fn(&str) -> bool,
        visit: &mut dyn FnMut(&str, Cow<'a, str>),
    ) {
        let mut name = outer.to_owned();
        for (inner, &value) in self.names.iter().zip(&self.values) {
            name.replace_range(outer.len().., inner);
            if !is_wanted(&name) {
                continue;
            }
            if !value.get().starts_with('{') {
                text_of(value, &Column::At(0)).into_iter().for_each(|text| visit(&name, text));
            } else if outer.matches('.').count() < MAX_DEPTH {
                Self::parse(value.get())
                    .iter()
                    .for_each(|object| object.visit(&format!("{name}."), is_wanted, visit));
            }
        }
    }

    /// Fields may come in any order, so a number stands for the name that it has in the first object.
    fn name_at(&self, index: usize) -> Result<Column> {
        self.value(&Column::At(index))?;
        Ok(Column::Named(self.names[index].clone()))
    }

    /// The fields that hold the key and the size.
    pub fn choose_columns(&self, options: &Inputs) -> Result<(Option<Column>, Option<Column>)> {
        let names = self.names();
        let given = |column: &Column| match column {
            Column::At(index) => self.name_at(*index),
            Column::Named(_) => Ok(column.clone()),
        };
        let key = match &options.key_column {
            Some(column) => Some(given(column)?),
            None => columns::guess_key(&names).map(|index| self.name_at(index)).transpose()?,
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
