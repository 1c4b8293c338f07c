//! Our throughput as a ratio to each peer's: `cargo bench --bench ratios -- --help`.

mod common;

use std::num::{NonZeroU64, NonZeroUsize};
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use clap::{Parser, ValueEnum};

use common::datum::Datum;
use common::lineup::Lineup;
use common::peer::Peer;
use common::report::{figure, name, print_header, print_row};
use common::rounds::{Plan, Series};
use common::runner::Limit;
use common::workload::{Script, Shape, Workload};

const SLICE_MS: u64 = 10;
/// With more threads than cores, a slice must span several of the scheduler's own.
const CROWDED_SLICE_MS: u64 = 30;
/// One slice would not get the largest caches past touching their memory for the first time.
const LARGE_WARM_UP: Limit = Limit::Batches(2048);
const SHAPE_PEERS: [Peer; 3] = [Peer::QuickCache, Peer::Scc, Peer::Dashmap];

/// Prints our Mops/s and the median per-slice ratio to each peer. Above 1, we are faster.
#[derive(Parser)]
struct Options {
    /// Workloads to run [default: all, or reads with --shapes]
    #[arg(long, value_delimiter = ',', value_enum)]
    workloads: Option<Vec<Workload>>,

    /// Shapes to run, or all if none is named. The usual peers are then quick_cache, scc and dashmap
    #[arg(long, value_delimiter = ',', value_enum, num_args = 0..)]
    shapes: Option<Vec<Shape>>,

    #[command(flatten)]
    lineup: Lineup,

    #[command(flatten)]
    plan: Plan,

    /// Timed slices for each build of a cache, after one that warms up
    #[arg(long, default_value = "10")]
    rounds: NonZeroUsize,

    /// Milliseconds in a slice [default: 10, or 30 with more threads than cores]
    #[arg(long)]
    slice_ms: Option<NonZeroU64>,
}

impl Options {
    fn shapes(&self) -> &[Shape] {
        match self.shapes.as_deref() {
            None => &[Shape::Standard],
            Some([]) => Shape::value_variants(),
            Some(named) => named,
        }
    }

    fn workloads(&self) -> &[Workload] {
        let usual = if self.shapes.is_some() { &[Workload::Reads] } else { Workload::value_variants() };
        self.workloads.as_deref().unwrap_or(usual)
    }

    fn peers(&self) -> Vec<Peer> {
        self.lineup.peers_or(if self.shapes.is_some() { &SHAPE_PEERS } else { &Peer::PLAIN })
    }

    fn slice(&self, threads: usize) -> Duration {
        let cores = thread::available_parallelism().map_or(1, NonZeroUsize::get);
        let usual = if threads > cores { CROWDED_SLICE_MS } else { SLICE_MS };
        Duration::from_millis(self.slice_ms.map_or(usual, NonZeroU64::get))
    }

    fn measure<K: Datum, V: Datum>(&self, shape: Shape, workload: Workload, threads: usize) -> Vec<Series> {
        let script = Script::<K>::new(workload, shape, threads);
        let mut peers = self.peers();
        peers.retain(|&peer| workload.suits(peer));
        let mut rounds = vec![Limit::Time(self.slice(threads)); 1 + self.rounds.get()];
        if shape == Shape::Large {
            rounds[0] = LARGE_WARM_UP;
        }
        self.plan.interleave(
            &peers,
            threads,
            &rounds,
            |peer| script.trial::<V>(peer),
            |trial, turn| trial.run_batch(turn.thread),
        )
    }
}

fn main() {
    let options = Options::parse();
    let mut rivals = options.peers();
    // Our plain cache is a rival too: it shows what each of our options costs.
    let has_options = rivals.iter().any(|&peer| peer != Peer::Ours && peer.is_ours());
    rivals.retain(|&peer| peer == Peer::Ours && has_options || !peer.is_ours());

    let mut titles = ["shape", "workload", "threads", "cache", "Mops/s"].map(String::from).to_vec();
    titles.extend(rivals.iter().map(|&rival| format!("vs {}", name(rival))));
    print_header(&titles);

    for &shape in options.shapes() {
        for &workload in options.workloads() {
            for threads in options.plan.thread_counts() {
                let results = match shape {
                    Shape::Strings => options.measure::<String, Arc<[u8]>>(shape, workload, threads),
                    _ => options.measure::<u64, u64>(shape, workload, threads),
                };
                for ours in results.iter().filter(|series| series.peer.is_ours()) {
                    let mut row = vec![name(shape), name(workload), threads.to_string(), name(ours.peer)];
                    row.push(figure(ours.median_mops()));
                    row.extend(rivals.iter().map(|&rival| figure(ours.median_ratio_to(rival, &results))));
                    print_row(&row);
                }
            }
        }
    }
}
