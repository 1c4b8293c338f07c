//! The O(n) model of a cache.
//!
//! The cache is free in two things: when it reclaims an expired entry, and which shard it evicts from.
//! The model learns those from the listener's reports and dictates the rest, so with one shard every
//! victim is predicted. An entry leaves the model only by using up a report.

use std::time::Duration;

use sharded_mfu::RemovalCause;

use super::entry::Entry;
use super::op::{Settings, Value, Weighing};
use super::victim::VictimRule;

pub type Report = (u64, Value, RemovalCause);

/// What became of a write.
pub struct Written {
    pub old: Option<Value>,
    pub is_stored: bool,
}

pub struct Model {
    /// Least recently used first. Includes expired entries that have not been reported.
    entries: Vec<Entry>,
    /// What the listener heard in this step and the model has yet to explain.
    unexplained: Vec<Report>,
    settings: Settings,
    now: Duration,
    shard_of: Vec<usize>,
    rule: VictimRule,
}

impl Model {
    pub fn new(settings: Settings, shard_of: Vec<usize>, rule: VictimRule) -> Self {
        Self { entries: Vec::new(), unexplained: Vec::new(), settings, now: Duration::ZERO, shard_of, rule }
    }

    /// Takes the reports of a call, before that call is applied to the model.
    pub fn hear(&mut self, reports: Vec<Report>) {
        for report @ (key, value, cause) in reports {
            let is_due = self.entries.iter().any(|entry| entry.value == value && !self.is_live(entry));
            if is_due && cause == RemovalCause::Expired {
                assert_eq!(self.take(key).map(|entry| entry.value), Some(value));
            } else {
                self.unexplained.push(report);
            }
        }
    }

    pub fn assert_all_explained(&self) {
        assert_eq!(self.unexplained, [], "reports that nothing explains");
    }

