//! The traffic of each case, and how it is put to the caches.

use std::num::NonZeroUsize;

use clap::ValueEnum;

use crate::common::report::name;
use crate::common::rounds::{Plan, Series};
use crate::common::runner::Counts;
use crate::common::schedule::{Lengths, Schedule};
use crate::common::workload::{BATCH, Popularity, ZIPF_EXPONENT};
use crate::contender::Contender;
use crate::service::{Call, Request};
use crate::traces;

const ZIPF_CAPACITY: usize = 100_000;
const SERVICE_POPULARITY: Popularity = Popularity { ids: 90_000, zipf_exponent: ZIPF_EXPONENT };
const SERVICE_LENGTHS: Lengths = Lengths { warm_up: 512 * BATCH, slice: 96 * BATCH };
/// A shorter trace has brief and noisy slices, so it is replayed into more caches.
const FEWEST_TRACE_REQUESTS: usize = 500_000;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Case {
    /// Synthetic: Zipf, 100,000 entries, about 98% hits
    #[value(name = "zipf-98")]
    Zipf98,
    /// Synthetic: the same at about 90%
    #[value(name = "zipf-90")]
    Zipf90,
    /// Synthetic: the same at about 70%
    #[value(name = "zipf-70")]
    Zipf70,
    /// Synthetic: the same at about 30%
    #[value(name = "zipf-30")]
    Zipf30,
    /// Database object accesses, 5,000 entries (headissue GmbH, Jens Wilke, CC BY 4.0)
    OrmNight,
    /// Web requests, 2,000 entries (headissue GmbH, Jens Wilke, CC BY 4.0)
    Web07,
    /// Database blocks, 18,688 entries (Megiddo and Modha, "ARC", FAST 2003)
    ArcOltp,
    /// Synthetic: String keys, weighed values, a loader and, for ours, a time to live; about 85% hits
    Service,
    /// Synthetic: the same through the async calls. It stays out of the mean
    ServiceAsync,
}

impl Case {
    pub fn counts_in_mean(self) -> bool {
        self != Self::ServiceAsync
    }

    /// `None` if the case's trace is not to be found.
    pub fn traffic(self) -> Option<Traffic> {
        let trace = |capacity| Some(Traffic::Trace { keys: traces::load_if_present(&name(self))?, capacity });
        // The more hits, the more requests it takes to turn the cache over, and to fill a slice's time.
        let zipf = |ids, zipf_exponent, warm_up_batches, slice_batches| {
            let lengths = Lengths { warm_up: warm_up_batches * BATCH, slice: slice_batches * BATCH };
            Some(Traffic::Zipf { keys: Popularity { ids, zipf_exponent }.draw(lengths.total()), lengths })
        };
        match self {
            Self::Zipf98 => zipf(122_000, ZIPF_EXPONENT, 3072, 384),
            Self::Zipf90 => zipf(300_000, ZIPF_EXPONENT, 2048, 256),
            Self::Zipf70 => zipf(6_000_000, ZIPF_EXPONENT, 2560, 128),
            Self::Zipf30 => zipf(2_500_000, 0.7, 1024, 96),
            Self::OrmNight => trace(5000),
            Self::Web07 => trace(2000),
            Self::ArcOltp => trace(18_688),
            Self::Service => Some(Traffic::service(Call::Blocking)),
            Self::ServiceAsync => Some(Traffic::service(Call::Async)),
        }
    }
}

/// A case's requests, made in advance so that drawing them is not timed.
pub enum Traffic {
    Zipf { keys: Vec<u64>, lengths: Lengths },
    Trace { keys: Vec<u64>, capacity: usize },
    Service { requests: Vec<Request>, call: Call },
}

impl Traffic {
    fn service(call: Call) -> Self {
        let ids = SERVICE_POPULARITY.draw(SERVICE_LENGTHS.total());
        Self::Service { requests: ids.into_iter().map(Request::new).collect(), call }
    }

    pub fn measure(
        &self,
        plan: &Plan,
        peers: &[Contender],
        threads: usize,
    ) -> Vec<Series<Counts, Contender>> {
        let replay = |schedule: Schedule<u64>, plan: &Plan, capacity| {
            schedule.run(
                plan,
                peers,
                threads,
                |peer| peer.for_pairs(capacity),
                |cache, keys| cache.replay(keys),
            )
        };
        match self {
            Self::Zipf { keys, lengths } => replay(Schedule::of_draws(keys, *lengths), plan, ZIPF_CAPACITY),
            Self::Trace { keys, capacity } => {
                let schedule = Schedule::of_trace(keys);
                let repeats =
                    NonZeroUsize::new(FEWEST_TRACE_REQUESTS / keys.len()).unwrap_or(NonZeroUsize::MIN);
                replay(schedule, &plan.repeated(repeats), *capacity)
            }
            Self::Service { requests, call } => {
                let peers: Vec<_> = peers.iter().copied().filter(|&peer| call.suits(peer)).collect();
                let schedule = Schedule::of_draws(requests, SERVICE_LENGTHS);
                schedule.run(
                    plan,
                    &peers,
                    threads,
                    |peer| call.build(peer),
                    |cache, block| cache.serve(block),
                )
            }
        }
    }

    /// A trace counts from an empty cache, as published figures do. The others count once warm.
    pub fn hit_percent(&self, series: &Series<Counts, Contender>) -> Option<f64> {
        match self {
            Self::Trace { .. } => series.hit_percent(),
            Self::Zipf { .. } | Self::Service { .. } => series.timed_hit_percent(),
        }
    }
}
