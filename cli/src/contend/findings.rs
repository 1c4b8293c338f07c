//! What a sweep found, in two or three sentences.

use super::load::Load;
use super::options::Task;
use super::outcome::Outcome;
use super::plan::{CacheKind, Case};
use crate::output::counted;

/// It goes by the load with the most threads that have a core each, and among those the most writes.
pub(super) fn findings(outcomes: &[Outcome], cores: usize) -> String {
    let weight = |outcome: &Outcome| {
        let Load { threads, write_percent, .. } = outcome.case.load;
        (threads <= cores, threads, write_percent)
    };
    let heaviest = outcomes.iter().reduce(|most, next| if weight(next) > weight(most) { next } else { most });
    let load = heaviest.expect("a sweep has cases").case.load;
    let find = |kind, load| outcomes.iter().find(|outcome| outcome.case == Case { kind, load });
    let sharded =
        outcomes.iter().filter(|outcome| outcome.case.load == load && outcome.case.kind != CacheKind::Mutex);
    let best = sharded.max_by(|left, right| left.median_rate().total_cmp(&right.median_rate()));
    let (best, mutex) = best.zip(find(CacheKind::Mutex, load)).expect("every load has both kinds of cache");
    let times = |other: &Outcome| best.median_rate() / other.median_rate();

    let mut sentences = vec![format!(
        "With {} and {}% writes, the fastest sharded cache ({}) ran at {:.2} times the speed of a single mutex{}.",
        counted(load.threads as u64, "thread"),
        load.write_percent,
        best.case.kind,
        times(mutex),
        within_noise(best, mutex)
    )];
    let fewest = outcomes
        .iter()
        .map(|outcome| outcome.case.load.threads)
        .min()
        .filter(|&fewest| fewest < load.threads);
    let lighter = fewest.and_then(|threads| {
        let light = Load { threads, ..load };
        find(best.case.kind, light).zip(find(CacheKind::Mutex, light))
    });
    sentences.push(match lighter {
        Some((sharded, light_mutex)) => format!(
            "From {} to {}, its throughput changed by a factor of {:.2}, and the mutex's by {:.2}.",
            counted(sharded.case.load.threads as u64, "thread"),
            load.threads,
            times(sharded),
            mutex.median_rate() / light_mutex.median_rate()
        ),
        None => "To see how that scales, give --threads several counts up to the number of cores.".into(),
    });
    if let CacheKind::Sharded { shards, .. } = best.case.kind {
        let with = |task| find(CacheKind::Sharded { shards, task }, load);
        sentences.extend(with(Task::On).zip(with(Task::Off)).map(|(on, off)| {
            let percent = 100.0 * (on.median_rate() / off.median_rate() - 1.0);
            format!("The maintenance task changed it by {percent:+.0}%{}.", within_noise(on, off))
        }));
    }
    sentences.join(" ")
}

fn within_noise(left: &Outcome, right: &Outcome) -> &'static str {
    let ((left_low, left_high), (right_low, right_high)) = (left.rate_range(), right.rate_range());
    if left_low <= right_high && right_low <= left_high {
        ", which is within the spread of the repeats"
    } else {
        ""
    }
}
