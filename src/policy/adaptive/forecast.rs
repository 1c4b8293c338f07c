//! From the evidence to a ranking of entries.
//!
//! A class's *hazard* at an age is its hits there, divided by the time that its keys spent waiting
//! there. An entry's *hit density* is the best ratio of expected hits to expected time in the cache, over
//! the lengths of time that it could be kept: close to its Gittins index.

use std::array::from_fn;
use std::ops::Range;

use super::features::{BANDS, CLASSES, Class, Features, GAPS, GROUPS, LEVELS, band_of, band_start};
use super::popularity::{GapRow, LONGER_GAPS};
use super::saving::Saving;
use super::time::Pace;

// Evidence is mixed with a prior. Each band is taken to hold a few, with many hits, so an
// age that no key has reached looks promising, and a first pass over a loop keeps its early keys.
const PRIOR_KEYS_PER_ENTRY: f32 = 0.007;
const PRIOR_HITS_OF_NEW_KEY: f32 = 1.4;
const PRIOR_HITS_OF_REUSED_KEY: f32 = 1.8;
// A level with little evidence is taken to be like all reused keys, only better.
const BORROWED_KEYS: f32 = 5.0;
const BORROWED_KEYS_PER_ENTRY: f32 = 0.06;
const BORROWED_OPTIMISM: f32 = 3.5;
/// A class leans this many times as hard on what its level and its gap have shown.
const BORROWED_BY_CLASS: f32 = 3.3;
/// Evidence of late hits comes late, and an old entry once evicted cannot be had back at that age.
/// So hazards are raised with age, by up to this share at one turnover.
const BENEFIT_OF_AGE: f32 = 0.15;

/// A key that has waited this many times the longest gap of its class is overdue, and the longer it waits
/// the less is assumed of it. A new key's gap is taken to be a turnover.
const OVERDUE: f32 = 3.5;
/// Classes cannot tell how popular the most popular keys are, which matters only against a great weight.
/// So those get this many doublings more, for as long as they keep being used.
const POPULARITY_BONUS: u16 = 6 * HitDensity::DOUBLING;

/// Ages below a shard's length divided by this are too brief to tell apart, and for a new key twice that.
const BRIEFEST: usize = 64;
/// An entry unused for this many times a shard's length is dead.
const HORIZON: usize = 256;
/// The age at which the density of new keys is lowest is looked for up to this many times a shard's length.
const LATEST_VALLEY: usize = 2;

/// Victims that expect fewer hits than this, while a shard inserts its own length, are as good as
/// each other: finding the worst in another shard would cost more than it saves.
const NEGLIGIBLE_HITS: f32 = 0.05;
const MAX_URGENCY: u16 = 16;

/// One band of every class. Forecasts work on whole rows, which the compiler turns into vector code.
type Row = [f32; CLASSES];

pub struct Evidence {
    pub hits: [Row; BANDS],
    pub waiting: [Row; BANDS],
}

impl Evidence {
    pub const NONE: Self = Self { hits: [[0.0; CLASSES]; BANDS], waiting: [[0.0; CLASSES]; BANDS] };

    pub fn fade(&mut self, kept: f32) {
        fade(self.hits.as_flattened_mut(), kept);
        fade(self.waiting.as_flattened_mut(), kept);
    }

