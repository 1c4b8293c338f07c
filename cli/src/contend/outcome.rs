//! A case's figures over its repeats.

use super::caches::Contention;
use super::load::Observations;
use super::plan::Case;
use super::trial::Trial;

/// A percentile of latency, named by how rare a slower operation is.
#[derive(Clone, Copy)]
pub(super) enum Percentile {
    P50 = 2,
    P99 = 100,
    P999 = 1000,
}

pub(super) struct Outcome {
    pub(super) case: Case,
    /// Operations a second in each repeat, in rising order.
    rates: Vec<f64>,
    pub(super) observed: Observations,
    pub(super) contention: Contention,
}

impl Outcome {
    pub(super) fn new(case: Case) -> Self {
        Self { case, rates: Vec::new(), observed: Observations::new(), contention: Contention::default() }
    }

    pub(super) fn add(&mut self, Trial { observed, elapsed, contention }: Trial) {
        self.rates.push(observed.operations() as f64 / elapsed.as_secs_f64());
        self.rates.sort_by(f64::total_cmp);
        self.observed.add(&observed);
        self.contention = self.contention.merge(contention, u64::saturating_add);
    }

    pub(super) fn repeats(&self) -> usize {
        self.rates.len()
    }

    pub(super) fn median_rate(&self) -> f64 {
        crate::measuring::median(self.rates.iter().copied()).expect("every case has run")
    }

    /// The rates of the slowest and the fastest repeat.
    pub(super) fn rate_range(&self) -> (f64, f64) {
        (self.rates[0], self.rates[self.repeats() - 1])
    }

    /// The range as a percentage of the median. One repeat has none.
    pub(super) fn spread_percent(&self) -> Option<f64> {
        let (slowest, fastest) = self.rate_range();
        (self.repeats() > 1).then(|| 100.0 * (fastest - slowest) / self.median_rate())
    }

    pub(super) fn hit_ratio(&self) -> Option<f64> {
        let reads = self.observed.hits + self.observed.misses;
        (reads > 0).then(|| self.observed.hits as f64 / reads as f64)
    }

    /// Nanoseconds, if there are enough samples to have that percentile.
    pub(super) fn latency(&self, percentile: Percentile) -> Option<u64> {
        let (samples, one_in) = (&self.observed.nanoseconds, percentile as u64);
        (samples.len() >= one_in).then(|| samples.value_at_quantile(1.0 - 1.0 / one_in as f64))
    }

    pub(super) fn per_million_operations(&self, count: u64) -> f64 {
        1e6 * count as f64 / self.observed.operations() as f64
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::contend::load::Load;
    use crate::contend::plan::CacheKind;

    #[test]
    fn repeats_give_a_median_a_spread_and_pooled_percentiles() {
        let load =
            Load { threads: 1, skew: 0.0, write_percent: 0.0, value_bytes: 0, on_miss: Default::default() };
        let mut outcome = Outcome::new(Case { kind: CacheKind::Mutex, load });
        for (hits, nanoseconds, samples) in [(700, 10, 100), (100, 20, 95), (500, 200, 4), (300, 250, 1)] {
            let mut observed = Observations { hits, misses: 100, ..Observations::new() };
            observed.nanoseconds.record_n(nanoseconds, samples).unwrap();
            let contention = Contention { lock_waits: 1, ..Contention::default() };
            outcome.add(Trial { observed, elapsed: Duration::from_secs(2), contention });
        }
        assert_eq!((outcome.median_rate(), outcome.rate_range()), (250.0, (100.0, 400.0)));
        assert_eq!((outcome.spread_percent(), outcome.hit_ratio()), (Some(120.0), Some(0.8)));
        assert_eq!(outcome.per_million_operations(outcome.contention.lock_waits), 2000.0);
        let latencies = [Percentile::P50, Percentile::P99, Percentile::P999].map(|at| outcome.latency(at));
        assert_eq!(latencies, [Some(10), Some(200), None]);
    }
}
