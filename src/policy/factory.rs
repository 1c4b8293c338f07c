//! How a policy's settings become the shards' state. Users cannot name [`OrderFactory`], which seals
//! [`Policy`].

use super::order::Order;
use crate::error::ConfigError;

/// An eviction policy. The trait is sealed; the types in this module implement it.
pub trait Policy: OrderFactory + Clone + Default + std::fmt::Debug + Send + Sync + 'static {}

/// Only this crate can make one, so generic code outside it cannot call [`OrderFactory::orders`].
pub struct Seal;

/// A policy's settings, from which the shards' state is made.
pub trait OrderFactory {
    type Order: Order;

    /// The state of each of `shards` empty shards.
    fn orders(&self, shards: usize, _: Seal) -> Result<Vec<Self::Order>, ConfigError>;

    /// Whether loaders are worth timing.
    fn uses_costs(&self, _: Seal) -> bool {
        false
    }
}

/// Makes the orders of shards that share nothing.
pub fn independent<O>(shards: usize, order: impl FnMut() -> O) -> Result<Vec<O>, ConfigError> {
    Ok(std::iter::repeat_with(order).take(shards).collect())
}