    pub fn assert_all_reclaimed(&self) {
        assert_eq!(self.live().count(), self.len(), "expired entries are left in {:?}", self.entries);
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn weight(&self) -> u128 {
        self.entries.iter().map(|entry| self.weigh(entry.value)).sum()
    }

    pub fn max_entries(&self) -> usize {
        self.settings.max_entries.unwrap_or(usize::MAX)
    }

    pub fn max_weight(&self) -> u64 {
        self.settings.max_weight.unwrap_or(u64::MAX)
    }

    pub fn live(&self) -> impl Iterator<Item = &Entry> {
        self.entries.iter().filter(|entry| self.is_live(entry))
    }

    pub fn find(&self, key: u64) -> Option<Entry> {
        self.live().copied().find(|entry| entry.key == key)
    }

    pub fn advance(&mut self, by: Duration) {
        self.now += by;
    }

    pub fn get(&mut self, key: u64, times: u64) -> Option<Value> {
        let entry = self.find(key)?;
        self.take(key);
        self.entries.push(Entry { count: entry.count + times, used_at: self.now, ..entry });
        Some(entry.value)
    }

    /// An update keeps a deadline of the entry's own.
    pub fn update(&mut self, key: u64, value: Value) -> Written {
        let own = self.find(key).filter(|entry| entry.has_own_lifetime);
        self.write(key, value, own.map(|entry| entry.lives_until - self.now))
    }

    pub fn write(&mut self, key: u64, value: Value, ttl: Option<Duration>) -> Written {
        let old = self.leave(key, RemovalCause::Replaced);
        let lives_until =
            self.now.saturating_add(ttl.or(self.settings.time_to_live).unwrap_or(Duration::MAX));
        let count = old.map_or(0, |old| old.count) + 1;
        let entry =
            Entry { key, value, count, used_at: self.now, lives_until, has_own_lifetime: ttl.is_some() };
        let refusal = if !self.holds(1, self.weigh(value)) {
            Some(RemovalCause::Rejected)
        } else if !self.is_live(&entry) {
            Some(RemovalCause::Expired)
        } else {
            (old.is_none() && self.gate_turns_away(key, value)).then_some(RemovalCause::Rejected)
        };
        match refusal {
            Some(cause) => self.explain((key, value, cause)),
            None => {
                self.make_room(1, self.weigh(value));
                self.entries.push(entry);
            }
        }
        Written { old: old.map(|old| old.value), is_stored: refusal.is_none() }
    }

    pub fn remove(&mut self, key: u64) -> Option<Value> {
        self.leave(key, RemovalCause::Removed).map(|entry| entry.value)
    }

    pub fn retain(&mut self, keeps: impl Fn(u64) -> bool) {
        let leaving: Vec<_> = self.live().map(|entry| entry.key).filter(|&key| !keeps(key)).collect();
        for key in leaving {
            self.remove(key);
        }
    }

    /// Checks that `popped` is what `pop_mfu` had to return, whatever the policy, and removes it.
    pub fn pop_most_used(&mut self, popped: Option<(u64, Value)>) {
        let count = popped.and_then(|(key, _)| self.find(key)).map(|entry| entry.count);
        assert_eq!(count, self.live().map(|entry| entry.count).max(), "not the highest count");
        if let Some((key, value)) = popped {
            assert!(self.is_victim(self.rule.for_pop(), key), "{key} is not the first of its shard");
            assert_eq!(self.remove(key), Some(value));
        }
    }

    pub fn set_max_entries(&mut self, max_entries: usize) {
        self.settings.max_entries = Some(max_entries);
        self.make_room(0, 0);
    }

    pub fn set_max_weight(&mut self, max_weight: u64) {
        self.settings.max_weight = Some(max_weight);
        self.make_room(0, 0);
    }

    fn gate_turns_away(&mut self, key: u64, value: Value) -> bool {
        if self.rule != VictimRule::Gated || !self.unexplained.contains(&(key, value, RemovalCause::Rejected))
        {
            return false;
        }
        self.assert_all_reclaimed();
        assert!(!self.has_room(1, self.weigh(value)), "{key} was rejected though there was room");
        true
    }

    fn make_room(&mut self, entries: usize, weight: u128) {
        while !self.has_room(entries, weight) {
            self.evict();
        }
    }

    fn evict(&mut self) {
        self.assert_all_reclaimed();
        let evicted = self
            .unexplained
            .iter()
            .find(|&&(key, _, cause)| cause == RemovalCause::Evicted && self.is_victim(self.rule, key));
        let Some(&(key, ..)) = evicted else {
            panic!("no rightful victim of {:?} is in {:?}", self.entries, self.unexplained);
        };
        self.leave(key, RemovalCause::Evicted);
    }

    fn has_room(&self, entries: usize, weight: u128) -> bool {
        self.holds(self.len() + entries, self.weight() + weight)
    }

    /// A weight limit of 0 does not even hold entries that weigh nothing.
    fn holds(&self, entries: usize, weight: u128) -> bool {
        let max_entries = if self.max_weight() == 0 { 0 } else { self.max_entries() };
        entries <= max_entries && weight <= self.max_weight().into()
    }

    fn is_victim(&self, rule: VictimRule, key: u64) -> bool {
        let shard_of = |key: u64| self.shard_of[key as usize];
        let rivals: Vec<_> = self.live().filter(|entry| shard_of(entry.key) == shard_of(key)).collect();
        rule.allows(key, rivals)
    }

    fn is_live(&self, entry: &Entry) -> bool {
        let idle_limit = self.settings.time_to_idle.unwrap_or(Duration::MAX);
        self.now < entry.lives_until && self.now - entry.used_at < idle_limit
    }

    fn weigh(&self, value: Value) -> u128 {
        match self.settings.weighing {
            Weighing::OneEach => 1,
            Weighing::ByValue => value.weight.into(),
        }
    }

    fn leave(&mut self, key: u64, cause: RemovalCause) -> Option<Entry> {
        let entry = self.take(key)?;
        assert!(self.is_live(&entry), "{entry:?} was not reported as expired: {:?}", self.unexplained);
        self.explain((key, entry.value, cause));
        Some(entry)
    }

    fn take(&mut self, key: u64) -> Option<Entry> {
        let index = self.entries.iter().position(|entry| entry.key == key)?;
        Some(self.entries.remove(index))
    }

    fn explain(&mut self, report: Report) {
        let Some(index) = self.unexplained.iter().position(|heard| *heard == report) else {
            panic!("{report:?} is not among the reports {:?}", self.unexplained);
        };
        self.unexplained.remove(index);
    }
}
