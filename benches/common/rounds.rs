//! Interleaved rounds, so that a noisy moment on the machine falls on every cache alike.

use std::num::NonZeroUsize;

use clap::{Args, ValueEnum};

use super::peer::Peer;
use super::runner::Measurement;

#[derive(Args)]
pub struct Plan {
    /// Caches to measure beside ours
    #[arg(long, value_delimiter = ',', value_enum, default_values_t = Peer::PLAIN)]
    peers: Vec<Peer>,

    /// Also measure ours under every other policy
    #[arg(long)]
    policies: bool,

    /// Thread counts
    #[arg(long, value_delimiter = ',', default_value = "1,2,8")]
    threads: Vec<NonZeroUsize>,

    /// Rounds to take the median of
    #[arg(long, default_value = "5")]
    rounds: NonZeroUsize,

    /// Passed by `cargo bench`
    #[arg(long = "bench", hide = true)]
    _bench: bool,
}

impl Plan {
    /// Ours, then the chosen peers.
    pub fn peers(&self) -> Vec<Peer> {
        let chosen = |peer: &Peer| {
            *peer == Peer::Ours || self.peers.contains(peer) || self.policies && Peer::POLICIES.contains(peer)
        };
        Peer::value_variants().iter().copied().filter(chosen).collect()
    }

    pub fn thread_counts(&self) -> impl Iterator<Item = usize> {
        self.threads.iter().map(|count| count.get())
    }

    /// Measures every peer once a round, starting each round one peer further on.
    pub fn interleave(&self, peers: &[Peer], mut measure: impl FnMut(Peer) -> Measurement) -> Vec<Series> {
        let mut all: Vec<_> = peers.iter().map(|&peer| Series { peer, rounds: Vec::new() }).collect();
        for round in 0..self.rounds.get() {
            for turn in 0..peers.len() {
                let series = &mut all[(round + turn) % peers.len()];
                series.rounds.push(measure(series.peer));
            }
        }
        all
    }
}

/// One cache's measurements, in the order of the rounds.
pub struct Series {
    pub peer: Peer,
    rounds: Vec<Measurement>,
}

impl Series {
    pub fn median_mops(&self) -> Option<f64> {
        median(self.rounds.iter().map(Measurement::mops))
    }

    pub fn median_hit_percent(&self) -> Option<f64> {
        median(self.rounds.iter().filter_map(Measurement::hit_percent))
    }

    /// Throughputs are divided within each round, before the median is taken.
    pub fn median_ratio_to(&self, other: &Self) -> Option<f64> {
        median(self.rounds.iter().zip(&other.rounds).map(|(own, other)| own.mops() / other.mops()))
    }
}

fn median(values: impl Iterator<Item = f64>) -> Option<f64> {
    let mut sorted: Vec<f64> = values.collect();
    sorted.sort_by(f64::total_cmp);
    let last = sorted.len().checked_sub(1)?;
    Some((sorted[last / 2] + sorted[last.div_ceil(2)]) / 2.0)
}
