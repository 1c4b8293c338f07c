//! Capacities: as users write them, and as chosen for a trace.

use std::fmt;
use std::str::FromStr;

use anyhow::{Result, ensure};

use crate::output::grouped;
use crate::trace::RecordedCache;

/// Largest first, so that a capacity is shown in the largest unit that divides it.
const BYTE_UNITS: [(&str, u64); 9] = [
    ("TiB", 1 << 40),
    ("TB", 1_000_000_000_000),
    ("GiB", 1 << 30),
    ("GB", 1_000_000_000),
    ("MiB", 1 << 20),
    ("MB", 1_000_000),
    ("KiB", 1 << 10),
    ("kB", 1000),
    ("B", 1),
];
const FORMS: &str = "give whole entries, as in 5000, or bytes with a unit, as in 64MiB or 1.5GB";

const MAX_DEFAULT_STEPS: usize = 8;
/// All caches are in memory at once, so this bounds what a run with no options takes.
const MAX_DEFAULT_ENTRIES: u64 = 500_000;
/// Smaller caches say little, and are tried only on a trace with few keys.
const MIN_USEFUL_ENTRIES: u64 = 10;
/// Tried below the round numbers too, since a small cache may need another policy than a large one.
const SMALL_ENTRIES: [u64; 4] = [32, 100, 320, 1000];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unit {
    Entries,
    Bytes,
}

impl Unit {
    pub fn name(self) -> &'static str {
        match self {
            Self::Entries => "entries",
            Self::Bytes => "bytes",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Capacity {
    pub amount: u64,
    pub unit: Unit,
}

impl Capacity {
    /// The limit on entries. That of a recorded cache with both limits grows with its limit on weight.
    pub fn max_entries(self, recorded: Option<RecordedCache>) -> Option<u64> {
        if self.unit == Unit::Entries {
            return Some(self.amount);
        }
        let (entries, weight) = recorded.and_then(|cache| cache.max_entries.zip(cache.max_weight))?;
        Some((entries as f64 * self.amount as f64 / weight.max(1) as f64).ceil() as u64)
    }

    /// As a table's column is headed.
    pub fn title(self) -> String {
        match self.unit {
            Unit::Entries => grouped(self.amount),
            Unit::Bytes => self.to_string(),
        }
    }

    /// As a sentence has it.
    pub fn in_words(self) -> String {
        match (self.unit, self.amount) {
            (Unit::Entries, 1) => "1 entry".into(),
            (Unit::Entries, _) => format!("{} entries", self.title()),
            (Unit::Bytes, _) => self.title(),
        }
    }

    /// The limit of a recorded cache, if it had one.
    pub fn of(cache: RecordedCache) -> Option<Self> {
        let weight = cache.max_weight.map(|amount| Self { amount, unit: Unit::Bytes });
        weight.or(cache.max_entries.map(|amount| Self { amount, unit: Unit::Entries }))
    }
}

impl FromStr for Capacity {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.trim().replace('_', "");
        let (number, suffix) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
        let (unit, scale) = match BYTE_UNITS.iter().find(|(name, _)| name.eq_ignore_ascii_case(suffix)) {
            Some(&(_, scale)) => (Unit::Bytes, scale),
            // "1.000" is a thousand in much of the world, so entries take no point.
            None if suffix.is_empty() && !number.contains('.') => (Unit::Entries, 1),
            None => return Err(FORMS),
        };
        match scaled(number.trim(), scale)? {
            0 => Err("a cache of capacity 0 holds nothing"),
            amount => Ok(Self { amount, unit }),
        }
    }
}

/// A decimal number times `scale`, rounded down.
fn scaled(number: &str, scale: u64) -> Result<u64, &'static str> {
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    let digits = [whole, fraction].concat();
    if digits.is_empty() || !digits.bytes().all(|digit| digit.is_ascii_digit()) {
        return Err(FORMS);
    }
    let exact = || {
        let product = digits.parse::<u128>().ok()?.checked_mul(scale.into())?;
        u64::try_from(product / 10_u128.checked_pow(fraction.len().try_into().ok()?)?).ok()
    };
    exact().ok_or("it does not fit in 64 bits")
}

