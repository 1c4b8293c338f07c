//! Computing a key's value from its old one, with no lock held, one caller at a time.

use std::sync::Arc;
use std::task::{Poll, Waker};

use super::shards::Engine;
use super::write::Condition;
use crate::policy::Order;
use crate::shard::{Load, LoaderThread, Shard, ThreadNumber, TurnTicket, WaitResult, Waiter, Waiting};
use crate::slots::KeyHash;
use crate::store::{
    Cleanup, Counting, PutOptions, RemovalCause, Renewal, Update, Updated, after_dropping, into_value,
};
use crate::sync::{Branch, reached};

/// A place in a key's line. Dropping it leaves the line.
pub struct Turn<'a, K, V, O: Order> {
    position: LinePosition<'a, K, V, O>,
    engine: &'a Engine<K, V, O>,
    hash: KeyHash,
    /// Outlives the line's copy, so that the key is not dropped under the lock.
    load: Arc<Load<K>>,
    /// Until the turn has come.
    waiter: Option<Arc<Waiter<()>>>,
}

struct LinePosition<'a, K, V, O: Order> {
    shard: &'a Shard<K, V, O>,
    ticket: TurnTicket,
}

impl<K, V, O: Order> Drop for LinePosition<'_, K, V, O> {
    fn drop(&mut self) {
        let next = self.shard.lock().claims().leave_line(self.ticket);
        drop(Next(next));
    }
}

/// Dropping it tells the next caller, so no lock may be held then.
struct Next(Option<Arc<Waiter<()>>>);

impl Drop for Next {
    fn drop(&mut self) {
        self.0.iter().for_each(|waiter| waiter.notify(WaitResult::TakeOver));
    }
}

impl<K: Eq, V: Clone, O: Order> Engine<K, V, O> {
    pub fn join_line(&self, hash: KeyHash, key: K, waiting: Waiting) -> Turn<'_, K, V, O> {
        let (shard, load) =
            (&self.shards[hash.shard], Arc::new(Load { key, loader_thread: LoaderThread::default() }));
        let (ticket, waiter) = shard.lock().claims().join_line(hash.fingerprint, &load, waiting);
        waiter.iter().for_each(|_| reached(Branch::WaitedForTurn));
        Turn { position: LinePosition { shard, ticket }, engine: self, hash, load, waiter }
    }
}

impl<K: Eq, V: Clone, O: Order> Turn<'_, K, V, O> {
    pub fn wait(&self) {
        self.waiter.iter().for_each(|waiter| _ = waiter.wait(None));
    }

    pub fn poll(&self, waker: &Waker) -> Poll<()> {
        self.waiter.as_ref().map_or(Poll::Ready(()), |waiter| waiter.poll(waker).map(drop))
    }

    pub fn resume(&self) {
        self.load.loader_thread.resume();
    }

    pub fn suspend(&self) {
        self.load.loader_thread.suspend_on(ThreadNumber::current());
    }

    /// Once the turn has come: the key's value, and how to store its successor.
    pub fn read(&self, renewal: Renewal) -> (Option<V>, PutOptions) {
        let (fingerprint, key) = (self.hash.fingerprint, &self.load.key);
        self.resume();
        let mut locked = self.position.shard.lock();
        if locked.with(|contents, _| contents.find_expired(fingerprint, key).is_some()) {
            drop(locked);
            self.engine.reclaim_key(self.hash, key);
            locked = self.position.shard.lock();
        }
        locked.claims().begin_turn(self.position.ticket);
        locked.with(|contents, _| {
            let (slot, value) = contents.find(fingerprint, key, Counting::Peek).unzip();
            (value.cloned(), contents.options_for_update(slot, renewal))
        })
    }

    pub fn finish(self, update: Update<V>, options: PutOptions) -> Updated<V> {
        match update {
            Update::Keep => Updated::Unchanged,
            Update::Put(value) => self.put(value, options),
            Update::Remove => self.remove(),
        }
    }

    fn put(self, value: V, options: PutOptions) -> Updated<V> {
        // Even in a panic, the next caller goes on before the listener runs.
        let (engine, hash, load) = (self.engine, self.hash, self.load);
        let mut cleanup = Cleanup::new(&engine.config);
        let (mut next, position) = (Next(None), self.position);
        let attributes = engine.config.attributes(&load.key, &value, options);
        let (mut writing, reservation) =
            engine.reserve(hash, &load.key, attributes, Some(Condition::Turn(position.ticket)), &mut cleanup);
        let Some(reservation) = reservation else { return Updated::Superseded };
        writing.claims().void(hash.fingerprint, &load.key);
        next.0 = writing.claims().leave_line(position.ticket);
        std::mem::forget(position);
        let (key, stored_in) = (Arc::into_inner(load).expect("it has left the line").key, reservation.place);
        let old = engine.fill(writing, reservation, (key, value), &mut cleanup);
        drop(next);
        Updated::after_put(stored_in, cleanup.finish_with(old, RemovalCause::Replaced))
    }

    fn remove(self) -> Updated<V> {
        let (engine, hash, load) = (self.engine, self.hash, self.load);
        let mut cleanup = Cleanup::new(&engine.config);
        let position = self.position;
        let mut writing = engine.write_key(hash);
        if !writing.claims().is_turn_valid(position.ticket) {
            return Updated::Superseded;
        }
        let entry = engine.remove_from(writing, hash, &load.key, &mut cleanup);
        drop(position);
        let entry = after_dropping(load, cleanup.finish_with(entry, RemovalCause::Removed));
        entry.map(into_value).map_or(Updated::Unchanged, Updated::Removed)
    }
}
