//! An entry of the model.

use std::time::Duration;

use super::op::Value;

#[derive(Clone, Copy, Debug)]
pub struct Entry {
    pub key: u64,
    pub value: Value,
    pub count: u64,
    pub used_at: Duration,
    pub lives_until: Duration,
    pub has_own_lifetime: bool,
}
