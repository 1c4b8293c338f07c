//! The queue through which callers tell a recording of their requests.

use std::num::NonZeroU64;
use std::sync::{Arc, OnceLock};

use crate::clock::Nanos;
use crate::slots::KeyHash;
use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::{ArrayQueue, AtomicBool, AtomicU64, Branch, EVENT_QUEUE_CAPACITY, Hint, reached};

/// What is known of a stored value.
#[derive(Clone, Copy)]
pub struct ValueInfo {
    pub weight: u64,
    pub cost: Option<NonZeroU64>,
    /// What is left of its time to live.
    pub lifetime: Nanos,
}

#[derive(Clone, Copy)]
pub enum Event {
    Hit(KeyHash),
    Miss(KeyHash),
    Put(KeyHash, ValueInfo),
    Remove(KeyHash),
    Clear,
}

/// It outlives each recording, since a caller may still be pushing as one stops.
pub struct EventQueue {
    events: ArrayQueue<Event>,
    /// Relaxed: a statistic.
    dropped: AtomicU64,
    has_consumer: AtomicBool,
}

impl EventQueue {
    fn push(&self, event: Event) {
        if self.events.push(event).is_err() {
            reached(Branch::EventDropped);
            self.dropped.fetch_add(1, Relaxed);
        }
    }
}

/// The one right to take events out.
pub struct EventConsumer(Arc<EventQueue>);

impl EventConsumer {
    /// At most a queue's worth, so that busy callers cannot prolong it.
    pub fn drain(&self) -> impl Iterator<Item = Event> {
        std::iter::from_fn(|| self.0.events.pop()).take(EVENT_QUEUE_CAPACITY)
    }

    /// How many events have found the queue full since the last call.
    pub fn take_dropped(&self) -> u64 {
        self.0.dropped.swap(0, Relaxed)
    }
}

impl Drop for EventConsumer {
    fn drop(&mut self) {
        // Release: the next consumer comes after all that this one did, such as ending the sampling.
        self.0.has_consumer.store(false, Release);
    }
}

#[derive(Default)]
pub struct EventSampler {
    /// Keys whose fingerprints are at most this are sampled. No fingerprint is 0.
    threshold: Hint,
    queue: OnceLock<Arc<EventQueue>>,
}

impl EventSampler {
    #[inline(always)]
    pub fn samples(&self, hash: KeyHash) -> bool {
        hash.fingerprint.bits() <= self.threshold.get()
    }

    /// Queues the event if its key is sampled.
    #[inline(always)]
    pub fn note(&self, hash: KeyHash, event: impl FnOnce(KeyHash) -> Event) {
        if self.samples(hash) {
            self.push(event(hash));
        }
    }

    pub fn note_clear(&self) {
        if self.threshold.get() > 0 {
            self.push(Event::Clear);
        }
    }

    #[cold]
    #[inline(never)]
    fn push(&self, event: Event) {
        self.queue.get().inspect(|queue| queue.push(event));
    }

    /// `None` while there is a consumer already.
    pub fn consumer(&self) -> Option<EventConsumer> {
        let queue = self.queue.get_or_init(|| {
            Arc::new(EventQueue {
                events: ArrayQueue::new(EVENT_QUEUE_CAPACITY),
                dropped: AtomicU64::new(0),
                has_consumer: AtomicBool::new(false),
            })
        });
        // Acquire: pairs with the drop of the last consumer.
        let consumer = (!queue.has_consumer.swap(true, Acquire)).then(|| EventConsumer(Arc::clone(queue)))?;
        // What came too late for the last recording is no part of this one.
        consumer.drain().for_each(drop);
        consumer.take_dropped();
        Some(consumer)
    }

    /// For the holder of the consumer. Zero samples nothing.
    pub fn set_threshold(&self, threshold: u32) {
        self.threshold.set(threshold);
    }
}
