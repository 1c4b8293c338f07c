//! Pools the shards' samples and makes forecasts, since a small shard alone would learn too slowly.
//!
//! A shard reports with its own lock held. The model's mutex is never held while taking another.

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::features::{Class, LEVELS};
use super::forecast::{Evidence, Forecast, SamplingRate};
use super::sampler::{EVENTS, Event, Sampler, Victim};
use super::saving::Saving;
use crate::policy::course::Course;
#[cfg(feature = "serde")]
use crate::policy::restore::Learning;
use crate::sync::Mutex;

/// Evidence loses half its weight in the time that it takes to insert the cache's length this often.
const HALF_LIFE: f32 = 16.0;
/// A shorter cache counts as this long there, or it would have too little evidence.
const MIN_TURNOVER: usize = 1000;
const FORECASTS_PER_TURNOVER: u64 = 10;
/// The fewest observed moments between forecasts: at first, and once the cache has learnt the basics.
const FORECAST_PERIODS: RangeInclusive<u64> = 32..=512;
/// In between, the period is the inserts so far divided by this.
const FIRST_FORECASTS_PER_DOUBLING: u64 = 16;
/// The stride grows by one with each turnover, kept within these many inserts, up to `MAX_STRIDE`.
const INSERTS_PER_STRIDE: RangeInclusive<u64> = 6144..=16_384;
const MAX_STRIDE: u64 = 16;
/// In observed moments.
const MAX_REPORT_PERIOD: u64 = 32;
/// A victim is idle if its age is at least a shard's length divided by this.
const IDLE: usize = 8;
const MAX_VOTES: u8 = 16;

const COURSES: [Course; 3] = [Course::EvictingIdle, Course::EvictingNew, Course::EvictingUsed];

/// A shard at the time of a report.
#[derive(Clone, Copy)]
pub struct ShardState {
    pub now: u32,
    pub len: u32,
    pub slots: usize,
    pub ghost_places: usize,
}

pub struct Model(Mutex<State>);

struct State {
    evidence: Box<Evidence>,
    /// By [`COURSES`].
    victims: [f32; COURSES.len()],
    /// The commonest count of victims beyond the levels, and by how much it leads.
    final_count: u32,
    votes: u8,
    shard_lens: Vec<u32>,
    saving: Saving,
    inserts: u64,
    forecast_due: u64,
    faded_at: u64,
    forecast: Arc<Forecast>,
}

impl Model {
    pub fn new(shards: usize, saving: Saving) -> Self {
        let evidence = Box::new(Evidence::NONE);
        Self(Mutex::new(State {
            forecast: Arc::new(Forecast::new(
                &evidence,
                0,
                shards,
                0,
                SamplingRate { report_period: 1, stride: 1 },
                saving,
            )),
            evidence,
            victims: [0.0; COURSES.len()],
            final_count: 0,
            votes: 0,
            shard_lens: vec![0; shards],
            saving,
            inserts: 0,
            forecast_due: 1,
            faded_at: 0,
        }))
    }

    pub fn forecast(&self) -> Arc<Forecast> {
        Arc::clone(&self.0.lock().forecast)
    }

    pub fn course(&self) -> Course {
        let seen = self.0.lock().victims.into_iter().zip(COURSES).filter(|&(victims, _)| victims > 0.0);
        seen.max_by(|a, b| a.0.total_cmp(&b.0)).map_or(Course::Watching, |(_, course)| course)
    }

    /// Takes in a shard's samples, and brings its forecast up to date. It never waits for another
    /// shard's report: the samples are kept for the next try, or given up if there is no room.
    pub fn report(&self, sampler: &mut Sampler, shard_state: ShardState, forecast: &mut Arc<Forecast>) {
        let Some(mut state) = self.0.try_lock() else {
            if sampler.is_full() {
                sampler.take();
            }
            return;
        };
        let stride = f32::from(forecast.sampling.stride);
        let weights: [f32; EVENTS] =
            [1, shard_state.slots, shard_state.ghost_places, 0].map(|keys| keys as f32 * stride);
        for sample in sampler.take() {
            let (event, group) = (sample.event(), sample.group());
            let evidence = &mut *state.evidence;
            let table = if event == Event::Hit as usize { &mut evidence.hits } else { &mut evidence.waiting };
            table.as_flattened_mut()[group] += weights[event];
        }
        if let Some(victim) = sampler.victim.take() {
            state.note_victim(victim);
        }
        state.shard_lens[usize::from(sampler.shard)] = shard_state.len;
        state.inserts += u64::from(shard_state.now.wrapping_sub(sampler.reported_at));
        sampler.reported_at = shard_state.now;
        if state.inserts >= state.forecast_due {
            state.forecast_anew();
        }
        if !Arc::ptr_eq(forecast, &state.forecast) {
            *forecast = Arc::clone(&state.forecast);
        }
    }
}

