//! Chooses which of a shard's moments are observed, and holds the samples until they are reported.

use super::features::{CLASSES, Features, GROUPS};

const MAX_SAMPLES: usize = 106;

/// What a key was seen to do.
#[derive(Clone, Copy)]
pub enum Event {
    Hit,
    /// It came back after it had been evicted.
    Return,
    /// It waited through the moment, and stands for every slot.
    WaitInCache,
    /// It waited through the moment, and stands for every place among the ghosts.
    WaitAsGhost,
}

/// A power of two, so that telling a sample's event needs no check.
pub const EVENTS: usize = 4;

/// An event and a [`Features::group`].
#[derive(Clone, Copy)]
pub struct Sample(u16);

impl Sample {
    #[inline]
    pub fn event(self) -> usize {
        usize::from(self.0) / GROUPS % EVENTS
    }

    pub fn band(self) -> usize {
        self.group() / CLASSES
    }

    #[inline]
    pub fn group(self) -> usize {
        usize::from(self.0) % GROUPS
    }
}

#[derive(Clone, Copy)]
pub struct Victim {
    pub features: Features,
    pub count: u32,
}

#[repr(C, align(64))]
pub struct Sampler {
    random: u64,
    /// The time of the last report.
    pub reported_at: u32,
    /// The shard's inserts by then, and the weight of those since.
    pub reported_inserts: u32,
    pub weight: f32,
    pub shard: u16,
    len: u16,
    /// The last that was observed since then.
    pub victim: Option<Victim>,
    /// The band of a resident that a review has come across.
    pub reviewed: Option<u8>,
    samples: [Sample; MAX_SAMPLES],
}

impl Sampler {
    pub fn new(shard: u16) -> Self {
        Self {
            random: shard.into(),
            reported_at: 0,
            reported_inserts: 0,
            weight: 0.0,
            shard,
            len: 0,
            victim: None,
            reviewed: None,
            samples: [Sample(0); MAX_SAMPLES],
        }
    }

    /// From Knuth's linear congruential generator.
    #[inline]
    pub fn random(&mut self) -> u32 {
        self.random =
            self.random.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (self.random >> 32) as u32
    }

    /// How many moments to pass over before the next that is observed. The number is random, so that
    /// it cannot fall in step with the traffic.
    #[inline]
    pub fn draw_gap(&mut self, stride: u16) -> u32 {
        scale(self.random(), 2 * usize::from(stride) - 1) as u32
    }

    /// Does nothing if there is no room.
    #[inline(always)]
    pub fn record(&mut self, event: Event, features: Features) {
        if let Some(sample) = self.samples.get_mut(usize::from(self.len)) {
            *sample = Sample((event as usize * GROUPS + features.group()) as u16);
            self.len += 1;
        }
    }

    /// Whether there is too little room for another moment's samples.
    #[inline]
    pub fn is_full(&self) -> bool {
        usize::from(self.len) + 2 * EVENTS > MAX_SAMPLES
    }

    pub fn take(&mut self) -> &[Sample] {
        &self.samples[..std::mem::take(&mut self.len).into()]
    }
}

/// Maps all `u32`s evenly to `0..len`.
#[inline(always)]
pub fn scale(random: u32, len: usize) -> usize {
    (u64::from(random).wrapping_mul(len as u64) >> 32) as usize
}
