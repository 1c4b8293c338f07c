//! The policy's side of a snapshot. Ghosts are not saved: they go by hashes, whose seed is new.

use std::num::NonZeroU64;

use super::cost_offset::{Moment, offset_for};
use super::features::{BANDS, CLASSES, Class, Features, band_start};
use super::forecast::{Conditions, Evidence, Forecast};
use super::order::AdaptiveOrder;
use super::saving::Saving;
use crate::policy::restore::{History, Learning, Ranker, Restorable, SavedCache, rank};
use crate::policy::types::{NewEntry, TieBreak};
use crate::slots::Slot;

/// The oldest age that has a band of its own.
const MAX_AGE: u32 = 1 << 30;
/// Enough to reach the top level.
const MAX_REPLAYED_USES: u64 = 24;
/// Far above what a cache can gather, and low enough that sums stay finite.
const MAX_EVIDENCE: f32 = 1e24;

impl Restorable for AdaptiveOrder {
    fn complete_history(&self, slot: Slot, listed: History) -> History {
        let view = self.view();
        let Features { class, age } = view.cells.get(slot).features(self.model.clock.now());
        let cost = view.offsets.and_then(|offsets| offsets.get(slot).cost());
        History { age, class: class.index() as u8, cost, ..listed }
    }

    fn learning(&self) -> Option<Learning> {
        Some(self.model.learning())
    }

    /// By the forecast that the saved cache would have made.
    fn ranker(&self, saved: &SavedCache) -> Ranker {
        let (saving, shards) = (self.view().forecast.conditions.saving, usize::from(saved.shards));
        let conditions = Conditions::new(saved.len.min(MAX_AGE.into()) as usize, shards, saving);
        let forecast = Forecast::new(&evidence_for(saved, shards), conditions);
        Box::new(move |history, weight| {
            let offset = match saving {
                Saving::Bytes => 0,
                Saving::Misses => offset_for(weight, None),
                Saving::LoadTime => offset_for(weight, history.cost),
            };
            let density = forecast.density(features_of(history, shards, &forecast));
            rank(
                u32::from(density.0).saturating_add_signed(offset + i32::from(u16::MAX)),
                TieBreak::Oldest,
                history,
            )
        })
    }

    fn prepare(&self, saved: &SavedCache, len: usize, sample: &[(u64, Option<NonZeroU64>)]) {
        if let Some(offsets) = self.view().offsets {
            sample.iter().for_each(|&(weight, cost)| offsets.note_arrival(weight, cost, Moment::Unobserved));
        }
        self.model.adopt(
            &evidence_for(saved, self.view().forecast.conditions.shards),
            saved.learning.as_ref(),
            len,
        );
    }

    fn restore(&mut self, slot: Slot, new_entry: NewEntry, history: History) {
        let forecast = self.model.forecast();
        let features = features_of(history, self.view().forecast.conditions.shards, &forecast);
        self.insert_with_history(slot, new_entry, (features, history.count), forecast);
    }
}

/// An entry from another policy is taken to have been used at gaps as long as its age.
fn features_of(history: History, shards: usize, forecast: &Forecast) -> Features {
    let age = (history.age / shards as u32).min(MAX_AGE);
    let after_use = |class, _| forecast.class_after_use(Features { class, age });
    let by_count = || (1..history.count.min(MAX_REPLAYED_USES)).fold(Class::NEW, after_use);
    Features { class: Class::from_saved(history.class).unwrap_or_else(by_count), age }
}

/// The saved evidence, as a cache of this many shards would have gathered it. Time
/// runs faster in fewer shards: each band is stretched, and shared among the bands that it then covers.
fn evidence_for(saved: &SavedCache, shards: usize) -> Box<Evidence> {
    let mut evidence = Box::new(Evidence::NONE);
    let Some(Learning { hits, waiting, .. }) = &saved.learning else { return evidence };
    let stretch = f32::from(saved.shards) / shards as f32;
    let span = |band: usize, scale: f32| [band, band + 1].map(|band| band_start(band) as f32 * scale);
    for (saved_table, table, scale) in
        [(hits, &mut evidence.hits, 1.0), (waiting, &mut evidence.waiting, stretch)]
    {
        for (from, saved_row) in saved_table.chunks(CLASSES).take(BANDS).enumerate() {
            let [start, end] = span(from, stretch);
            for (to, row) in table.iter_mut().enumerate() {
                let [low, high] = span(to, 1.0);
                let share = (end.min(high) - start.max(low)).max(0.0) / (end - start);
                let usable = |amount: f32| if amount > 0.0 { amount.min(MAX_EVIDENCE) } else { 0.0 };
                row.iter_mut()
                    .zip(saved_row)
                    .for_each(|(sum, &amount)| *sum += usable(amount) * share * scale);
            }
        }
    }
    evidence
}
