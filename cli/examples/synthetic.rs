//! Prints a synthetic fan-out trace, one key a line.
//!
//! Each item is requested when it is made, and then once by each reader after an exponential lag.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::io::{self, BufWriter, ErrorKind, Write};

use clap::Parser;
use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;
use rand_distr::{Distribution, Exp1};

/// Prints a synthetic fan-out trace: each item is made once, read a few times, and never again.
#[derive(Parser)]
struct FanOut {
    /// Items to make
    #[arg(long, default_value_t = 100_000)]
    items: u64,

    /// Readers of each item
    #[arg(long, default_value_t = 3)]
    readers: u32,

    /// The mean number of items made between an item and a read of it
    #[arg(long, default_value_t = 500)]
    lag: u32,

    /// Seed of the lags
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

impl FanOut {
    fn write(&self, mut out: impl Write) -> io::Result<()> {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(self.seed);
        let mut reads = BinaryHeap::new();
        for item in 0..self.items {
            writeln!(out, "{item}")?;
            for _ in 0..self.readers {
                let lag: f64 = Exp1.sample(&mut random);
                reads.push(Reverse((item + (lag * f64::from(self.lag)) as u64, item)));
            }
            while let Some(&Reverse((due, read))) = reads.peek() {
                if due > item && item + 1 < self.items {
                    break;
                }
                writeln!(out, "{read}")?;
                reads.pop();
            }
        }
        out.flush()
    }
}

fn main() -> io::Result<()> {
    match FanOut::parse().write(BufWriter::new(io::stdout().lock())) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        outcome => outcome,
    }
}
