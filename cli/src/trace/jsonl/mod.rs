//! JSON Lines: one object a line.

mod object;

use std::borrow::Cow;
use std::collections::HashMap;

use anyhow::{Context, Result, ensure};

use super::columns;
use super::encoding::to_text;
use super::lines::{Line, Lines, SampleLine};
use super::options::{Column, Inputs};
use super::records::{BATCH_LEN, Cost, Records, Request};
use super::request_fields::{Chosen, Field, RequestFields};
use super::skipped::{LineKind, Skipped};
use super::time::{self, Time};
use object::Object;

/// Whether a line begins a JSON object or an array of them. A key like `{user1}:cart` does not.
pub fn looks_like_json(line: &[u8]) -> bool {
    match line {
        [b'{', rest @ ..] => matches!(rest.trim_ascii_start(), [] | [b'"', ..]),
        [b'[', rest @ ..] => matches!(rest.trim_ascii_start(), [] | [b'{', ..]),
        _ => false,
    }
}

/// The top fields of these names that hold strings.
pub fn strings<const N: usize>(line: &[u8], names: [&str; N]) -> [Option<String>; N] {
    let text = to_text(if line.starts_with(b"{") { line } else { b"" });
    let object = (!text.is_empty()).then(|| Object::parse(&text).ok()).flatten();
    names.map(|name| object.as_ref()?.string(name))
}

/// The strings and numbers of all the lines that are objects.
fn fields_of<'a>(lines: impl Iterator<Item = &'a [u8]>) -> Vec<Field> {
    let (mut fields, mut indices) = (Vec::<Field>::new(), HashMap::new());
    for text in lines.filter(|line| line.starts_with(b"{")).map(to_text) {
        Object::parse(&text).unwrap_or_default().visit("", &|_| true, &mut |name, value| {
            let index = *indices.entry(name.to_owned()).or_insert(fields.len());
            fields.extend((index == fields.len()).then(|| Field { name: name.into(), values: Vec::new() }));
            fields[index].values.extend((!matches!(&*value, "" | "-")).then(|| value.as_bytes().into()));
        });
    }
    fields
}

pub fn holds_requests<'a>(lines: impl Iterator<Item = &'a [u8]>) -> bool {
    let names_request = |fields: &[Field]| RequestFields::find(fields, Chosen::default(), &Inputs::default());
    !matches!(names_request(&fields_of(lines)), Ok(None))
}

/// Whether the objects have the key that the options name, or else one that is evident.
pub fn can_find_key<'a>(lines: impl Iterator<Item = &'a [u8]> + Clone, options: &Inputs) -> bool {
    let has_key = |object: Object<'_>| {
        object.choose_columns(options).is_ok_and(|(key, _)| key.is_some_and(|key| object.has(&key)))
    };
    lines.clone().any(|line| Object::parse(&to_text(line)).is_ok_and(has_key))
        || options.key_column.is_none() && holds_requests(lines)
}

/// Fails if many objects hold a request elsewhere than at `target`, as those of a second service do.
fn ensure_one_form<'a>(lines: impl Iterator<Item = &'a [u8]>, target: &Column) -> Result<()> {
    let requests = Vec::from_iter(lines.filter(|&line| holds_requests([line].into_iter())));
    let has_target = |line: &[u8]| {
        fields_of([line].into_iter()).into_iter().any(|field| Column::Named(field.name) == *target)
    };
    ensure!(
        5 * requests.iter().filter(|line| !has_target(line)).count() <= requests.len(),
        "requests are logged in two forms, perhaps the same ones, and only one has the field {target}; pass --key-column"
    );
    Ok(())
}

/// The first time in a field that is named for one.
pub fn start(sample: &[SampleLine]) -> Option<Time> {
    let time_of =
        |field: &Field| time::of_field(&columns::plain(field.name.as_bytes()), field.values.first()?);
    sample.iter().find_map(|line| fields_of([&line.bytes[..]].into_iter()).iter().find_map(time_of))
}

pub struct JsonLines {
    lines: Lines,
    key: Column,
    size: Option<Column>,
    request: Option<RequestFields>,
    /// The request's fields, by index and name.
    wanted: Vec<(usize, String)>,
    cost: Option<Column>,
    costs: Vec<Cost>,
    start: Option<Time>,
    skipped: Skipped,
    doubt: Option<String>,
}

