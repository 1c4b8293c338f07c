//! The committed budgets: on each line a case, a tab, and its instructions for each request.

use std::fmt;
use std::str::FromStr;

/// The share by which a count may exceed its budget.
const TOLERANCE: f64 = 0.02;

pub struct Budgets(Vec<(String, f64)>);

impl Budgets {
    pub fn of(&mut self, name: &str) -> Result<&mut f64, String> {
        let found = self.0.iter_mut().find(|(known, _)| known == name);
        found.map(|(_, budget)| budget).ok_or(format!("budgets.tsv has no line for {name}"))
    }

    /// A count below its budget becomes the budget.
    pub fn judge(&mut self, name: &str, counted: f64) -> Result<(), String> {
        let budget = self.of(name)?;
        if counted > *budget * (1.0 + TOLERANCE) {
            return Err(format!("{name} takes {counted:.1} instructions, and its budget is {budget:.1}"));
        }
        *budget = budget.min(counted);
        Ok(())
    }
}

impl FromStr for Budgets {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parse = |line: &str| {
            let (name, budget) = line.split_once('\t')?;
            Some((name.to_owned(), budget.parse().ok().filter(|budget: &f64| budget.is_finite())?))
        };
        let lines =
            text.lines().map(|line| parse(line).ok_or(format!("budgets.tsv has a bad line: {line:?}")));
        lines.collect::<Result<_, _>>().map(Self)
    }
}

impl fmt::Display for Budgets {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|(name, budget)| writeln!(f, "{name}\t{budget:.1}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_budget_is_enforced_and_only_ever_lowered() {
        let mut budgets: Budgets = "hit\t100\nmiss\t200\n".parse().unwrap();
        assert_eq!(budgets.judge("hit", 101.9), Ok(()));
        assert!(budgets.judge("hit", 102.1).unwrap_err().contains("hit takes 102.1"));
        assert!(budgets.judge("unknown", 1.0).is_err());
        assert_eq!(budgets.judge("miss", 150.0), Ok(()));
        assert_eq!(budgets.to_string(), "hit\t100.0\nmiss\t150.0\n");
        assert!("hit\tNaN".parse::<Budgets>().is_err());
    }
}
