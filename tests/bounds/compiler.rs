//! Has Cargo check small programs against the library.
//!
//! A `compile_fail` doctest would be shorter, but on stable Rust it ignores its error code and so
//! passes for any mistake.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::Value;

const LIBRARY: &str = env!("CARGO_MANIFEST_DIR");

#[derive(Debug, PartialEq)]
pub enum Verdict {
    Accepted,
    /// With these error codes.
    Refused(BTreeSet<String>),
}

/// What the compiler made of each program, by name.
pub struct Verdicts {
    pub by_name: BTreeMap<String, Verdict>,
    /// All that Cargo and the compiler said, for when a test fails.
    pub log: String,
}

/// Takes each program's name and source.
pub fn check(package: &str, programs: impl IntoIterator<Item = (String, String)>) -> Verdicts {
    let package = Path::new(env!("CARGO_TARGET_TMPDIR")).join(package);
    write_package(&package, programs);
    let output = Command::new(env!("CARGO"))
        .args(["check", "--bins", "--keep-going", "--offline", "--message-format=json"])
        .args(["--target-dir", "../bounds-target"])
        .current_dir(&package)
        .output()
        .unwrap();
    let log = String::from_utf8_lossy(&output.stderr).into_owned();
    let mut verdicts = Verdicts { by_name: BTreeMap::new(), log };
    for event in serde_json::Deserializer::from_slice(&output.stdout).into_iter() {
        verdicts.note(&event.unwrap());
    }
    verdicts
}

fn write_package(package: &Path, programs: impl IntoIterator<Item = (String, String)>) {
    let sources = package.join("src/bin");
    if sources.exists() {
        fs::remove_dir_all(&sources).unwrap();
    }
    fs::create_dir_all(&sources).unwrap();
    for (name, source) in programs {
        fs::write(sources.join(name).with_extension("rs"), source).unwrap();
    }
    let manifest = format!(
        "[workspace]\n[package]\nname = 'bounds'\nedition = '2024'\n\
         [dependencies]\nsharded-mfu.path = {LIBRARY:?}\n"
    );
    fs::write(package.join("Cargo.toml"), manifest).unwrap();
    // The versions that this test was built with are the ones that are there offline.
    fs::copy(Path::new(LIBRARY).join("Cargo.lock"), package.join("Cargo.lock")).unwrap();
}

impl Verdicts {
    fn note(&mut self, event: &Value) {
        let Some(name) = event["target"]["name"].as_str() else { return };
        let message = &event["message"];
        if event["reason"] == "compiler-artifact" {
            self.by_name.insert(name.to_owned(), Verdict::Accepted);
        } else if message["level"] == "error" {
            self.log += message["rendered"].as_str().unwrap();
            let verdict = self.by_name.entry(name.to_owned()).or_insert(Verdict::Refused(BTreeSet::new()));
            if let Verdict::Refused(codes) = verdict {
                codes.insert(message["code"]["code"].as_str().unwrap_or("no code").to_owned());
            }
        }
    }
}
