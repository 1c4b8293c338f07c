//! One round: new threads, and perhaps a maintenance task, on one cache.

use std::sync::Barrier;
use std::thread;
use std::time::{Duration, Instant};

use rand::RngExt;
use rand::rngs::StdRng;

use crate::subject::Subject;
use crate::watchdog;
use crate::worker::{Mix, Worker};

const MAINTENANCE_INTERVAL: Duration = Duration::from_millis(1);

/// When it returns, nothing is using the cache.
pub fn run(subject: &Subject, threads: u16, length: Duration, rng: &mut StdRng) {
    let task = rng.random_range(0..3);
    let mut work = || run_workers(subject, threads, length, rng);
    match task {
        0 => work(),
        1 => {
            let _task = subject.cache.start_maintenance_every(MAINTENANCE_INTERVAL).expect("a task");
            work();
        }
        _ => {
            let mut runtime = tokio::runtime::Builder::new_multi_thread();
            let runtime = runtime.worker_threads(1).enable_time().build().expect("a runtime");
            let _context = runtime.enter();
            let _task = subject.cache.spawn_maintenance_every(MAINTENANCE_INTERVAL).expect("a task");
            work();
        }
    }
}

fn run_workers(subject: &Subject, threads: u16, length: Duration, rng: &mut StdRng) {
    let mix = Mix::random(rng);
    let start = &Barrier::new(threads.into());
    thread::scope(|scope| {
        let spawn = |index| {
            let mut worker = Worker::new(subject, mix, rng.random());
            scope.spawn(move || {
                start.wait();
                let end = Instant::now() + length;
                loop {
                    // One thread alone resizes, so that it knows which limits must hold.
                    if index == 0 {
                        watchdog::time(|| worker.perhaps_resize());
                    }
                    worker.work_a_while();
                    if Instant::now() >= end {
                        break;
                    }
                }
            })
        };
        // The scope alone would not wait for their thread-local destructors.
        for worker in (0..threads).map(spawn).collect::<Vec<_>>() {
            worker.join().expect("a worker failed");
        }
    });
}
