//! Hit ratio beside speed on traffic that both hits and misses: `cargo bench --bench mixed -- --help`.

mod case;
#[path = "../common/mod.rs"]
mod common;
mod contender;
mod service;
#[allow(dead_code, reason = "shared with the tests, which use more of it")]
#[path = "../../tests/common/traces.rs"]
mod traces;

use clap::{Parser, ValueEnum};

use case::Case;
use common::report::{figure, name, print_header, print_row};
use common::rounds::Plan;
use contender::Contender;

/// Get, and on a miss insert. Traces are sought in the folders in MFU_TRACES and MFU_REAL_TRACES.
#[derive(Parser)]
#[command(mut_arg("builds", |builds| builds.default_value("2")))]
struct Options {
    /// Cases to run [default: all]
    #[arg(long, value_delimiter = ',', value_enum)]
    cases: Option<Vec<Case>>,

    /// Caches to measure beside ours. Without quick_cache there are no ratios
    #[arg(long, value_delimiter = ',', value_enum, default_value = "quick_cache")]
    peers: Vec<Contender>,

    #[command(flatten)]
    plan: Plan,
}

impl Options {
    fn cases(&self) -> impl Iterator<Item = Case> {
        let chosen = |case: &Case| self.cases.as_ref().is_none_or(|named| named.contains(case));
        Case::value_variants().iter().copied().filter(chosen)
    }

    fn contenders(&self) -> Vec<Contender> {
        let chosen = |peer: &Contender| *peer == Contender::OursAdaptive || self.peers.contains(peer);
        Contender::value_variants().iter().copied().filter(chosen).collect()
    }
}

/// One cache's speed over quick_cache's.
struct Ratio {
    case: Case,
    threads: usize,
    contender: Contender,
    value: f64,
}

fn print_summary(options: &Options, ratios: &[Ratio]) {
    let all_cases = Case::value_variants().iter().filter(|case| case.counts_in_mean()).count();
    print_header(&["cache", "threads", "cases", "geometric mean vs quick_cache", "worst", "worst case"]);
    for contender in options.contenders() {
        for threads in options.plan.thread_counts() {
            let own: Vec<_> = ratios
                .iter()
                .filter(|ratio| ratio.contender == contender && ratio.threads == threads)
                .collect();
            let Some(worst) = own.iter().min_by(|a, b| a.value.total_cmp(&b.value)) else { continue };
            let mean_log = own.iter().map(|ratio| ratio.value.ln()).sum::<f64>() / own.len() as f64;
            print_row(&[
                name(contender),
                threads.to_string(),
                format!("{} of {all_cases}", own.len()),
                figure(Some(mean_log.exp())),
                figure(Some(worst.value)),
                name(worst.case),
            ]);
        }
    }
}

fn print_notes(contenders: &[Contender], skipped: &[String]) {
    println!("\nSpeeds and ratios are medians over slices. Above 1 is faster than quick_cache.");
    println!("The zipf and service cases are synthetic, and count hits once warm. Traces count them all.");
    println!("In the service cases only ours has a time to live. The async one stays out of the mean.");
    if contenders.iter().any(|peer| matches!(peer, Contender::Foyer | Contender::Tinyufo)) {
        println!("foyer and TinyUFO have no blocking loader: they get, then insert, and share no loads.");
    }
    if !skipped.is_empty() {
        // Not a failure, or a plain `cargo bench` would stop here.
        println!("Skipped, as not found in MFU_TRACES or MFU_REAL_TRACES: {}.", skipped.join(", "));
    }
}

fn main() {
    let options = Options::parse();
    let contenders = options.contenders();
    let (mut ratios, mut skipped) = (Vec::new(), Vec::new());

    print_header(&["case", "threads", "cache", "hit %", "Mops/s", "vs quick_cache"]);
    for case in options.cases() {
        let Some(traffic) = case.traffic() else {
            skipped.push(name(case));
            continue;
        };
        for threads in options.plan.thread_counts() {
            let results = traffic.measure(&options.plan, &contenders, threads);
            for series in &results {
                let (contender, ratio) =
                    (series.peer, series.median_ratio_to(Contender::QuickCache, &results));
                print_row(&[
                    name(case),
                    threads.to_string(),
                    name(contender),
                    figure(traffic.hit_percent(series)),
                    figure(series.median_mops()),
                    figure(ratio),
                ]);
                if case.counts_in_mean() && contender != Contender::QuickCache {
                    ratios.extend(ratio.map(|value| Ratio { case, threads, contender, value }));
                }
            }
        }
    }
    if !ratios.is_empty() {
        println!();
        print_summary(&options, &ratios);
    }
    print_notes(&contenders, &skipped);
}