impl JsonLines {
    pub fn open(lines: Lines, sample: &[SampleLine], skipped: Skipped, options: &Inputs) -> Result<Self> {
        // A log may begin in the middle of a line, or with a program's first messages.
        let objects = || sample.iter().filter(|line| looks_like_json(&line.bytes));
        let has_key = |line: &&SampleLine| can_find_key([&line.bytes[..]].into_iter(), options);
        let first = objects().find(has_key).or(objects().next()).unwrap_or(&sample[0]);
        let (text, place) = (to_text(&first.bytes), || format!("line {}", first.number));
        let object = Object::parse(&text).with_context(place)?;
        let (key, size) = object.choose_columns(options).with_context(place)?;
        let fields = fields_of(objects().map(|line| &line.bytes[..]));
        let index = |column: &Option<Column>| match column {
            Some(Column::Named(name)) => {
                fields.iter().position(|field| columns::is_named(field.name.as_bytes(), name))
            }
            _ => None,
        };
        let chosen = Chosen { key: index(&key), size: index(&size) };
        let is_complete = key.is_some() == chosen.key.is_some() && size.is_some() == chosen.size.is_some();
        let request =
            RequestFields::find(&fields, chosen, options).with_context(place)?.filter(|_| is_complete);
        if let Some(request) = request.as_ref().filter(|_| options.key_column.is_none()) {
            ensure_one_form(objects().map(|line| &line.bytes[..]), request.target())?;
        }
        let wanted = Vec::from_iter(
            request.iter().flat_map(RequestFields::indices).map(|at| (at, fields[at].name.clone())),
        );
        let names = object.names();
        let no_key = || {
            format!(
                "cannot tell which of the fields {} is the key; pass --key-column",
                columns::listed(&names)
            )
        };
        let key = key.or(request.as_ref().map(|_| Column::At(0))).with_context(no_key).with_context(place)?;
        let guess = columns::guess_key(&names).filter(|_| options.key_column.is_none() && request.is_none());
        let doubt = guess.and_then(|key| columns::doubt_about_guess(&names, key));
        let start = start(sample);
        Ok(Self { lines, key, size, request, wanted, cost: None, costs: Vec::new(), start, skipped, doubt })
    }

    fn read(&mut self, object: &Object<'_>, batch: &mut Vec<Request>) -> Result<LineKind> {
        let before = batch.len();
        let kind = if let Some(request) = &mut self.request {
            let mut values = Vec::<(usize, Cow<'_, str>)>::new();
            let is_wanted = |name: &str| self.wanted.iter().any(|(_, wanted)| wanted.starts_with(name));
            object.visit("", &is_wanted, &mut |name, value| {
                values.extend(
                    self.wanted.iter().find(|(_, wanted)| wanted == name).map(|&(index, _)| (index, value)),
                );
            });
            let value = |index| {
                values.iter().find(|(at, _)| *at == index).map_or(&[][..], |(_, value)| value.as_bytes())
            };
            request.read(value, batch)?
        } else if self.skipped.expects_other_output() && !object.has(&self.key) {
            LineKind::Other("other output")
        } else {
            let keys = object.keys(&self.key)?;
            let size = self.size.as_ref().map(|column| object.size(column)).transpose()?;
            batch.extend(keys.iter().map(|&key| Request { key, size }));
            if keys.is_empty() { LineKind::Other("an empty list of keys") } else { LineKind::Read }
        };
        if let Some(column) = self.cost.as_ref().filter(|_| batch.len() > before) {
            let cost = object.cost(column).inspect_err(|_| batch.truncate(before))?;
            self.costs.extend((before..batch.len()).map(|_| cost));
        }
        Ok(kind)
    }
}

impl Records for JsonLines {
    fn fill(&mut self, batch: &mut Vec<Request>) -> Result<()> {
        self.costs.clear();
        let mut text = String::new();
        while batch.len() < BATCH_LEN {
            let Some(Line { number, bytes }) = self.lines.next_line_with_nul()? else {
                return self.skipped.check();
            };
            text.replace_range(.., &to_text(bytes.trim_ascii()));
            if text.is_empty() {
                continue;
            }
            if self.skipped.expects_other_output() && !text.starts_with('{') {
                self.skipped.count_other_output();
            } else {
                let outcome = Object::parse(&text).and_then(|object| self.read(&object, batch));
                self.skipped.count(number, outcome)?;
            }
        }
        Ok(())
    }

    fn start(&self) -> Option<Time> {
        self.start
    }

    fn is_http(&self) -> bool {
        self.request.is_some()
    }

    fn ignore_sizes(&mut self) {
        self.size = None;
        self.request.iter_mut().for_each(|request| request.reads.has_sizes = false);
    }

    fn remarks(&self) -> Vec<String> {
        self.skipped
            .remarks()
            .into_iter()
            .chain(self.request.as_ref().and_then(|request| request.reads.remark()))
            .collect()
    }

    fn doubt(&self) -> Option<String> {
        self.doubt.clone()
    }

    fn layout(&self) -> String {
        let plain = || columns::layout("JSON Lines", &self.key, self.size.as_ref());
        self.request.as_ref().map_or_else(plain, |request| request.layout("JSON Lines"))
    }

    fn has_sizes(&self) -> bool {
        self.request.as_ref().map_or(self.size.is_some(), |request| request.reads.has_sizes)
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
