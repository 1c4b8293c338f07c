//! `mfu contend`: measures the cache under load from many threads.

mod caches;
mod findings;
mod load;
mod options;
mod outcome;
mod plan;
mod plot;
mod report;
mod trial;

use std::io::{self, Write};
use std::time::Instant;

use anyhow::Result;

pub use options::Options;

use crate::output::Progress;
use load::KeySequence;
use outcome::Outcome;
use plan::Plan;

/// Runs the sweep and prints its results.
pub fn run(options: Options) -> Result<()> {
    options.output.check()?;
    let plan = Plan::new(&options)?;
    if cfg!(debug_assertions) {
        // A closed standard error is no reason to stop.
        let _ = writeln!(io::stderr(), "warning: this debug build is slow; measure with a release build");
    }
    let outcomes = sweep(&plan)?;
    options.output.print(&report::table(&plan, &outcomes, options.output.output))?;
    options.output.save_plot(&plot::charts(&plan, &outcomes))
}

/// Each round runs every case once, so a spell of noise widens the spread and favours no case.
fn sweep(plan: &Plan) -> Result<Vec<Outcome>> {
    let start = Instant::now();
    let progress = Progress::new("measuring", Some(plan.cases.len() as u64 * u64::from(plan.repeats)));
    let mut outcomes: Vec<_> = plan.cases.iter().copied().map(Outcome::new).collect();
    for round in 1..=plan.repeats {
        for same_skew in outcomes.chunk_by_mut(|left, right| left.case.load.skew == right.case.load.skew) {
            let keys = KeySequence::new(plan.keys, same_skew[0].case.load.skew, round.into())?;
            for outcome in same_skew {
                outcome.add(trial::run(plan, outcome.case, &keys)?);
                progress.advance(1);
            }
        }
        let end_of_next_round = start.elapsed() / round * (round + 1);
        if plan.time_limit.is_some_and(|limit| end_of_next_round > limit) {
            break;
        }
    }
    Ok(outcomes)
}
