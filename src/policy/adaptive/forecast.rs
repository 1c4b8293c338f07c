//! From the evidence to a ranking of entries.
//!
//! A class's *hazard* at an age is its hits there, divided by the time that its keys spent waiting
//! there. An entry's *promise* is the best ratio of expected hits to expected time in the cache, over
//! every length of time that it could be kept: its Gittins index.

use super::mark::{BANDS, CLASSES, band_of, band_start};

// Evidence is mixed with imagined keys. Each band is imagined to hold a few, with many hits, so an
// age that no key has reached looks promising, and a first pass over a loop keeps its early keys.
const IMAGINED_KEYS_PER_ENTRY: f32 = 0.006;
const IMAGINED_HITS_OF_NEW_KEY: f32 = 2.0;
const IMAGINED_HITS_OF_REUSED_KEY: f32 = 4.0;
// A class of reused keys with little evidence is taken to be like all reused keys, only better.
const BORROWED_KEYS: f32 = 8.0;
const BORROWED_KEYS_PER_ENTRY: f32 = 0.1;
const BORROWED_OPTIMISM: f32 = 2.0;
/// Evidence of late hits comes late, and an old entry once evicted cannot be had back at that age.
/// So hazards are raised with age, by up to this share at a shard's length.
const BENEFIT_OF_AGE: f32 = 0.5;

/// Ages below a shard's length divided by this are too brief to tell apart.
const BRIEFEST: usize = 64;
/// An entry unused for this many times a shard's length has no promise.
const HORIZON: usize = 256;
/// The valley is looked for up to this many times a shard's length: few residents pass a later one.
const LATEST_VALLEY: usize = 2;

/// Victims that promise fewer hits than this, while a shard inserts its own length, are as good as
/// each other: finding the worst in another shard would cost more than it saves.
const NEGLIGIBLE_HITS: f32 = 0.25;
const MAX_URGENCY: u16 = 16;

#[derive(Clone, Copy, Default)]
pub struct Evidence {
    pub hits: f32,
    pub waiting: f32,
}

impl Evidence {
    pub fn plus(self, other: Self) -> Self {
        Self { hits: self.hits + other.hits, waiting: self.waiting + other.waiting }
    }

    /// `keys` that each wait out a band `width` long, with this hazard.
    fn imagined(keys: f32, width: f32, hazard: f32) -> Self {
        Self { hits: keys * width * hazard, waiting: keys * width }
    }

    fn hazard(self) -> f32 {
        self.hits / self.waiting
    }
}

pub type Record = [[Evidence; BANDS]; CLASSES];

/// The top half of a positive `f32`, which sorts as the number does.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Promise(pub u16);

impl Promise {
    const DOUBLING: u16 = 1 << 7;

    fn new(hazard: f32) -> Self {
        Self((hazard.to_bits() >> 16) as u16)
    }
}

/// How closely the shards are to watch.
#[derive(Clone, Copy)]
pub struct Pace {
    /// How many inserts a shard makes between two reports.
    pub report_period: u32,
    /// One moment in this many is observed. A power of two.
    pub stride: u32,
}

pub struct Forecast {
    /// The entries in an average shard; at least 1.
    pub shard_len: usize,
    pub pace: Pace,
    negligible: Promise,
    valleys: [u32; CLASSES],
    promises: [[Promise; BANDS]; CLASSES],
}

