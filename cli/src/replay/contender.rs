//! What `--policy` names: a policy of the library, or the offline optimum.

use std::str::FromStr;

use anyhow::{Result, ensure};
use sharded_mfu::policy::AnyPolicy;

use super::capacity::Unit;

const OPTIMUM: &str = "opt";
const EVERY_POLICY: [&str; 9] =
    ["adaptive", "mfu", "mfu-newest", "approx-mfu", "lfu", "lfu:floor", "lru", "mru", "hybrid"];

/// What the policies compete to save.
#[derive(Clone, Copy, PartialEq)]
pub enum Goal {
    Misses,
    Cost,
    /// Misses, in a recording, which also has load times, writes and removals.
    RecordedMisses,
}

#[derive(Clone)]
pub struct Contender {
    /// As the user spelled it.
    pub name: String,
    /// `None` for the optimum.
    policy: Option<AnyPolicy>,
}

impl Contender {
    /// Those asked for, or else all that can run with this unit.
    pub fn asked_or_default(asked: Vec<Self>, unit: Unit, goal: Goal) -> Result<Vec<Self>> {
        let has_optimum = unit == Unit::Entries && goal == Goal::Misses;
        if asked.is_empty() {
            let savings = [
                (unit == Unit::Bytes).then_some("adaptive:misses"),
                (goal != Goal::Misses).then_some("adaptive:load-time"),
            ];
            let names = savings.into_iter().flatten();
            let names = EVERY_POLICY.into_iter().chain(names).chain(has_optimum.then_some(OPTIMUM));
            return names.map(|name| name.parse().map_err(anyhow::Error::msg)).collect();
        }
        ensure!(
            goal != Goal::RecordedMisses || !asked.iter().any(Self::is_optimum),
            "Belady's rule does not cover a recording's writes, removals and lifetimes; leave opt out of --policy"
        );
        ensure!(
            goal == Goal::Misses || !asked.iter().any(Self::is_optimum),
            "Belady's rule is not optimal when costs differ; leave opt out of --policy, or leave out --cost-column"
        );
        ensure!(
            has_optimum || !asked.iter().any(Self::is_optimum),
            "opt needs capacities in entries, as Belady's rule is not optimal when sizes differ; \
             leave opt out of --policy, or give --capacity without a unit"
        );
        Ok(asked)
    }

    pub fn policy(&self) -> Option<&AnyPolicy> {
        self.policy.as_ref()
    }

    pub fn is_optimum(&self) -> bool {
        self.policy.is_none()
    }
}

impl FromStr for Contender {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let name = text.trim();
        let policy = (!name.eq_ignore_ascii_case(OPTIMUM)).then(|| name.parse()).transpose();
        let policy = policy.map_err(|error| format!("{error}. For the offline optimum, use {OPTIMUM}"))?;
        Ok(Self { name: name.into(), policy })
    }
}