    /// Each class's hazard in `bands`, taken as one.
    fn hazards(&self, bands: Range<usize>, len: usize, shard_len: usize) -> Row {
        let total = |rows: &[Row]| {
            rows.iter().fold([0.0; CLASSES], |sum, row| from_fn(|class| sum[class] + row[class]))
        };
        let (hits, waiting) = (total(&self.hits[bands.clone()]), total(&self.waiting[bands.clone()]));
        let width = width_of(&bands);
        let prior_keys = 1.0 + PRIOR_KEYS_PER_ENTRY * len as f32;
        let borrowed_keys = BORROWED_KEYS + BORROWED_KEYS_PER_ENTRY * len as f32;
        let with_prior = |hits: f32, waiting: f32, hits_each: f32| {
            (hits + prior_keys * hits_each) / (waiting + prior_keys * width)
        };
        let (gap_hits, gap_waiting) = (sum_by_gap(&hits), sum_by_gap(&waiting));
        let reused = with_prior(gap_hits.iter().sum(), gap_waiting.iter().sum(), PRIOR_HITS_OF_REUSED_KEY);
        let borrowed = borrowed_keys * width;
        let shrink_towards = |hits: f32, waiting: f32, prior: f32, strength: f32| {
            (hits + prior * strength) / (waiting + strength)
        };
        let gap_effects: [f32; GAPS] =
            from_fn(|gap| shrink_towards(gap_hits[gap], gap_waiting[gap], reused, borrowed) / reused);
        let (level_hits, level_waiting) = (sum_by_level(&hits), sum_by_level(&waiting));
        let optimism = reused * BORROWED_OPTIMISM;
        let levels: [f32; LEVELS] =
            from_fn(|level| shrink_towards(level_hits[level], level_waiting[level], optimism, borrowed));
        let age = (band_start(bands.end - 1) as f32 / shard_len as f32).max(f32::EPSILON);
        let overdue_factors: [f32; GAPS] =
            from_fn(|gap| LONGER_GAPS.get(gap).map_or(1.0, |longest| (OVERDUE * longest / age).min(1.0)));
        let mut hazards: Row = from_fn(|class| {
            let prior = levels[class / GAPS] * gap_effects[class % GAPS] * overdue_factors[class % GAPS];
            shrink_towards(hits[class], waiting[class], prior, borrowed * BORROWED_BY_CLASS)
        });
        let (new, last) = (Class::NEW.index(), Class::FINAL_COUNT.index());
        hazards[new] = with_prior(hits[new], waiting[new], PRIOR_HITS_OF_NEW_KEY * (OVERDUE / age).min(1.0));
        hazards[last] = shrink_towards(hits[last], waiting[last], levels[LEVELS - 1], borrowed);
        hazards.map(|hazard| hazard * (1.0 + age.min(1.0) * BENEFIT_OF_AGE))
    }
}

pub fn fade(amounts: &mut [f32], kept: f32) {
    // Flushed to zero, because arithmetic on subnormal numbers is slow.
    amounts.iter_mut().for_each(|amount| *amount = if *amount > f32::EPSILON { *amount * kept } else { 0.0 });
}

fn width_of(bands: &Range<usize>) -> f32 {
    (band_start(bands.end) - band_start(bands.start)) as f32
}

/// Over the levels of reused keys.
fn sum_by_gap(row: &Row) -> [f32; GAPS] {
    row.chunks_exact(GAPS).skip(1).fold([0.0; GAPS], |sum, level| from_fn(|gap| sum[gap] + level[gap]))
}

fn sum_by_level(row: &Row) -> [f32; LEVELS] {
    from_fn(|level| row[level * GAPS..][..GAPS].iter().sum())
}

/// For each class, what one key can expect of the best stretch of bands that begins at one.
#[derive(Default)]
struct Stretches {
    chance_of_hit: Row,
    time: Row,
}

impl Stretches {
    /// Goes back by one band, which joins the stretch after it if that raises its ratio.
    fn step_back(&mut self, hazards: &Row, width: f32) {
        for ((&hazard, chance_of_hit), time) in
            hazards.iter().zip(&mut self.chance_of_hit).zip(&mut self.time)
        {
            // e^x to the third power of x, which keeps the chance of a hit precise when it is tiny.
            let x = hazard * width;
            let growth = 1.0 + x * (0.5 + x * (1.0 / 6.0));
            let survivors = 1.0 / (1.0 + x * growth);
            let own_time = width * growth * survivors;
            let joined = if *chance_of_hit > hazard * *time { survivors } else { 0.0 };
            *chance_of_hit = own_time * hazard + joined * *chance_of_hit;
            *time = own_time + joined * *time;
        }
    }
}

/// The top half of a positive `f32`, which sorts as the number does and is close to its logarithm.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct HitDensity(pub u16);

impl HitDensity {
    /// Of a slot without an entry. It is above all others.
    pub const VACANT: Self = Self(0x7F00);
    pub const DOUBLING: u16 = 1 << 7;
    /// No live entry is this low, whatever its offset, and no dead one is higher.
    pub const DEAD: Self = Self(8 * Self::DOUBLING);

    /// Vacant cells have no offset, and no other's reaches `VACANT`.
    #[inline(always)]
    pub fn shifted(self, offset: i16) -> Self {
        Self(self.0.saturating_add_signed(offset))
    }

    fn new(hazard: f32) -> Self {
        Self(((hazard.to_bits() >> 16) as u16).min(Self::VACANT.0 - 1))
    }
}

/// What a forecast goes by, besides the evidence.
#[derive(Clone, Copy)]
pub struct Conditions {
    pub len: usize,
    pub shards: usize,
    pub saving: Saving,
    /// The count of [`Class::FINAL_COUNT`], or 0.
    pub final_count: u32,
    /// From here on, entries are taken to be dead.
    pub first_dead_band: usize,
    /// Whether such entries have lately been in the way.
    pub is_changing: bool,
    /// Zero until a weight has been seen.
    pub usual_weight: f32,
    /// The time between two reports of a shard.
    pub report_period: u32,
    /// One moment in this many is observed.
    pub stride: u16,
}

