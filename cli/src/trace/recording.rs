//! What the library's recorder writes, as `docs/formats.md` defines it.

use std::collections::HashMap;

use anyhow::{Context, Result, bail, ensure};

use super::field::{shown, whole_number};
use super::lines::{Line, Lines};
use super::options::InputOptions;
use super::records::{Access, Action, BATCH_LEN, Reads, RecordedCache, Records, Request};
use super::skipped::Skipped;
use crate::hasher::Repeatable;
use crate::output::{counted, grouped};

pub const SIGNATURE: &[u8] = b"sharded-mfu recording ";
const VERSION: &[u8] = b"1";
const KEY_DIGITS: usize = 16;
const NANOS_PER_SECOND: f64 = 1e9;

/// A key's last value, which a smaller cache would have to load again.
#[derive(Clone, Copy, Default)]
struct LastValue {
    weight: u64,
    cost: Option<u64>,
    lifetime: Option<u64>,
    /// The key has missed since, so the next `put` is a load and not a write.
    is_awaited: bool,
}

pub struct Recording {
    lines: Lines,
    events: Events,
    skipped: Skipped,
}

#[derive(Default)]
struct Events {
    cache: RecordedCache,
    has_weigher: bool,
    values: HashMap<u64, LastValue, Repeatable>,
    now: u64,
    dropped: u64,
    has_ended: bool,
}

impl Recording {
    pub fn open(mut lines: Lines, options: &InputOptions) -> Result<Self> {
        let sample = lines.sample()?;
        let first = sample.first().context("the recording is empty")?;
        let version = first.bytes.strip_prefix(SIGNATURE);
        let version =
            version.with_context(|| format!("line {}: no recording begins like this", first.number))?;
        ensure!(
            version == VERSION,
            "line {}: the recording is of version {}, and this mfu reads version 1; upgrade it",
            first.number,
            shown(version)
        );
        let (mut events, mut end_of_head) = (Events::default(), first.number);
        let cache = &mut events.cache;
        for line in &sample[1..] {
            let mut words = line.bytes.splitn(2, |&byte| byte == b' ');
            let name = words.next().unwrap_or_default();
            let value = number(words.next()).with_context(|| format!("line {}", line.number));
            match name {
                b"one-key-in" => cache.one_key_in = value?,
                b"max-entries" => cache.max_entries = Some(value?),
                b"max-weight" => cache.max_weight = Some(value?),
                b"weigher" => events.has_weigher = value? != 0,
                b"time-to-live" => cache.time_to_live = Some(value?),
                b"time-to-idle" => cache.time_to_idle = Some(value?),
                _ => break,
            }
            end_of_head = line.number;
        }
        ensure!(
            cache.one_key_in > 0,
            "line {}: the recording's head lacks one-key-in, or gives 0",
            end_of_head + 1
        );
        if !events.has_weigher {
            // Each entry then weighs 1.
            cache.max_entries = cache.max_entries.into_iter().chain(cache.max_weight.take()).min();
        }
        lines.skip_through(end_of_head)?;
        Ok(Self { lines, events, skipped: Skipped::new(options) })
    }
}

fn number(word: Option<&[u8]>) -> Result<u64> {
    let word = word.context("a number is missing")?;
    whole_number(word).with_context(|| format!("{} is not a whole number", shown(word)))
}

fn optional_number(word: Option<&[u8]>) -> Result<Option<u64>> {
    if word == Some(b"-") { Ok(None) } else { number(word).map(Some) }
}

fn key(word: Option<&[u8]>) -> Result<u64> {
    let digits = word.filter(|word| word.len() == KEY_DIGITS);
    let add_digit = |key: u64, &digit: &u8| Some(key << 4 | u64::from(char::from(digit).to_digit(16)?));
    digits
        .and_then(|digits| digits.iter().try_fold(0, add_digit))
        .context("the key is not 16 hexadecimal digits")
}

