//! What the results of one policy say about the capacity to choose.

use super::capacity::{Capacity, Unit};
use super::contender::Goal;
use super::results::Results;
use super::score::Score;

/// A smaller difference, in points of hit ratio, is no reason to prefer a policy or to double a cache.
pub const MARGIN: f64 = 1.0;

pub struct Sizing<'a> {
    pub results: &'a Results,
    pub name: &'a str,
    pub scores: &'a [Score],
    pub percents: &'a [f64],
}

impl Sizing<'_> {
    fn tried(&self) -> Vec<Capacity> {
        self.results.capacities.iter().collect()
    }

    /// How many times over the misses would fill the cache at this index.
    fn fills(&self, index: usize) -> f64 {
        let (whole, hits, capacities) = (self.results.whole, self.scores[index], &self.results.capacities);
        let missed = match capacities.unit {
            Unit::Entries => whole.requests.saturating_sub(hits.requests) as f64,
            Unit::Bytes => whole.bytes.saturating_sub(hits.bytes) as f64,
        };
        missed / capacities.amounts[index] as f64
    }

    /// Whether the trace ends before the cache at this index has filled and turned over, though more keys exist.
    fn is_too_short_for(&self, index: usize) -> bool {
        let Results { whole, capacities, recorded, has_unseen_keys, .. } = self.results;
        let requested = if capacities.unit == Unit::Entries { whole.requests.into() } else { whole.bytes };
        // A recording begins with a full cache.
        let needed = if recorded.is_some() { 1.0 } else { 2.0 };
        self.fills(index) < needed && (*has_unseen_keys || requested < capacities.amounts[index].into())
    }

    fn least_with_too_short_a_trace(&self) -> Option<Capacity> {
        let short = self.tried().into_iter().enumerate().filter(|&(index, _)| self.is_too_short_for(index));
        short.map(|(_, capacity)| capacity).min_by_key(|capacity| capacity.amount)
    }

    pub fn warning(&self) -> Option<String> {
        Some(format!(
            "Warning: the trace is too short to fill and turn over a cache of {} or more. Those results mostly show \
             the warm-up, and not what the capacity is worth; replay a longer trace.",
            self.least_with_too_short_a_trace()?.in_words()
        ))
    }

    /// The capacity to build with. It is the smallest if the trace is too short for all.
    pub fn capacity(&self) -> Option<Capacity> {
        let smallest = self.tried().into_iter().min_by_key(|capacity| capacity.amount);
        self.enough().or(self.own_capacity()).or(self.curve().last().map(|point| point.0)).or(smallest)
    }

    fn own_capacity(&self) -> Option<Capacity> {
        self.results.recorded.and_then(Capacity::of).filter(|own| self.tried().contains(own))
    }

    pub fn around_own_capacity(&self) -> Option<String> {
        let own = self.own_capacity()?;
        let at = |amount| Some(self.percents[self.tried().iter().position(|tried| tried.amount == amount)?]);
        let (half, same, twice) = (at(own.amount / 2)?, at(own.amount)?, at(own.amount.saturating_mul(2))?);
        let recorded = self.results.recorded?;
        let reads = recorded.totals.map_or(recorded.sampled, |(all, _)| all);
        Some(format!(
            "The recorded cache, of {}, hit {:.1}%. With {} it would hit {same:.1}%, with half the memory {half:.1}%, \
             and with twice the memory {twice:.1}%.",
            own.in_words(),
            100.0 * reads.hits as f64 / reads.all().max(1.0),
            self.name
        ))
    }

    fn points(&self) -> impl Iterator<Item = (Capacity, f64)> {
        self.tried().into_iter().zip(self.percents.iter().copied())
    }

    /// The chosen policy's curve by rising capacity, as far as the trace is long enough. Where it is known, it ends
    /// with a cache that holds every key.
    fn curve(&self) -> Vec<(Capacity, f64)> {
        let mut curve = Vec::from_iter(self.points());
        curve.sort_by_key(|(capacity, _)| capacity.amount);
        let too_large = self.least_with_too_short_a_trace();
        curve.retain(|(capacity, _)| too_large.is_none_or(|large| capacity.amount < large.amount));
        let Results { goal, distinct_keys, whole, capacities, has_unseen_keys, .. } = self.results;
        if *goal == Goal::Misses
            && !has_unseen_keys
            && capacities.unit == Unit::Entries
            && capacities.amounts.iter().all(|amount| amount < distinct_keys)
        {
            let ceiling = 100.0 * (1.0 - *distinct_keys as f64 / whole.requests as f64);
            // The count is an estimate, so it is rounded up to two digits.
            let amount =
                distinct_keys.next_multiple_of(10_u64.pow(distinct_keys.max(&1).ilog10().saturating_sub(1)));
            curve.push((Capacity { amount, unit: Unit::Entries }, ceiling));
        }
        curve
    }

    /// The least capacity past which no doubling gains a point.
    pub fn enough(&self) -> Option<Capacity> {
        let curve = self.curve();
        let is_enough = |&index: &usize| {
            let capacity = curve[index].0;
            // A gain counts even where the trace is too short to show all of it.
            let later = || {
                self.points().chain(curve.last().copied()).filter(|point| point.0.amount >= capacity.amount)
            };
            let gains_little = |(smaller, percent): (Capacity, f64)| {
                later().filter(|point| point.0.amount > smaller.amount).all(|(larger, then)| {
                    then - percent <= MARGIN * (larger.amount as f64 / smaller.amount as f64).log2().max(1.0)
                })
            };
            let holds_all = capacity.unit == Unit::Entries
                && capacity.amount >= self.results.distinct_keys
                && !self.results.has_unseen_keys;
            holds_all || (index + 1 < curve.len() && later().all(gains_little))
        };
        (0..curve.len()).find(is_enough).map(|index| curve[index].0)
    }

    pub fn on_more_memory(&self, enough: Option<Capacity>) -> Option<String> {
        let curve = self.curve();
        let percent_at = |capacity| curve.iter().find(|point| point.0 == capacity).map(|point| point.1);
        let (largest, most) = *curve.last()?;
        Some(match enough {
            Some(enough) if self.tried().contains(&enough) => format!(
                "Past {}, which give {:.1}%, more memory gains little: under a point for each doubling.",
                enough.in_words(),
                percent_at(enough)?
            ),
            Some(enough) => format!(
                "More memory gains up to about {}, which hold every key and give about {most:.0}%, and nothing past that.",
                enough.in_words()
            ),
            None => format!(
                "More memory may still gain past {}, which give {most:.1}%. To see how far, {}.",
                largest.in_words(),
                if self.warning().is_some() {
                    "replay a longer trace"
                } else {
                    "add larger values to --capacity"
                }
            ),
        })
    }
}
