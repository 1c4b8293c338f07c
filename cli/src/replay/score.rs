//! Requests, bytes and costs, added up.

use std::ops::AddAssign;

use crate::trace::{Access, Action};

/// A number of requests, such as those that hit, and their sizes and known costs together.
#[derive(Clone, Copy, Default)]
pub struct Score {
    pub requests: u64,
    pub bytes: u128,
    pub cost: f64,
}

impl Score {
    pub fn ratio(self, whole: Self) -> f64 {
        self.requests as f64 / whole.requests.max(1) as f64
    }

    pub fn cost_ratio(self, whole: Self) -> f64 {
        if whole.cost > 0.0 { self.cost / whole.cost } else { 0.0 }
    }

    pub fn byte_ratio(self, whole: Self) -> f64 {
        self.bytes as f64 / whole.bytes.max(1) as f64
    }
}

impl AddAssign for Score {
    fn add_assign(&mut self, other: Self) {
        self.requests += other.requests;
        self.bytes += other.bytes;
        self.cost += other.cost;
    }
}

impl<'a> FromIterator<&'a Access> for Score {
    fn from_iter<I: IntoIterator<Item = &'a Access>>(accesses: I) -> Self {
        let mut score = Self::default();
        for access in accesses {
            score.requests += u64::from(access.is_request());
            // The size and cost of a recorded miss come with the value that it loaded.
            if matches!(access.action, Action::GetOrInsert | Action::InsertIfAbsent) {
                score.bytes += u128::from(access.size);
                score.cost += access.cost.unwrap_or_default();
            }
        }
        score
    }
}
