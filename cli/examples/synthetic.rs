//! Prints a synthetic trace, one key a line: by default a fan-out, or else a sequence of workloads.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::io::{self, BufWriter, ErrorKind, Write};
use std::num::NonZeroU32;

use clap::{Parser, ValueEnum};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rand_distr::{Distribution, Exp1, StandardNormal, Zipf};

/// Each phase has its own range of keys, this many bits wide. Scans count down from the top of all.
const PHASE_BITS: u32 = 40;

#[derive(Clone, Copy, ValueEnum)]
enum Workload {
    /// Each item is made once, read by each reader after a lag, and never again
    FanOut,
    /// The keys in order, over and over
    Loop,
    /// Steady popularity
    Zipf,
    /// Uniform requests to a window of keys that slides
    Drift,
}

#[derive(Clone, Copy, ValueEnum)]
enum Lags {
    Exponential,
    Uniform,
    LogNormal,
    /// Evenly spaced readers, each always as far behind
    Fixed,
}

/// Prints a synthetic trace.
#[derive(Parser)]
struct Recipe {
    /// The phases, in order; they share no keys
    #[arg(value_enum, default_value = "fan-out")]
    phases: Vec<Workload>,

    /// Items that a fan-out makes
    #[arg(long, default_value_t = 100_000)]
    items: u64,

    /// Readers of each item; 1 is a hand-off
    #[arg(long, default_value_t = 3)]
    readers: u32,

    /// The mean number of items made between an item and a read of it
    #[arg(long, default_value_t = 500)]
    lag: u32,

    /// The distribution of lags
    #[arg(long, value_enum, default_value = "exponential")]
    lags: Lags,

    /// Requests in each phase other than a fan-out
    #[arg(long, default_value_t = 400_000)]
    requests: u64,

    /// Keys in a loop, or in a drifting window
    #[arg(long, default_value = "1000")]
    keys: NonZeroU32,

    /// Requests for each key that a drifting window moves
    #[arg(long, default_value = "10")]
    drift_period: NonZeroU32,

    /// Keys that Zipf draws from
    #[arg(long, default_value = "100000")]
    population: NonZeroU32,

    /// Zipf's exponent
    #[arg(long, default_value_t = 0.9)]
    skew: f64,

    /// Keys in each scan; none of them is ever requested again
    #[arg(long, default_value_t = 0)]
    scan_length: u64,

    /// Ordinary requests between scans
    #[arg(long, default_value = "10000")]
    scan_period: NonZeroU32,

    /// Seed of all random choices
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

impl Recipe {
    fn write(&self, mut out: impl Write) -> io::Result<()> {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(self.seed);
        let zipf = Zipf::new(self.population.get().into(), self.skew).map_err(io::Error::other)?;
        let (keys, drift_period) = (u64::from(self.keys.get()), u64::from(self.drift_period.get()));
        let (mut requests, mut scanned_keys) = (0, (0..=u64::MAX).rev());
        for (phase, workload) in (0u64..).zip(&self.phases) {
            let mut request = |key: u64| {
                writeln!(out, "{}", (phase << PHASE_BITS) + key)?;
                requests += 1;
                if requests % u64::from(self.scan_period.get()) == 0 {
                    for (_, key) in (0..self.scan_length).zip(&mut scanned_keys) {
                        writeln!(out, "{key}")?;
                    }
                }
                Ok(())
            };
            let mut steps = 0..self.requests;
            match workload {
                Workload::FanOut => self.fan_out(&mut random, request),
                Workload::Loop => steps.try_for_each(|step| request(step % keys)),
                Workload::Zipf => steps.try_for_each(|_| request(zipf.sample(&mut random) as u64)),
                Workload::Drift => {
                    steps.try_for_each(|step| request(step / drift_period + random.random_range(0..keys)))
                }
            }?;
        }
        out.flush()
    }

    fn fan_out(
        &self,
        random: &mut Xoshiro256PlusPlus,
        mut request: impl FnMut(u64) -> io::Result<()>,
    ) -> io::Result<()> {
        let mut reads = BinaryHeap::new();
        for item in 0..self.items {
            request(item)?;
            for reader in 0..self.readers {
                let lag = self.relative_lag(reader, random) * f64::from(self.lag);
                reads.push(Reverse((item + lag as u64, item)));
            }
            while let Some(&Reverse((due, read))) = reads.peek() {
                if due > item && item + 1 < self.items {
                    break;
                }
                request(read)?;
                reads.pop();
            }
        }
        Ok(())
    }

    /// Its mean is 1.
    fn relative_lag(&self, reader: u32, random: &mut Xoshiro256PlusPlus) -> f64 {
        match self.lags {
            Lags::Exponential => Exp1.sample(random),
            Lags::Uniform => random.random_range(0.0..2.0),
            Lags::LogNormal => (random.sample::<f64, _>(StandardNormal) - 0.5).exp(),
            Lags::Fixed => 2.0 * (f64::from(reader) + 1.0) / (f64::from(self.readers) + 1.0),
        }
    }
}

fn main() -> io::Result<()> {
    match Recipe::parse().write(BufWriter::new(io::stdout().lock())) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        outcome => outcome,
    }
}
