//! Counts the instructions of a request under valgrind, and fails if a case is over its budget.
//!
//! With `--lower`, it writes each gain to `budgets.tsv`. Nothing raises a budget.

mod budgets;
mod cases;
mod traffic;

use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};
use std::{env, fs};

use budgets::Budgets;
use cases::CASES;
use traffic::REQUESTS;

type Result<T> = std::result::Result<T, Box<dyn Error>>;

fn main() -> ExitCode {
    let arguments = Vec::from_iter(env::args().skip(1));
    let outcome = match Vec::from_iter(arguments.iter().map(String::as_str))[..] {
        [] => check().map(drop),
        ["--lower"] => check().and_then(|lowered| Ok(fs::write(budgets_file(), lowered.to_string())?)),
        ["--run", name] => run(name),
        _ => Err("usage: instructions [--lower]".into()),
    };
    outcome.inspect_err(|error| eprintln!("{error}")).map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}

fn budgets_file() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("budgets.tsv")
}

/// Returns the budgets, lowered to what has been counted.
fn check() -> Result<Budgets> {
    if cfg!(debug_assertions) {
        return Err("the budgets are for an optimised build: add --release".into());
    }
    let mut budgets: Budgets = fs::read_to_string(budgets_file())?.parse()?;
    let mut faults = Vec::new();
    println!("{:<14}{:>8}{:>8}", "case", "counted", "budget");
    for (name, _) in CASES {
        let counted = count(name)?;
        println!("{name:<14}{counted:>8.1}{:>8.1}", budgets.of(name)?);
        faults.extend(budgets.judge(name, counted).err());
    }
    if faults.is_empty() { Ok(budgets) } else { Err(faults.join("\n").into()) }
}

/// Leaves the case's profile beside this program, for `callgrind_annotate`.
fn count(name: &str) -> Result<f64> {
    let program = env::current_exe()?;
    let profile = program.with_file_name(format!("{name}.callgrind"));
    let status = Command::new("valgrind")
        .args(["--quiet", "--tool=callgrind", "--toggle-collect=*counted_pass*"])
        .arg(format!("--callgrind-out-file={}", profile.display()))
        .arg(program)
        .args(["--run", name])
        .status()
        .map_err(|error| format!("valgrind did not start: {error}"))?;
    if !status.success() {
        return Err(format!("{name} failed under valgrind: {status}").into());
    }
    let profile = fs::read_to_string(profile)?;
    let total = profile.lines().find_map(|line| line.strip_prefix("summary: ")?.parse::<u64>().ok());
    let total = total.filter(|&total| total > 0).ok_or(format!("valgrind counted nothing of {name}"))?;
    Ok(total as f64 / REQUESTS as f64)
}

fn run(name: &str) -> Result<()> {
    let (_, case) =
        CASES.into_iter().find(|(known, _)| *known == name).ok_or(format!("no case is named {name}"))?;
    case();
    Ok(())
}