impl Events {
    fn read(&mut self, line: &[u8]) -> Result<Option<Access>> {
        let mut words = line.split(|&byte| byte == b' ');
        let kind = words.next().unwrap_or_default();
        Ok(Some(match kind {
            b"hit" => {
                let key = key(words.next())?;
                self.cache.sampled.hits += 1;
                // A key that was present, but is not listed as such, has no value of its own to go by.
                let usual = LastValue { weight: 1, ..LastValue::default() };
                let value = self.values.entry(key).or_insert(usual);
                value.is_awaited = false;
                value.access(key, Action::GetOrInsert)
            }
            b"miss" => {
                let key = key(words.next())?;
                self.cache.sampled.misses += 1;
                self.values.entry(key).or_default().is_awaited = true;
                Access::plain(key, Action::Get)
            }
            b"put" | b"present" => {
                let (key, weight) = (key(words.next())?, number(words.next())?);
                let (cost, lifetime) = (optional_number(words.next())?, optional_number(words.next())?);
                let value = LastValue { weight, cost, lifetime, is_awaited: false };
                // Only a part of a present value's life is left, so a reload would get the cache's usual one.
                let reloaded = LastValue { lifetime: lifetime.filter(|_| kind == b"put"), ..value };
                let is_load = self.values.insert(key, reloaded).is_some_and(|last| last.is_awaited);
                value.access(key, if is_load { Action::InsertIfAbsent } else { Action::Insert })
            }
            b"remove" => Access::plain(key(words.next())?, Action::Remove),
            b"clear" => Access::plain(0, Action::Clear),
            b"time" => {
                let elapsed = number(words.next())?.saturating_sub(self.now);
                self.now += elapsed;
                Access::plain(0, Action::AdvanceClock(elapsed))
            }
            b"total" => {
                let all = Reads { hits: number(words.next())?, misses: number(words.next())? };
                self.cache.totals = Some((all, self.cache.sampled));
                return Ok(None);
            }
            b"dropped" => {
                self.dropped = self.dropped.saturating_add(number(words.next())?);
                return Ok(None);
            }
            b"end" => {
                self.has_ended = true;
                return Ok(None);
            }
            _ => bail!("{} is no record", shown(line)),
        }))
    }
}

impl LastValue {
    fn access(self, key: u64, action: Action) -> Access {
        let cost = self.cost.map(|nanos| nanos as f64 / NANOS_PER_SECOND);
        Access { key, size: self.weight, cost, lifetime: self.lifetime, action }
    }
}

impl Records for Recording {
    fn fill(&mut self, batch: &mut Vec<Request>) -> Result<()> {
        let mut accesses = Vec::new();
        while batch.len() < BATCH_LEN {
            accesses.clear();
            self.fill_accesses(&mut accesses)?;
            if accesses.is_empty() {
                break;
            }
            let request =
                |access: &Access| Request { key: access.key, size: self.has_sizes().then_some(access.size) };
            batch.extend(accesses.iter().filter(|access| access.is_request()).map(request));
        }
        Ok(())
    }

    fn fill_accesses(&mut self, batch: &mut Vec<Access>) -> Result<()> {
        while batch.len() < BATCH_LEN {
            let Some(Line { number, bytes }) = self.lines.next_line()? else { return self.skipped.check() };
            let line = bytes.trim_ascii();
            if line.is_empty() {
                continue;
            }
            ensure!(
                !self.events.has_ended && !line.starts_with(SIGNATURE),
                "line {number}: more follows the recording; each has a salt of its own, so replay them one at a time"
            );
            match self.events.read(line) {
                Ok(access) => {
                    self.skipped.count_used();
                    batch.extend(access);
                }
                Err(fault) => self.skipped.count_broken(number, &fault)?,
            }
        }
        Ok(())
    }

    fn layout(&self) -> String {
        let keys = match self.events.cache.one_key_in {
            1 => "every key".into(),
            rate => format!("one key in {}", grouped(rate)),
        };
        let sizes = if self.has_sizes() { "weights as sizes" } else { "no sizes" };
        format!("a recording of {keys}, by salted hash, with {sizes}")
    }

    fn remarks(&self) -> Vec<String> {
        let mut remarks = self.skipped.remarks();
        if self.events.dropped > 0 {
            remarks.push(format!(
                "warning: the recorder dropped {}, so these figures are rough; record fewer keys",
                counted(self.events.dropped, "record")
            ));
        }
        if !self.events.has_ended {
            remarks.push(
                "warning: the recording has no end line: it was cut short, or is still being written".into(),
            );
        }
        remarks
    }

    fn has_sizes(&self) -> bool {
        self.events.has_weigher
    }

    fn recorded_cache(&self) -> Option<RecordedCache> {
        Some(self.events.cache)
    }
}
