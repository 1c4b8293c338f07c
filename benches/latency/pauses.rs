//! The longest single calls. Waits for a core are taken off where the system reports them. Other noise
//! remains, so each run is repeated, and the least of the runs' maxima is shown beside their median.

use std::hint::black_box;
use std::ops::Range;
use std::time::Duration;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use sharded_mfu::policy::{Adaptive, Hybrid};

use crate::common::adapters::{Cache, Ours};
use crate::common::datum::Datum;
use crate::common::driver::Driver;
use crate::common::peer::Peer;
use crate::common::report::{figure, median, name, print_header, print_row};
use crate::common::workload::{Popularity, ZIPF_EXPONENT};
use crate::preemption::longest;
use crate::timing::{timed, timed_request};

const READS_PER_ENTRY: usize = 100;
/// Enough to reach every shard, each of which has a backlog of its own.
const FOLLOWING_INSERTS: u64 = 1000;
const GROWTH_FACTORS: [usize; 2] = [1, 10];
/// With the fill, more than a period of each rule and of the sketch.
const AGEING_REQUESTS_PER_ENTRY: usize = 8;
const PHASE_REQUESTS_PER_ENTRY: usize = 4;
/// The first two do no periodic work, and show what the load and the machine add.
const AGEING_PEERS: [Peer; 7] = [
    Peer::QuickCache,
    Peer::OursLfu,
    Peer::OursLfuHalving,
    Peer::OursLfuWindow,
    Peer::OursLfuDecay,
    Peer::OursLfuFloor,
    Peer::OursApproxMfu,
];

pub struct Pauses {
    pub entries: usize,
    pub repeats: usize,
}

impl Pauses {
    pub fn report_backlog(&self) {
        let (entries, reads) = (self.entries as u64, READS_PER_ENTRY * self.entries);
        print_titles(&format!("evicting insert after {reads} uniform reads of {entries} entries"));
        for peer in [Peer::Ours, Peer::OursTask] {
            let (first, following): (Vec<_>, Vec<_>) = self.repeat(|| {
                let cache = self.filled(peer.build(self.entries));
                let mut rng = StdRng::seed_from_u64(0);
                for _ in 0..reads {
                    black_box(cache.get(&u64::from_id(rng.random_range(0..entries))));
                }
                let first = timed(|| cache.insert(u64::from_id(entries), entries)).1;
                (first, longest_insert(&*cache, entries + 1..entries + 1 + FOLLOWING_INSERTS))
            });
            print_times(&format!("{}, the first", name(peer)), first);
            print_times(&format!("{}, the longest of the next {FOLLOWING_INSERTS}", name(peer)), following);
        }
    }

    pub fn report_growth(&self) {
        print_titles("longest insert while growing");
        for entries in GROWTH_FACTORS.map(|factor| factor * self.entries) {
            for peer in [Peer::Ours, Peer::QuickCache] {
                let times = self.repeat(|| longest_insert(&*peer.build(entries), 0..entries as u64));
                print_times(&format!("{}, to {entries} entries", name(peer)), times);
            }
        }
    }

    pub fn report_ageing(&self) {
        let keys = self.zipf_requests(AGEING_REQUESTS_PER_ENTRY * self.entries);
        print_titles(&format!("longest call in {} Zipf requests, {} entries", keys.len(), self.entries));
        let measure = |cache| longest_call(&*self.filled(cache), &keys);
        for peer in AGEING_PEERS {
            print_times(&name(peer), self.repeat(|| measure(peer.build(self.entries))));
        }
        let hybrid = || Box::new(PartlyScanned(Ours::with_policy(self.entries, Hybrid::default())));
        print_times("ours-hybrid, a quarter of the keys scanned", self.repeat(|| measure(hybrid())));
    }

    pub fn report_adapting(&self) {
        let (entries, length) = (self.entries as u64, PHASE_REQUESTS_PER_ENTRY * self.entries);
        // Each phase has ids of its own, beyond those of the Zipf requests.
        let phase = |first_id: u64, id_at: &dyn Fn(u64) -> u64| -> Vec<u64> {
            (0..length as u64).map(|step| u64::from_id(first_id + id_at(step))).collect()
        };
        let (zipf, lag) = (self.zipf_requests(length), entries / 2);
        let hand_off = phase(10 * entries, &|step| step / 2 + if step % 2 == 0 { lag } else { 0 });
        let looping = phase(20 * entries, &|step| step % (entries + entries / 4));
        let phases = [("Zipf", &zipf), ("hand-off", &hand_off), ("loop", &looping), ("Zipf again", &zipf)];

        let runs: Vec<_> = self.repeat(|| {
            let ours = Ours::with_policy(self.entries, Adaptive::default());
            ours.insert_ids(0..entries);
            phases.map(|(_, keys)| (longest_call(&ours, keys), ours.cache.stats().course))
        });
        print_titles(&format!("longest call under Adaptive, {length} requests a phase, {entries} entries"));
        for (index, (phase, _)) in phases.iter().enumerate() {
            let course = runs[0][index].1.expect("the adaptive policy reports its course");
            let times = runs.iter().map(|run| run[index].0).collect();
            print_times(&format!("{phase}, ending on course {course:?}"), times);
        }
    }

    pub fn repeat<T, C: FromIterator<T>>(&self, run: impl FnMut() -> T) -> C {
        std::iter::repeat_with(run).take(self.repeats).collect()
    }

    fn filled(&self, cache: Box<dyn Driver<u64, u64>>) -> Box<dyn Driver<u64, u64>> {
        cache.insert_ids(0..self.entries as u64);
        cache
    }

    fn zipf_requests(&self, count: usize) -> Vec<u64> {
        Popularity { ids: 4 * self.entries as u64, zipf_exponent: ZIPF_EXPONENT }.draw(count)
    }
}

/// Marks the calls for a quarter of the keys as a scan, so that both halves of the policy work.
struct PartlyScanned(Ours<u64, u64, Hybrid>);

impl PartlyScanned {
    fn is_scanned(key: u64) -> bool {
        key.trailing_zeros() >= 2
    }
}

impl Cache<u64, u64> for PartlyScanned {
    fn get(&self, key: &u64) -> Option<u64> {
        if Self::is_scanned(*key) { self.0.cache.scan().get(key) } else { self.0.get(key) }
    }

    fn insert(&self, key: u64, value: u64) {
        if Self::is_scanned(key) {
            self.0.cache.scan().insert(key, value);
        } else {
            self.0.insert(key, value);
        }
    }

    fn settled_len(&self) -> Option<usize> {
        self.0.settled_len()
    }
}

fn longest_insert(cache: &dyn Driver<u64, u64>, ids: Range<u64>) -> Duration {
    longest(ids.map(|id| timed(|| cache.insert(u64::from_id(id), id)).1))
}

fn longest_call(cache: &dyn Driver<u64, u64>, keys: &[u64]) -> Duration {
    let requests = keys.iter().map(|&key| timed_request(cache, key));
    longest(requests.map(|(get, insert)| get.max(insert.unwrap_or_default())))
}

pub fn print_titles(subject: &str) {
    print_header(&[subject, "least µs", "median µs"]);
}

pub fn print_times(case: &str, times: Vec<Duration>) {
    let micros = || times.iter().map(|time| time.as_secs_f64() * 1e6);
    print_row(&[case.to_owned(), figure(micros().reduce(f64::min)), figure(median(micros()))]);
}
