//! The callers of `compute` in one shard, in a line for each key. The first in a line has the turn.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use equivalent::Equivalent;

use super::loader_thread::{Load, ThreadNumber, Waiting};
use super::waiters::{Takeover, Waiter};
use crate::slots::Fingerprint;

/// A fingerprint, and the number of the caller who began the line.
type LineName = (u32, u64);

/// Names one caller's place.
#[derive(Clone, Copy)]
pub struct TurnTicket {
    line: LineName,
    number: u64,
}

struct Caller<K> {
    /// Its owner holds it too, so no key is dropped under the lock.
    load: Arc<Load<K>>,
    waiter: Option<Arc<Waiter<()>>>,
    /// For a task, the thread on which it joined.
    task_thread: Option<ThreadNumber>,
}

struct Line<K> {
    /// Never empty.
    callers: BTreeMap<u64, Caller<K>>,
    /// The callers that are tasks, by their `task_thread` and number.
    tasks: BTreeSet<(ThreadNumber, u64)>,
    /// When the first read the key, as the shard numbers its claims. Zero once the key has been written.
    read_at: u64,
}

pub struct Turns<K>(BTreeMap<LineName, Line<K>>);

impl<K> Default for Turns<K> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<K> Turns<K> {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Returns a waiter unless the caller has the turn at once. A caller that would wait for its own
    /// thread begins another line.
    pub fn join(
        &mut self,
        fingerprint: Fingerprint,
        number: u64,
        load: &Arc<Load<K>>,
        waiting: Waiting,
    ) -> (TurnTicket, Option<Arc<Waiter<()>>>)
    where
        K: Eq,
    {
        let mut lines = self.lines_of(fingerprint, &load.key);
        let joined = lines.find(|(_, line)| !line.is_held_up_by(waiting)).map(|(&name, _)| name);
        drop(lines);
        let waiter = joined.map(|_| Arc::new(Waiter::new(number, waiting, None, Takeover::Accepts)));
        let ticket = TurnTicket { line: joined.unwrap_or((fingerprint.bits(), number)), number };
        let line = self.0.entry(ticket.line).or_insert(Line {
            callers: BTreeMap::new(),
            tasks: BTreeSet::new(),
            read_at: 0,
        });
        let task_thread = (waiting == Waiting::Async).then(ThreadNumber::current);
        line.tasks.extend(task_thread.map(|thread| (thread, number)));
        line.callers.insert(number, Caller { load: Arc::clone(load), waiter: waiter.clone(), task_thread });
        (ticket, waiter)
    }

    /// Returns whoever now has the turn and has yet to be told.
    pub fn leave(&mut self, ticket: TurnTicket) -> Option<Arc<Waiter<()>>> {
        let line = self.0.get_mut(&ticket.line)?;
        if line.callers.keys().next() == Some(&ticket.number) {
            line.read_at = 0;
        }
        if let Some(thread) = line.callers.remove(&ticket.number).and_then(|caller| caller.task_thread) {
            line.tasks.remove(&(thread, ticket.number));
        }
        match line.callers.first_entry() {
            Some(mut first) => first.get_mut().waiter.take(),
            None => self.0.remove(&ticket.line).and(None),
        }
    }

    pub fn note_read(&mut self, ticket: TurnTicket, now: u64) {
        self.0.entry(ticket.line).and_modify(|line| line.read_at = now);
    }

    /// Zero if the key has been written since.
    pub fn read_at(&self, ticket: TurnTicket) -> u64 {
        self.0.get(&ticket.line).map_or(0, |line| line.read_at)
    }

    pub fn is_read_after(&mut self, time: u64, fingerprint: Fingerprint, key: &impl Equivalent<K>) -> bool {
        self.lines_of(fingerprint, key).any(|(_, line)| line.read_at > time)
    }

    pub fn void(&mut self, fingerprint: Fingerprint, key: &(impl Equivalent<K> + ?Sized)) {
        self.lines_of(fingerprint, key).for_each(|(_, line)| line.read_at = 0);
    }

    fn lines_of(
        &mut self,
        fingerprint: Fingerprint,
        key: &(impl Equivalent<K> + ?Sized),
    ) -> impl Iterator<Item = (&LineName, &mut Line<K>)> {
        let names = (fingerprint.bits(), 0)..=(fingerprint.bits(), u64::MAX);
        self.0.range_mut(names).filter(|(_, line)| key.equivalent(&line.first().key))
    }
}

impl<K> Line<K> {
    fn is_held_up_by(&self, waiting: Waiting) -> bool {
        let here = ThreadNumber::current();
        self.first().loader_thread.is_held_up_by(waiting)
            || waiting == Waiting::Blocking && self.tasks.range((here, 0)..=(here, u64::MAX)).next().is_some()
    }

    fn first(&self) -> &Load<K> {
        &self.callers.values().next().expect("a line is never empty").load
    }
}
