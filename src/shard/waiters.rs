//! The threads and tasks that wait for one claim. Nothing is allocated until the first of them comes.

use std::any::{Any, TypeId};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::owner::{Owner, ThreadNumber, Waiting};
use crate::sync::Signal;

pub type SharedError = Arc<dyn Any + Send + Sync>;

/// The type of another's error that a waiter takes as its own, if any.
pub type ErrorType = Option<fn() -> TypeId>;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Caller {
    Single,
    /// It may hold claims on other keys, so it inherits no failed load and runs no listener. Batches have
    /// error types of their own.
    Batch,
}

/// How a wait ends.
pub enum WaitResult<V> {
    Loaded(Arc<V>),
    Failed(SharedError),
    /// The claim is this waiter's now.
    TakeOver,
    /// The claim has ended and has nothing for this waiter.
    Retry,
}

/// Dropping it sends its result, which runs an executor's code, so no lock may be held then.
pub struct Waiter<K, V> {
    pub(super) owner: Option<Arc<Owner<K>>>,
    pub(super) result: WaitResult<V>,
    pub(super) signal: Arc<Signal<WaitResult<V>>>,
    pub(super) thread: ThreadNumber,
    pub(super) caller: Caller,
}

impl<K, V> Drop for Waiter<K, V> {
    fn drop(&mut self) {
        // First, since the caller may take its key back as soon as it wakes.
        self.owner = None;
        self.signal.send(std::mem::replace(&mut self.result, WaitResult::Retry));
    }
}

/// Waiters by their numbers of arrival.
pub struct Queue<K, V> {
    /// Apart by the errors that they take, so that a failure finds its waiters in one step.
    groups: BTreeMap<Option<TypeId>, BTreeMap<u64, Waiter<K, V>>>,
    /// The last waiter that each thread has blocked in. It may have been split off.
    blocked: BTreeMap<ThreadNumber, u64>,
    /// The tasks that take no error, as those of `compute` do not, by the thread on which they came.
    tasks: BTreeSet<(ThreadNumber, u64)>,
}

impl<K, V> Default for Queue<K, V> {
    fn default() -> Self {
        Self { groups: BTreeMap::new(), blocked: BTreeMap::new(), tasks: BTreeSet::new() }
    }
}

impl<K, V> Queue<K, V> {
    pub fn push(&mut self, arrival: u64, waiter: Waiter<K, V>, waiting: Waiting, error_type: ErrorType) {
        match waiting {
            Waiting::Blocking => _ = self.blocked.insert(waiter.thread, arrival),
            Waiting::Async => self.tasks.extend(error_type.is_none().then_some((waiter.thread, arrival))),
        }
        self.groups.entry(error_type.map(|id| id())).or_default().insert(arrival, waiter);
    }

    pub fn remove(&mut self, arrival: u64) -> Option<Waiter<K, V>> {
        let waiter = self.groups.values_mut().find_map(|group| group.remove(&arrival))?;
        self.tasks.remove(&(waiter.thread, arrival));
        if self.blocked.get(&waiter.thread) == Some(&arrival) {
            self.blocked.remove(&waiter.thread);
        }
        Some(waiter)
    }

    pub fn has_task_of_this_thread(&self) -> bool {
        let here = ThreadNumber::current();
        self.tasks.range((here, 0)..=(here, u64::MAX)).next().is_some()
    }

    /// The longest waiting, unless that is a task whose thread is blocked behind it.
    pub fn pop_successor(&mut self) -> Option<Waiter<K, V>> {
        let takes_over = |(_, waiter): &(&u64, &Waiter<K, V>)| waiter.caller == Caller::Single;
        let firsts = self.groups.values().filter_map(BTreeMap::first_key_value);
        let first = firsts.filter(takes_over).min_by_key(|&(arrival, _)| arrival)?;
        let find = |arrival| self.groups.values().find_map(|group| group.get_key_value(arrival));
        let successor = self.blocked.get(&first.1.thread).and_then(find).or(Some(first));
        self.remove(*successor.filter(takes_over)?.0)
    }

    /// Takes out those who accept this error.
    pub fn split_off_accepting(&mut self, error: &SharedError) -> Self {
        let group = self.groups.remove_entry(&Some(Any::type_id(&**error)));
        Self { groups: group.into_iter().collect(), ..Self::default() }
    }

    /// Takes out those who came from this number on.
    pub fn split_off_from(&mut self, arrival: u64) -> Self {
        let groups = self.groups.iter_mut().map(|(&accepted, group)| (accepted, group.split_off(&arrival)));
        Self { groups: groups.collect(), ..Self::default() }
    }

    pub fn len(&self) -> usize {
        self.groups.values().map(BTreeMap::len).sum()
    }

    pub fn answer(self, result: impl Fn() -> WaitResult<V>) {
        self.groups.into_values().flatten().for_each(|(_, mut waiter)| waiter.result = result());
    }
}
