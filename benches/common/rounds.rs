//! Caches take turns in short slices, so that a drift in the machine's speed falls on all alike.

use std::num::NonZeroUsize;

use clap::Args;

use super::peer::Peer;
use super::report::median;
use super::runner::{self, Counts, Limit, Measurement, Outcome, Turn};

#[derive(Args, Clone)]
pub struct Plan {
    /// Thread counts
    #[arg(long, value_delimiter = ',', default_value = "1,2,8")]
    threads: Vec<NonZeroUsize>,

    /// Times that each cache is built anew, with new hash seeds, and measured
    #[arg(long, default_value = "3")]
    pub builds: NonZeroUsize,

    /// Passed by `cargo bench`
    #[arg(long = "bench", hide = true)]
    _bench: bool,
}

impl Plan {
    /// The same plan with `factor` times as many builds.
    pub fn repeated(&self, factor: NonZeroUsize) -> Self {
        Self { builds: self.builds.saturating_mul(factor), ..self.clone() }
    }

    pub fn thread_counts(&self) -> impl Iterator<Item = usize> {
        self.threads.iter().map(|count| count.get())
    }

    /// Builds every cache, and gives each one slice in each round, all on the same threads. The first
    /// round warms up. `work` finds the round in its turn's `phase`.
    pub fn interleave<P: Copy + Sync, C: Sync, T: Outcome>(
        &self,
        peers: &[P],
        threads: usize,
        rounds: &[Limit],
        build: impl Fn(P) -> C,
        work: impl Fn(&C, Turn) -> T + Sync,
    ) -> Vec<Series<T, P>> {
        let slices: Vec<Limit> = rounds.iter().flat_map(|&limit| peers.iter().map(move |_| limit)).collect();
        let mut all: Vec<_> =
            peers.iter().map(|&peer| Series { peer, warm_ups: Vec::new(), slices: Vec::new() }).collect();
        for first in 0..self.builds.get() {
            let caches: Vec<C> = peers.iter().map(|&peer| build(peer)).collect();
            let owner = |slice: usize| (first + slice) % peers.len();
            let round = |slice: usize| slice / peers.len();
            let measurements = runner::run(threads, &slices, |turn| {
                work(&caches[owner(turn.phase)], Turn { phase: round(turn.phase), ..turn })
            });
            for (slice, measurement) in measurements.into_iter().enumerate() {
                let Series { warm_ups, slices, .. } = &mut all[owner(slice)];
                if round(slice) == 0 { warm_ups } else { slices }.push(measurement);
            }
        }
        all
    }
}

/// One cache's measurements, in the order of the rounds.
pub struct Series<T = Counts, P = Peer> {
    pub peer: P,
    warm_ups: Vec<Measurement<T>>,
    pub slices: Vec<Measurement<T>>,
}

impl<P: PartialEq> Series<Counts, P> {
    pub fn median_mops(&self) -> Option<f64> {
        median(self.slices.iter().map(Measurement::mops))
    }

    /// Over every request, the warm-up included.
    pub fn hit_percent(&self) -> Option<f64> {
        hit_percent_of(self.warm_ups.iter().chain(&self.slices))
    }

    /// Without the warm-up.
    pub fn timed_hit_percent(&self) -> Option<f64> {
        hit_percent_of(&self.slices)
    }

    /// Throughputs are divided within each round, before the median is taken.
    pub fn median_ratio_to(&self, rival: P, all: &[Self]) -> Option<f64> {
        let rival = all.iter().find(|series| series.peer == rival)?;
        median(self.slices.iter().zip(&rival.slices).map(|(own, other)| own.mops() / other.mops()))
    }
}

fn hit_percent_of<'a>(slices: impl IntoIterator<Item = &'a Measurement>) -> Option<f64> {
    let mut total = Counts::default();
    slices.into_iter().for_each(|slice| total += slice.outcome);
    total.hit_percent()
}
