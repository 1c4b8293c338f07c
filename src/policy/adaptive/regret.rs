//! Notices that the traffic has changed, sooner than the evidence can show it.
//!
//! If most misses are of lately evicted keys, while nothing that has been idle for longer is hit, then the cache
//! is holding on to what is dead.

use super::features::BANDS;
use super::saving::Saving;

/// What has been seen loses half its weight in this many turnovers, or with this many observed misses if
/// that takes longer.
const HALF_LIFE: f32 = 0.25;
const FEWEST_MISSES: f32 = 8.0;
/// The age by which this share of the returning keys have come back is how long a live key stays idle.
const RETURNED: f32 = 0.9;
/// Older entries are dead if a whole cache of them would have fewer hits than this for each key that returns.
const OLDER_HITS: f32 = 0.5;
/// Where weights or costs count, keys are evicted in the knowledge that they will return, for entries that are worth more.
const WEIGHED_OLDER_HITS: f32 = 0.002;
/// A smaller share of the entries is not in the way.
const FEWEST_DEAD: f32 = 0.04;
/// After that, entries may be idle for this many bands more with each turnover.
const RECOVERY: f32 = 2.0;

pub struct Regret {
    /// By band, as estimates for the whole cache.
    pub hits: [f32; BANDS],
    pub returns: [f32; BANDS],
    /// The residents that have been sampled.
    pub residents: [f32; BANDS],
    /// Since the last check.
    pub new_misses: f32,
    misses: f32,
    first_dead_band: f32,
}

impl Regret {
    pub const NONE: Self = Self {
        hits: [0.0; BANDS],
        returns: [0.0; BANDS],
        residents: [0.0; BANDS],
        new_misses: 0.0,
        misses: 0.0,
        first_dead_band: BANDS as f32,
    };

    pub fn first_dead_band(&self) -> usize {
        self.first_dead_band as usize
    }

    /// Whether dead entries are in the way. `turnovers` have passed since the last check.
    pub fn check(&mut self, turnovers: f32, stride: f32, saving: Saving) -> bool {
        let older_hits = if saving == Saving::Bytes { OLDER_HITS } else { WEIGHED_OLDER_HITS };
        let (all_returns, mut returns) = (self.returns.iter().sum::<f32>(), 0.0);
        let band = self.returns.iter().position(|&in_band| {
            returns += in_band;
            returns >= RETURNED * all_returns
        });
        self.misses += self.new_misses;
        let are_misses_returns = returns > (self.misses / 2.0).max(2.0 * stride);
        let dead = band
            .filter(|_| are_misses_returns)
            .and_then(|band| self.first_dead_after(band, older_hits * returns));
        let recovered = (self.first_dead_band + RECOVERY * turnovers).min(BANDS as f32);
        self.first_dead_band = dead.map_or(recovered, |band| band as f32);

        let half_lives =
            (turnovers / HALF_LIFE).min(std::mem::take(&mut self.new_misses) / (FEWEST_MISSES * stride));
        let kept = (-half_lives).exp2();
        for amounts in [
            &mut self.hits[..],
            &mut self.returns,
            &mut self.residents,
            std::slice::from_mut(&mut self.misses),
        ] {
            super::forecast::fade(amounts, kept);
        }
        dead.is_some()
    }

    /// A whole cache of live entries would have `fewest_hits`.
    fn first_dead_after(&self, band: usize, fewest_hits: f32) -> Option<usize> {
        let residents = self.residents.iter().sum::<f32>();
        let (mut hits, mut share, mut first) = (0.0, 0.0, None);
        for older in (band + 1..BANDS).rev() {
            (hits, share) = (hits + self.hits[older], share + self.residents[older] / residents);
            first = if share > FEWEST_DEAD && hits < fewest_hits * share { Some(older) } else { first };
        }
        first
    }
}