#[cfg(feature = "serde")]
impl Model {
    pub fn saving(&self) -> Saving {
        self.0.lock().saving
    }

    pub fn shards(&self) -> usize {
        self.0.lock().shard_lens.len()
    }

    pub fn learning(&self) -> Learning {
        let State { evidence, inserts, final_count, .. } = &*self.0.lock();
        let [hits, waiting] = [&evidence.hits, &evidence.waiting].map(|table| table.as_flattened().to_vec());
        Learning { inserts: *inserts, final_count: *final_count, hits, waiting }
    }

    /// Adds saved evidence to its own, and forecasts for `len` more entries.
    pub fn adopt(&self, saved: &Evidence, learning: Option<&Learning>, len: usize) {
        let state = &mut *self.0.lock();
        for (own, saved) in
            [(&mut state.evidence.hits, &saved.hits), (&mut state.evidence.waiting, &saved.waiting)]
        {
            own.as_flattened_mut()
                .iter_mut()
                .zip(saved.as_flattened())
                .for_each(|(own, saved)| *own += saved);
        }
        if let Some(learning) = learning {
            // Only the sampling rate and the forecast period go by this, and both level off long before.
            state.inserts = state.inserts.max(learning.inserts.min(u32::MAX.into()));
            (state.faded_at, state.final_count) = (state.inserts, learning.final_count);
        }
        let share = len.div_ceil(state.shard_lens.len()).try_into().unwrap_or(u32::MAX);
        state.shard_lens.iter_mut().for_each(|len| *len = len.saturating_add(share));
        state.forecast_anew();
    }
}

impl State {
    fn note_victim(&mut self, Victim { features, count }: Victim) {
        let is_idle = features.age as usize > self.forecast.shard_len / IDLE;
        self.victims[if is_idle { 0 } else { 1 + usize::from(features.class != Class::NEW) }] += 1.0;
        // Boyer and Moore's majority vote.
        match self.votes {
            _ if count <= LEVELS as u32 => {}
            _ if count == self.final_count => self.votes = (self.votes + 1).min(MAX_VOTES),
            0 => self.final_count = count,
            _ => self.votes -= 1,
        }
    }

    #[inline(never)]
    fn forecast_anew(&mut self) {
        let len = self.shard_lens.iter().map(|&len| len as usize).sum::<usize>().max(1);
        let shards = self.shard_lens.len();
        let stride = (self.inserts
            / (len as u64).clamp(*INSERTS_PER_STRIDE.start(), *INSERTS_PER_STRIDE.end()))
        .clamp(1, MAX_STRIDE);
        let shortest = (self.inserts / FIRST_FORECASTS_PER_DOUBLING)
            .clamp(*FORECAST_PERIODS.start(), *FORECAST_PERIODS.end());
        let period = (len as u64 / FORECASTS_PER_TURNOVER).max(shortest * stride);
        self.forecast_due = self.inserts + period;
        let report_period = (period / shards as u64).clamp(1, MAX_REPORT_PERIOD * stride) as u32;
        let sampling = SamplingRate { report_period, stride: stride as u16 };
        self.forecast =
            Arc::new(Forecast::new(&self.evidence, len, shards, self.final_count, sampling, self.saving));

        let turnovers = (self.inserts - self.faded_at) as f32 / len.max(MIN_TURNOVER) as f32;
        if turnovers >= 1.0 {
            self.faded_at = self.inserts;
            self.evidence.fade((-turnovers / HALF_LIFE).exp2());
        }
        self.victims = self.victims.map(|victims| victims * 0.75);
    }
}