impl Conditions {
    pub fn new(len: usize, shards: usize, saving: Saving) -> Self {
        Self {
            len,
            shards,
            saving,
            final_count: 0,
            first_dead_band: BANDS,
            is_changing: false,
            usual_weight: 0.0,
            report_period: 0,
            stride: 1,
        }
    }
}

#[repr(C, align(64))]
pub struct Forecast {
    /// By [`Features::group`].
    densities: [u16; GROUPS],
    after_use: [HitDensity; 256],
    /// The gap that a use in each band ends.
    gaps: [GapRow; BANDS],
    pub conditions: Conditions,
    pub pace: Pace,
    /// The entries in an average shard; at least 1.
    pub shard_len: usize,
    /// The age from which a new key that has not been used again has a higher density than before.
    pub new_key_window: u32,
    negligible: HitDensity,
}

impl Forecast {
    pub fn new(evidence: &Evidence, conditions: Conditions) -> Self {
        let Conditions { len, shards, saving, first_dead_band, .. } = conditions;
        let shard_len = len.div_ceil(shards).max(1);
        let (first, last) = (band_of(shard_len / BRIEFEST), band_of(shard_len.saturating_mul(HORIZON)));
        let (mut densities, mut stretches) = ([HitDensity(0); GROUPS], Stretches::default());
        let last_brief_of_new = band_of(2 * shard_len / BRIEFEST);
        let brief_hazard_of_new =
            evidence.hazards(0..last_brief_of_new + 1, len, shard_len)[Class::NEW.index()];
        for band in (first..=last).rev() {
            let bands = if band == first { 0 } else { band }..band + 1;
            let mut hazards = evidence.hazards(bands.clone(), len, shard_len);
            if band <= last_brief_of_new {
                hazards[Class::NEW.index()] = brief_hazard_of_new;
            }
            stretches.step_back(&hazards, width_of(&bands));
            let row: [HitDensity; CLASSES] =
                from_fn(|class| HitDensity::new(stretches.chance_of_hit[class] / stretches.time[class]));
            densities[band * CLASSES..][..CLASSES].copy_from_slice(&row);
        }
        for band in 0..first {
            densities.copy_within(first * CLASSES..(first + 1) * CLASSES, band * CLASSES);
        }
        let gaps: [GapRow; BANDS] = from_fn(|band| GapRow::new(band, shard_len));
        if saving != Saving::Bytes {
            for band in (0..BANDS).take_while(|&band| gaps[band].is_shortest()) {
                densities[(band + 1) * CLASSES - GAPS].0 += POPULARITY_BONUS;
            }
        }
        for (band, row) in densities.chunks_mut(CLASSES).enumerate().skip(first_dead_band.min(last + 1)) {
            row.fill(HitDensity((BANDS - band) as u16));
        }
        densities.iter_mut().step_by(CLASSES).for_each(|density| *density = HitDensity::VACANT);
        let young = (0..=band_of(shard_len * LATEST_VALLEY)).rev();
        let valley = young.min_by_key(|band| densities[band * CLASSES + Class::NEW.index()]).unwrap_or(0);
        let pace = Pace::new(shard_len, shards, conditions.usual_weight);
        Self {
            densities: densities.map(|density| density.0),
            after_use: from_fn(|class| densities[class % CLASSES]),
            gaps,
            conditions,
            pace: if conditions.is_changing { pace.urgent() } else { pace },
            shard_len,
            new_key_window: band_start(valley + 1) as u32,
            negligible: HitDensity::new(NEGLIGIBLE_HITS / shard_len as f32),
        }
    }

    #[inline(always)]
    pub fn density(&self, features: Features) -> HitDensity {
        HitDensity(self.densities[features.group()])
    }

    #[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
    #[inline(always)]
    pub fn densities(&self) -> &[u16; GROUPS] {
        &self.densities
    }

    #[inline(always)]
    pub fn class_after_use(&self, features: Features) -> Class {
        self.gaps[features.band()].class_after(features.class)
    }

    /// Like [`density`](Self::density) at age 0, for the hit path.
    #[inline(always)]
    pub fn density_after_use(&self, class: Class) -> HitDensity {
        self.after_use[usize::from(class.0)]
    }

    /// Falls by a step each time that the density doubles.
    #[inline(always)]
    pub fn urgency(&self, density: HitDensity) -> u8 {
        let doublings = density.0.saturating_sub(self.negligible.0) / HitDensity::DOUBLING;
        (MAX_URGENCY - doublings.min(MAX_URGENCY - 1)) as u8
    }
}
