//! The `mfu` command.

use std::io::{self, Write};
use std::process::ExitCode;

use clap::Parser;
use sharded_mfu_cli::{contend, replay};

/// Chooses a cache policy from your own trace, and measures contention on your own machine.
#[derive(Parser)]
#[command(name = "mfu", version)]
enum Command {
    /// Replay a trace through each policy, compare hit ratios, and recommend one
    Replay(replay::Options),
    /// Measure throughput, latency and lock waits as threads share a cache
    Contend(contend::Options),
}

fn main() -> ExitCode {
    let outcome = match Command::parse() {
        Command::Replay(options) => replay::run(options),
        Command::Contend(options) => contend::run(options),
    };
    let Err(error) = outcome else { return ExitCode::SUCCESS };
    // Unlike `eprintln!`, this does not panic if standard error is closed.
    let _ = writeln!(io::stderr(), "error: {error:#}");
    ExitCode::FAILURE
}
