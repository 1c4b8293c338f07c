//! Least frequently used.

use super::ageing::Ageing;
use super::factory::{OrderFactory, Policy, Seal};
use super::frequency::{FrequencyOrder, Settings};
use super::types::{End, TieBreak};
use crate::error::ConfigError;

/// Evicts the entry with the lowest count, and among equals the least recently used.
///
/// Good where popularity does not change. Without [`Ageing`], keys that were once hot stay for ever.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Lfu(pub(super) Settings);

impl Lfu {
    /// Which of the entries with equal counts goes first.
    #[must_use]
    pub fn tie_break(self, tie_break: TieBreak) -> Self {
        Self(Settings { tie_break, ..self.0 })
    }

    /// Lets counts fade. By default they never do.
    #[must_use]
    pub fn ageing(self, ageing: Ageing) -> Self {
        Self(Settings { ageing: Some(ageing), ..self.0 })
    }
}

impl Policy for Lfu {}

impl OrderFactory for Lfu {
    type Order = FrequencyOrder;

    fn orders(&self, shards: usize, _: Seal) -> Result<Vec<FrequencyOrder>, ConfigError> {
        self.0.orders(End::Lowest, shards)
    }
}