impl fmt::Display for Capacity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let divisor = BYTE_UNITS.iter().find(|(_, scale)| self.amount.checked_rem(*scale) == Some(0));
        match (self.unit, divisor) {
            (Unit::Bytes, Some((name, scale))) => write!(f, "{}{name}", self.amount / scale),
            _ => write!(f, "{}", self.amount),
        }
    }
}

/// One or more capacities in the same unit.
pub struct Capacities {
    pub amounts: Vec<u64>,
    pub unit: Unit,
}

impl Capacities {
    /// `None` if the list is empty.
    pub fn from_list(list: &[Capacity]) -> Result<Option<Self>> {
        let Some(&Capacity { unit, .. }) = list.first() else { return Ok(None) };
        ensure!(
            list.iter().all(|capacity| capacity.unit == unit),
            "--capacity mixes entries and bytes; give every capacity a unit such as MiB, or none"
        );
        Ok(Some(Self { amounts: list.iter().map(|capacity| capacity.amount).collect(), unit }))
    }

    /// Round numbers that stop short of the whole key set, where every policy would tie.
    pub fn suited_to(distinct_keys: u64) -> Self {
        let ceiling = (distinct_keys - distinct_keys / 4).clamp(1, MAX_DEFAULT_ENTRIES);
        let round = (0..).flat_map(|power| [1, 2, 5].map(|digit| digit * 10_u64.pow(power)));
        let mut amounts: Vec<_> = round.take_while(|&amount| amount <= ceiling).collect();
        if ceiling >= 5 * MIN_USEFUL_ENTRIES {
            amounts.retain(|&amount| amount >= MIN_USEFUL_ENTRIES);
        }
        amounts.drain(..amounts.len().saturating_sub(MAX_DEFAULT_STEPS));
        let small = SMALL_ENTRIES.into_iter().filter(|&small| small < amounts[0]);
        Self { amounts: small.chain(amounts.iter().copied()).collect(), unit: Unit::Entries }
    }

    /// From a quarter of it to four times it.
    pub fn around(Capacity { amount, unit }: Capacity) -> Self {
        let steps = [amount / 4, amount / 2, amount, amount.saturating_mul(2), amount.saturating_mul(4)];
        let mut amounts = Vec::from(steps.map(|amount| amount.max(1)));
        amounts.dedup();
        Self { amounts, unit }
    }

    pub fn iter(&self) -> impl Iterator<Item = Capacity> {
        self.amounts.iter().map(|&amount| Capacity { amount, unit: self.unit })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn units_scale_exactly() {
        let amount = |text: &str| text.parse::<Capacity>().map(|capacity| capacity.amount);
        assert_eq!(amount("10_000"), Ok(10_000));
        assert_eq!(amount("64 mib"), Ok(64 << 20));
        assert_eq!(amount("1.5GB"), Ok(1_500_000_000));
        assert_eq!(amount("18446744073709551615"), Ok(u64::MAX));
        for wrong in ["", "0", "-1", "1.000", "10k", "MiB", "1.2.3MB", "0.1B", "99999999TiB", "1e3"] {
            assert!(amount(wrong).is_err(), "{wrong:?} was accepted");
        }
    }

    #[test]
    fn defaults_follow_the_number_of_keys() {
        assert_eq!(Capacities::suited_to(1).amounts, [1]);
        assert_eq!(Capacities::suited_to(1000).amounts, [10, 20, 50, 100, 200, 500]);
        let most = Capacities::suited_to(u64::MAX).amounts;
        assert_eq!((&most[..5], most.last()), (&[32, 100, 320, 1000, 2000][..], Some(&MAX_DEFAULT_ENTRIES)));
    }
}