impl Forecast {
    pub fn new(record: &Record, len: usize, shards: usize, pace: Pace) -> Self {
        let shard_len = len.div_ceil(shards).max(1);
        let band_at = |age: usize| band_of(age.try_into().unwrap_or(u32::MAX));
        let (first, last) = (band_at(shard_len / BRIEFEST), band_at(shard_len.saturating_mul(HORIZON)));
        let seen = |class: usize, band: usize| {
            let bands = &record[class][if band == first { 0 } else { band }..=band];
            bands.iter().copied().fold(Evidence::default(), Evidence::plus)
        };
        let width =
            |band: usize| (band_start(band + 1) - if band == first { 0 } else { band_start(band) }) as f32;
        let imagined_keys = 1.0 + IMAGINED_KEYS_PER_ENTRY * len as f32;
        let borrowed_keys = BORROWED_KEYS + BORROWED_KEYS_PER_ENTRY * len as f32;

        let mut stays = [[Evidence::default(); BANDS]; CLASSES];
        for band in first..=last {
            let width = width(band);
            let imagined = |hits: f32| Evidence::imagined(imagined_keys, width, hits / width);
            let reused = (1..CLASSES)
                .map(|class| seen(class, band))
                .fold(imagined(IMAGINED_HITS_OF_REUSED_KEY), Evidence::plus);
            let borrowed = Evidence::imagined(borrowed_keys, width, reused.hazard() * BORROWED_OPTIMISM);
            let benefit = 1.0 + (band_start(band) as f32 / shard_len as f32).min(1.0) * BENEFIT_OF_AGE;
            for (class, stays) in stays.iter_mut().enumerate() {
                let prior = if class == 0 { imagined(IMAGINED_HITS_OF_NEW_KEY) } else { borrowed };
                stays[band] = stay(seen(class, band).plus(prior).hazard() * benefit, width);
            }
        }

        let mut forecast = Self {
            shard_len,
            pace,
            negligible: Promise::new(NEGLIGIBLE_HITS / shard_len as f32),
            valleys: [0; CLASSES],
            promises: [[Promise(0); BANDS]; CLASSES],
        };
        for (class, stays) in stays.iter().enumerate() {
            let promises = &mut forecast.promises[class];
            rank(&stays[first..=last], &mut promises[first..=last]);
            let briefest = promises[first];
            promises[..first].fill(briefest);
            forecast.valleys[class] = valley(&promises[..=band_at(shard_len.saturating_mul(LATEST_VALLEY))]);
        }
        forecast
    }

    #[inline]
    pub fn promise(&self, class: usize, age: u32) -> Promise {
        self.promises[class][band_of(age)]
    }

    /// Falls by a step each time that the promise doubles.
    #[inline]
    pub fn urgency(&self, promise: Promise) -> u64 {
        let doublings = promise.0.saturating_sub(self.negligible.0) / Promise::DOUBLING;
        (MAX_URGENCY - doublings.min(MAX_URGENCY - 1)).into()
    }

    /// The age at which the class's promise is lowest before it rises again, or else 0.
    #[inline]
    pub fn valley(&self, class: usize) -> u32 {
        self.valleys[class]
    }
}

/// What one key that enters a band can expect of it: its chance of a hit, and its time there.
fn stay(hazard: f32, width: f32) -> Evidence {
    // e^x to the third power of x, which keeps the chance of a hit precise when it is tiny.
    let x = hazard * width;
    let growth = 1.0 + x * (0.5 + x / 6.0);
    let waiting = width * growth / (1.0 + x * growth);
    Evidence { hits: waiting * hazard, waiting }
}

/// From the oldest band down. A band joins the stretches after it for as long as they raise its ratio.
fn rank(stays: &[Evidence], promises: &mut [Promise]) {
    let (mut stretches, mut depth) = ([Evidence::default(); BANDS], 0);
    for (&stay, promise) in stays.iter().zip(promises).rev() {
        let mut stretch = stay;
        while let Some(next) =
            stretches[..depth].last().filter(|next| next.hits * stretch.waiting > stretch.hits * next.waiting)
        {
            let survivors = (1.0 - stretch.hits).max(0.0);
            stretch =
                stretch.plus(Evidence { hits: next.hits * survivors, waiting: next.waiting * survivors });
            depth -= 1;
        }
        stretches[depth] = stretch;
        depth += 1;
        *promise = Promise::new(stretch.hazard());
    }
}

fn valley(promises: &[Promise]) -> u32 {
    let rising = (1..promises.len() - 1).filter(|&band| promises[band] < promises[band + 1]);
    let lowest = std::iter::once(0).chain(rising).min_by_key(|&band| promises[band]).unwrap_or(0);
    band_start(lowest).try_into().unwrap_or(u32::MAX)
}
