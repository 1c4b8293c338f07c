//! What a long job on one thread costs another that uses the cache meanwhile.
//!
//! A wait counts as the processor time that the job's thread used during it, so that losing a core does not.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use sharded_mfu::policy::AnyPolicy;
use sharded_mfu::{ManualClock, ShardedCache, ShardedMfu};

use crate::pauses::{Pauses, print_times, print_titles};
use crate::preemption::{ThreadClock, time_kept_waiting};

const LIFETIME: Duration = Duration::from_secs(60);
const POLICIES: [&str; 3] = ["mfu", "adaptive", "lru"];
/// A shorter call is not worth the system calls that a closer look takes.
const NOTABLE: Duration = Duration::from_micros(20);

type Cache = ShardedCache<u64, String, AnyPolicy>;

struct Job {
    name: &'static str,
    prepare: fn(&Cache, &ManualClock),
    run: fn(&Cache),
}

const JOBS: [Job; 5] = [
    Job {
        name: "shrinking to a thousandth",
        prepare: |_, _| {},
        run: |cache| {
            cache.set_max_entries(cache.len() / 1000);
            cache.run_pending_tasks();
        },
    },
    Job { name: "mass expiry", prepare: |_, clock| clock.advance(LIFETIME), run: Cache::run_pending_tasks },
    Job {
        name: "an insert after every entry was renewed",
        prepare: |cache, clock| {
            clock.advance(LIFETIME / 2);
            (0..cache.len() as u64).for_each(|key| _ = cache.read(&key, |_| ()));
            clock.advance(LIFETIME / 2);
        },
        run: |cache| _ = cache.insert(u64::MAX, String::new()),
    },
    Job {
        name: "saving a snapshot",
        prepare: |_, _| {},
        run: |cache| _ = cache.save_snapshot(std::io::sink()).expect("a sink does not fail"),
    },
    Job {
        name: "100 calls of stats",
        prepare: |_, _| {},
        run: |cache| (0..100).for_each(|_| _ = cache.stats()),
    },
];

pub fn report(pauses: &Pauses) {
    print_titles(&format!("longest wait of another thread, {} entries", pauses.entries));
    for job in &JOBS {
        for policy in POLICIES {
            let waits = pauses.repeat(|| {
                let clock = ManualClock::new();
                let settings = ShardedMfu::builder().max_entries(pauses.entries).clock(clock.clone());
                let settings =
                    settings.time_to_idle(LIFETIME).policy(policy.parse::<AnyPolicy>().expect("a policy"));
                let mut cache = settings.build().expect("a valid configuration");
                cache.extend((0..pauses.entries as u64).map(|key| (key, key.to_string())));
                (job.prepare)(&cache, &clock);
                longest_wait(&cache, job.run)
            });
            print_times(&format!("{}, {policy}", job.name), waits);
        }
    }
}

fn longest_wait(cache: &Cache, run: fn(&Cache)) -> Duration {
    let (is_done, (tell, told)) = (AtomicBool::new(false), mpsc::channel());
    let start = std::sync::Barrier::new(2);
    thread::scope(|scope| {
        scope.spawn(|| {
            tell.send(ThreadClock::current()).expect("the bystander listens");
            start.wait();
            run(cache);
            is_done.store(true, Relaxed);
            start.wait();
        });
        let holder = told.recv().expect("the job has begun");
        let sample = || (holder.used(), time_kept_waiting().unwrap_or_default());
        start.wait();
        let (mut longest, mut key) = (Duration::ZERO, 0);
        while !is_done.load(Relaxed) {
            let ((used, kept), began) = (sample(), Instant::now());
            // One needs the gate and the other the mutex.
            cache.contains_key(&key);
            cache.frequency(&key);
            let took = began.elapsed();
            if took > NOTABLE {
                let (used_after, kept_after) = sample();
                longest = longest.max(took.saturating_sub(kept_after - kept).min(used_after - used));
            }
            key += 1;
        }
        start.wait();
        longest
    })
}
