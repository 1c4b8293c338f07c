//! Pools the shards' samples and makes forecasts, since a small shard alone would learn too slowly.
//!
//! A shard reports with its own lock held. The model's mutex is never held while taking another.

use std::mem;
use std::ops::RangeInclusive;
use std::sync::Arc;

use super::features::{CLASSES, Class};
use super::forecast::{Conditions, Evidence, Forecast};
use super::regret::Regret;
use super::sampler::{EVENTS, Event, Sampler, Victim};
use super::saving::Saving;
use super::time::SharedClock;
use crate::policy::course::Course;
#[cfg(feature = "serde")]
use crate::policy::restore::Learning;
use crate::sync::Mutex;

/// Evidence loses half its weight in the time that it takes to insert the cache's length this often.
const HALF_LIFE: f32 = 16.0;
/// A shorter cache counts as this long there, or it would have too little evidence.
const MIN_TURNOVER: usize = 1000;
const FORECASTS_PER_TURNOVER: u64 = 32;
/// The fewest observed moments between forecasts: at first or after a change, and once the traffic is known.
const FORECAST_PERIODS: RangeInclusive<u64> = 32..=512;
/// In between, the period is the inserts since then divided by this.
const FIRST_FORECASTS_PER_DOUBLING: u64 = 16;
/// The stride grows by one with each turnover, kept within these many inserts, up to `MAX_STRIDE`.
const INSERTS_PER_STRIDE: RangeInclusive<u64> = 6144..=16_384;
const MAX_STRIDE: u64 = 16;
/// In observed moments.
const MAX_REPORT_PERIOD: u64 = 32;
/// A victim is idle if its age is at least a shard's length divided by this.
const IDLE: usize = 8;
const MAX_VOTES: u8 = 16;
/// Lower counts have levels of their own.
const LOWEST_FINAL_COUNT: u32 = 5;
const REGRET_CHECKS_PER_TURNOVER: f32 = 8.0;
/// The usual weight is the mean of about this many times the cache's length in inserts.
const WEIGHED_TURNOVERS: f32 = 4.0;

const COURSES: [Course; 3] = [Course::EvictingIdle, Course::EvictingNew, Course::EvictingUsed];

/// A shard at the time of a report.
#[derive(Clone, Copy)]
pub struct ShardState {
    pub inserts: u32,
    pub len: u32,
    pub slots: usize,
    pub ghost_places: usize,
}

pub struct Model {
    pub clock: SharedClock,
    state: Mutex<State>,
}

struct State {
    evidence: Box<Evidence>,
    /// By [`COURSES`].
    victims: [f32; COURSES.len()],
    /// The commonest count of victims beyond the levels, and by how much it leads.
    final_count: u32,
    votes: u8,
    shard_lens: Vec<u32>,
    /// The weight of the latest inserts, and their number.
    arrivals: (f32, f32),
    regret: Regret,
    /// The clock's last reading. The other times are in inserts into the whole cache, and do not wrap.
    clock_read_at: u32,
    inserts: u64,
    forecast_due: u64,
    faded_at: u64,
    regret_checked_at: u64,
    changed_at: Option<u64>,
    forecast: Arc<Forecast>,
}

impl Model {
    pub fn new(shards: usize, saving: Saving) -> Self {
        let evidence = Box::new(Evidence::NONE);
        let state = State {
            forecast: Arc::new(Forecast::new(&evidence, Conditions::new(0, shards, saving))),
            evidence,
            victims: [0.0; COURSES.len()],
            final_count: 0,
            votes: 0,
            shard_lens: vec![0; shards],
            arrivals: (0.0, 0.0),
            regret: Regret::NONE,
            clock_read_at: 0,
            inserts: 0,
            forecast_due: 0,
            faded_at: 0,
            regret_checked_at: 0,
            changed_at: None,
        };
        Self { clock: SharedClock::default(), state: Mutex::new(state) }
    }

    pub fn forecast(&self) -> Arc<Forecast> {
        Arc::clone(&self.state.lock().forecast)
    }

    pub fn course(&self) -> Course {
        let seen = self.state.lock().victims.into_iter().zip(COURSES).filter(|&(victims, _)| victims > 0.0);
        seen.max_by(|a, b| a.0.total_cmp(&b.0)).map_or(Course::Watching, |(_, course)| course)
    }

