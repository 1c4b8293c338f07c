//! Pools what the shards see, since a small shard alone would learn too slowly.
//!
//! A shard reports with its own lock held. The teacher's mutex is never held while taking another.

use std::sync::Arc;

use super::Course;
use super::forecast::{Evidence, Forecast, Pace, Record};
use super::mark::{BANDS, CLASSES, Mark, band_of};
use crate::sync::Mutex;

/// Evidence loses half its weight in the time that it takes to insert the cache's length this often.
const HALF_LIFE: f32 = 16.0;
const FORECASTS_PER_TURNOVER: u64 = 10;
/// The fewest inserts between forecasts: at first, and once the cache has learnt the basics.
const FORECAST_PERIODS: std::ops::RangeInclusive<u64> = 32..=512;
/// After this many inserts, only one moment in `MATURE_STRIDE` is observed.
const MATURITY: u64 = 1 << 15;
const MATURE_STRIDE: u32 = 4;
const MAX_REPORT_PERIOD: u64 = 64;
const MAX_SIGHTINGS: usize = 256;
/// A victim is idle if its age is at least a shard's length divided by this.
const IDLE: usize = 8;

const COURSES: [Course; 3] = [Course::EvictingIdle, Course::EvictingNew, Course::EvictingUsed];

#[derive(Clone, Copy)]
struct Sighting {
    class: u8,
    band: u8,
    evidence: Evidence,
}

/// What one shard has seen since its last report.
pub struct Notes {
    shard: usize,
    inserts: u32,
    victims: [u32; COURSES.len()],
    /// How many moments this one stands for; 0 if it goes unobserved.
    weight: u32,
    sightings: Vec<Sighting>,
}

impl Notes {
    pub fn new(shard: usize) -> Self {
        Self { shard, inserts: 0, victims: [0; COURSES.len()], weight: 1, sightings: Vec::new() }
    }

    /// Counts an insert, and returns whether the moment that it begins is one to take notes in.
    #[inline]
    pub fn begin_moment(&mut self, random: u32, forecast: &Forecast) -> bool {
        self.inserts += 1;
        let stride = forecast.pace.stride;
        self.weight = if random & (stride - 1) == 0 { stride } else { 0 };
        self.weight > 0
    }

    /// Returns the key's new mark.
    #[inline]
    pub fn used(&mut self, mark: Mark, uses: u8, now: u32) -> Mark {
        if self.weight > 0 {
            self.note_hits(mark, uses, now);
        }
        mark.used_again(uses, now)
    }

    /// `population` keys like this one have waited for one moment.
    #[inline]
    pub fn waited(&mut self, mark: Mark, now: u32, population: usize) {
        self.note(mark, now, 0.0, population as f32);
    }

    #[inline]
    pub fn evicted(&mut self, mark: Mark, now: u32, forecast: &Forecast) {
        let is_idle = mark.age(now) as usize > forecast.shard_len / IDLE;
        let victims = &mut self.victims[if is_idle { 0 } else { 1 + usize::from(mark.class() > 0) }];
        *victims = victims.saturating_add(1);
    }

    #[inline]
    pub fn are_due(&self, forecast: &Forecast) -> bool {
        self.inserts >= forecast.pace.report_period || self.sightings.len() >= MAX_SIGHTINGS
    }

    #[inline(never)]
    fn note_hits(&mut self, mut mark: Mark, uses: u8, now: u32) {
        for remaining in (1..=uses).rev() {
            if mark.is_saturated() && mark.age(now) == 0 {
                return self.note(mark, now, remaining.into(), 0.0);
            }
            self.note(mark, now, 1.0, 0.0);
            mark = mark.used_again(1, now);
        }
    }

    #[inline]
    fn note(&mut self, mark: Mark, now: u32, hits: f32, waiting: f32) {
        let evidence = Evidence { hits: hits * self.weight as f32, waiting: waiting * self.weight as f32 };
        self.sightings.push(Sighting {
            class: mark.class() as u8,
            band: band_of(mark.age(now)) as u8,
            evidence,
        });
    }
}

pub struct Teacher(Mutex<Lessons>);

struct Lessons {
    record: Box<Record>,
    victims: [f32; COURSES.len()],
    shard_lens: Vec<usize>,
    inserts: u64,
    inserts_at_forecast: u64,
    period: u64,
    forecast: Arc<Forecast>,
}

impl Teacher {
    pub fn new(shards: usize) -> Self {
        let record = Box::new([[Evidence::default(); BANDS]; CLASSES]);
        Self(Mutex::new(Lessons {
            forecast: Arc::new(Forecast::new(&record, 0, shards, Pace { report_period: 1, stride: 1 })),
            record,
            victims: [0.0; COURSES.len()],
            shard_lens: vec![0; shards],
            inserts: 0,
            inserts_at_forecast: 0,
            period: 1,
        }))
    }

    pub fn forecast(&self) -> Arc<Forecast> {
        Arc::clone(&self.0.lock().forecast)
    }

    pub fn course(&self) -> Course {
        let seen = self.0.lock().victims.into_iter().zip(COURSES).filter(|&(victims, _)| victims > 0.0);
        seen.max_by(|a, b| a.0.total_cmp(&b.0)).map_or(Course::Watching, |(_, course)| course)
    }

    /// Takes in a shard's notes, and returns the forecast if it is not the one that the shard has.
    #[inline(never)]
    pub fn learn(&self, notes: &mut Notes, shard_len: usize, known: &Arc<Forecast>) -> Option<Arc<Forecast>> {
        let lessons = &mut *self.0.lock();
        for Sighting { class, band, evidence } in notes.sightings.drain(..) {
            let cell = &mut lessons.record[usize::from(class)][usize::from(band)];
            *cell = cell.plus(evidence);
        }
        for (total, noted) in lessons.victims.iter_mut().zip(std::mem::take(&mut notes.victims)) {
            *total += noted as f32;
        }
        lessons.shard_lens[notes.shard] = shard_len;
        lessons.inserts += u64::from(std::mem::take(&mut notes.inserts));
        if lessons.inserts - lessons.inserts_at_forecast >= lessons.period {
            lessons.forecast_anew();
        }
        (!Arc::ptr_eq(known, &lessons.forecast)).then(|| Arc::clone(&lessons.forecast))
    }
}

impl Lessons {
    fn forecast_anew(&mut self) {
        let (len, shards) = (self.shard_lens.iter().sum::<usize>().max(1), self.shard_lens.len());
        let turnovers = (self.inserts - self.inserts_at_forecast) as f32 / len as f32;
        let shortest = (self.inserts / FORECAST_PERIODS.start())
            .clamp(*FORECAST_PERIODS.start(), *FORECAST_PERIODS.end());
        let stride = if self.inserts > MATURITY { MATURE_STRIDE } else { 1 };
        self.period = (len as u64 / FORECASTS_PER_TURNOVER).max(shortest * u64::from(stride));
        self.inserts_at_forecast = self.inserts;
        let report_period = (self.period / shards as u64).clamp(1, MAX_REPORT_PERIOD) as u32;
        self.forecast = Arc::new(Forecast::new(&self.record, len, shards, Pace { report_period, stride }));

        let kept = (-turnovers / HALF_LIFE).exp2();
        // Flushed to zero, because arithmetic on subnormal numbers is slow.
        let fade = |amount: f32| if amount > f32::EPSILON { amount * kept } else { 0.0 };
        for cell in self.record.as_flattened_mut() {
            *cell = Evidence { hits: fade(cell.hits), waiting: fade(cell.waiting) };
        }
        self.victims = self.victims.map(|victims| victims * 0.75);
    }
}
