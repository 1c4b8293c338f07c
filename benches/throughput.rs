//! Criterion throughput of every cache on every workload: `cargo bench --bench throughput`.

mod common;

use std::cell::LazyCell;
use std::time::Duration;

use clap::ValueEnum;
use criterion::{BenchmarkId, Criterion, SamplingMode, Throughput};

use common::peer::Peer;
use common::report::name;
use common::runner::{self, Limit};
use common::workload::{BATCH, Script, Shape, Workload};

const THREAD_COUNTS: [usize; 3] = [1, 2, 8];
/// Each sample runs on new threads, which need warming even though the cache is warm.
const THREAD_WARM_UP: Duration = Duration::from_millis(5);

fn bench_workload(criterion: &mut Criterion, workload: Workload) {
    let mut group = criterion.benchmark_group(name(workload));
    group.throughput(Throughput::Elements(BATCH as u64)).sampling_mode(SamplingMode::Flat);
    for threads in THREAD_COUNTS {
        // Lazy, so that a benchmark that is filtered out costs nothing.
        let script = LazyCell::new(|| Script::<u64>::new(workload, Shape::Standard, threads));
        for peer in Peer::PLAIN.into_iter().filter(|&peer| workload.suits(peer)) {
            let trial = LazyCell::new(|| script.trial::<u64>(peer));
            group.bench_function(BenchmarkId::new(name(peer), threads), |bencher| {
                let trial = &*trial;
                bencher.iter_custom(|batches| {
                    let phases = [Limit::Time(THREAD_WARM_UP), Limit::Batches(batches)];
                    runner::run(threads, &phases, |turn| trial.run_batch(turn.thread))[1].elapsed
                });
            });
        }
    }
    group.finish();
}

fn main() {
    let mut criterion = Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(500))
        .measurement_time(Duration::from_secs(2))
        .configure_from_args();
    for &workload in Workload::value_variants() {
        bench_workload(&mut criterion, workload);
    }
    criterion.final_summary();
}