    /// Takes in a shard's samples, and brings its forecast up to date. It never waits for another
    /// shard's report: the samples are kept for the next try, or given up if there is no room.
    pub fn report(&self, sampler: &mut Sampler, shard_state: ShardState, forecast: &mut Arc<Forecast>) {
        let Some(mut state) = self.state.try_lock() else {
            if sampler.is_full() {
                sampler.take();
            }
            return;
        };
        let (state, stride) = (&mut *state, f32::from(forecast.conditions.stride));
        let weights: [f32; EVENTS] =
            [1, 1, shard_state.slots, shard_state.ghost_places].map(|keys| keys as f32 * stride);
        for sample in sampler.take() {
            let (event, evidence) = (sample.event(), &mut *state.evidence);
            let table = if event <= Event::Return as usize {
                let recent = if event == Event::Hit as usize {
                    &mut state.regret.hits
                } else {
                    &mut state.regret.returns
                };
                recent[sample.band()] += stride;
                &mut evidence.hits
            } else {
                let is_resident = event == Event::WaitInCache as usize && sample.group() % CLASSES != 0;
                state.regret.residents[sample.band()] += f32::from(is_resident);
                &mut evidence.waiting
            };
            table.as_flattened_mut()[sample.group()] += weights[event];
        }
        sampler.reviewed.take().into_iter().for_each(|band| state.regret.residents[usize::from(band)] += 1.0);
        if let Some(victim) = sampler.victim.take() {
            state.note_victim(victim);
        }
        state.shard_lens[usize::from(sampler.shard)] = shard_state.len;
        let inserts = shard_state
            .inserts
            .wrapping_sub(mem::replace(&mut sampler.reported_inserts, shard_state.inserts));
        state.regret.new_misses += inserts as f32;
        state.arrivals =
            (state.arrivals.0 + mem::take(&mut sampler.weight), state.arrivals.1 + inserts as f32);
        sampler.reported_at = self.clock.now();
        let passed =
            sampler.reported_at.wrapping_sub(mem::replace(&mut state.clock_read_at, sampler.reported_at));
        state.inserts += u64::from(passed) * state.shard_lens.len() as u64;
        if state.has_changed() || state.inserts >= state.forecast_due {
            state.forecast_anew();
        }
        if !Arc::ptr_eq(forecast, &state.forecast) {
            *forecast = Arc::clone(&state.forecast);
        }
    }
}

#[cfg(feature = "serde")]
impl Model {
    pub fn learning(&self) -> Learning {
        let State { evidence, inserts, final_count, .. } = &*self.state.lock();
        let [hits, waiting] = [&evidence.hits, &evidence.waiting].map(|table| table.as_flattened().to_vec());
        Learning { inserts: *inserts, final_count: *final_count, hits, waiting }
    }

    /// Adds saved evidence to its own, and forecasts for `len` more entries.
    pub fn adopt(&self, saved: &Evidence, learning: Option<&Learning>, len: usize) {
        let state = &mut *self.state.lock();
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
            (state.faded_at, state.regret_checked_at) = (state.inserts, state.inserts);
            state.final_count = learning.final_count;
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
            _ if count < LOWEST_FINAL_COUNT => {}
            _ if count == self.final_count => self.votes = (self.votes + 1).min(MAX_VOTES),
            0 => self.final_count = count,
            _ => self.votes -= 1,
        }
    }

    /// Whether the traffic has changed in a way that the forecast does not yet allow for.
    fn has_changed(&mut self) -> bool {
        let known = self.forecast.conditions;
        let turnovers = (self.inserts - self.regret_checked_at) as f32 / known.len.max(1) as f32;
        if turnovers < 1.0 / REGRET_CHECKS_PER_TURNOVER {
            return false;
        }
        self.regret_checked_at = self.inserts;
        self.regret.check(turnovers, known.stride.into(), known.saving) && {
            self.changed_at = Some(self.inserts);
            !known.is_changing || known.first_dead_band != self.regret.first_dead_band()
        }
    }

    #[inline(never)]
    fn forecast_anew(&mut self) {
        let len = self.shard_lens.iter().map(|&len| len as usize).sum::<usize>().max(1);
        let settled_for = self.inserts - self.changed_at.unwrap_or(0);
        let inserts_per_stride = (len as u64).clamp(*INSERTS_PER_STRIDE.start(), *INSERTS_PER_STRIDE.end());
        let stride = (settled_for / inserts_per_stride).clamp(1, MAX_STRIDE);
        let shortest = (settled_for / FIRST_FORECASTS_PER_DOUBLING)
            .clamp(*FORECAST_PERIODS.start(), *FORECAST_PERIODS.end());
        let period = (len as u64 / FORECASTS_PER_TURNOVER).max(shortest * stride);
        self.forecast_due = self.inserts + period;
        let (usual_weight, weighed) = (
            (self.arrivals.0 / self.arrivals.1).max(1.0),
            self.arrivals.1.min(WEIGHED_TURNOVERS * len as f32),
        );
        self.arrivals = (usual_weight * weighed, weighed);
        let conditions = Conditions {
            len,
            final_count: self.final_count,
            first_dead_band: self.regret.first_dead_band(),
            is_changing: self.changed_at.is_some() && settled_for < len as u64 / 2,
            usual_weight,
            report_period: (period / self.shard_lens.len() as u64).clamp(1, MAX_REPORT_PERIOD * stride)
                as u32,
            stride: stride as u16,
            ..self.forecast.conditions
        };
        self.forecast = Arc::new(Forecast::new(&self.evidence, conditions));

        let turnovers = (self.inserts - self.faded_at) as f32 / len.max(MIN_TURNOVER) as f32;
        if turnovers >= 1.0 {
            self.faded_at = self.inserts;
            self.evidence.fade((-turnovers / HALF_LIFE).exp2());
        }
        self.victims = self.victims.map(|victims| victims * 0.75);
    }
}
