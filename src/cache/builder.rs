//! Collects and checks a cache's settings.

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use super::{DefaultHashBuilder, LocalCache, ShardedCache};
use crate::engine::Engine;
use crate::error::ConfigError;
use crate::policy::{Mfu, Policy};
use crate::sync::cores;

const MAX_SHARDS: usize = 4096;
/// Hits do not contend, so more shards than this help little, and an empty cache stays small.
const MAX_DEFAULT_SHARDS: usize = 64;
const DEFAULT_SHARDS_PER_CORE: usize = 8;
/// A smaller shard has too few entries to choose a good victim from.
const MIN_DEFAULT_SHARD_ENTRIES: usize = 64;

/// The settings of a cache. Options may come in any order; a limit is required.
///
/// ```
/// use sharded_mfu::ShardedMfu;
///
/// let cache = ShardedMfu::builder().max_entries(10_000).shards(4).build()?;
/// cache.insert("answer", 42);
/// # Ok::<(), sharded_mfu::ConfigError>(())
/// ```
#[must_use]
pub struct Builder<K, V, P = Mfu, S = DefaultHashBuilder> {
    settings: Settings<K, V>,
    policy: P,
    hasher: S,
}

/// The options that do not change the builder's type.
struct Settings<K, V> {
    max_entries: Option<usize>,
    shards: Option<usize>,
    entries: PhantomData<fn(&K, &V)>,
}

impl<K, V> Builder<K, V> {
    pub(super) fn new() -> Self {
        Self {
            settings: Settings { max_entries: None, shards: None, entries: PhantomData },
            policy: Mfu::default(),
            hasher: DefaultHashBuilder::default(),
        }
    }
}

impl<K, V, P: Policy, S> Builder<K, V, P, S> {
    /// The most entries that the whole cache holds. No memory is reserved for them in advance.
    pub fn max_entries(mut self, max_entries: usize) -> Self {
        self.settings.max_entries = Some(max_entries);
        self
    }

    /// The number of lock stripes, from 1 to 4096. With 1, eviction is exact across the cache.
    ///
    /// The default is 8 for each core, but no more than 64, nor than one for every 64 entries.
    pub fn shards(mut self, shards: usize) -> Self {
        self.settings.shards = Some(shards);
        self
    }

    /// The hasher for keys.
    pub fn hasher<T>(self, hasher: T) -> Builder<K, V, P, T> {
        Builder { settings: self.settings, policy: self.policy, hasher }
    }

    /// The eviction policy.
    pub fn policy<Q: Policy>(self, policy: Q) -> Builder<K, V, Q, S> {
        Builder { settings: self.settings, policy, hasher: self.hasher }
    }

    /// Builds the concurrent cache.
    ///
    /// # Errors
    /// If the settings make no sense; the error says what to change.
    pub fn build(self) -> Result<ShardedCache<K, V, P, S>, ConfigError> {
        let max_entries = self.settings.max_entries.ok_or(ConfigError::NoLimit)?;
        let shards = self.settings.checked_shards()?.unwrap_or_else(|| default_shards(cores(), max_entries));
        let engine = Engine::new((0..shards).map(|_| self.policy.order()), max_entries);
        Ok(ShardedCache { engine: Arc::new(engine), hasher: self.hasher })
    }

    /// Builds the single-threaded cache, which has no use for [`shards`](Self::shards).
    ///
    /// # Errors
    /// As for [`build`](Self::build).
    pub fn build_local(self) -> Result<LocalCache<K, V, P, S>, ConfigError> {
        let max_entries = self.settings.max_entries.ok_or(ConfigError::NoLimit)?;
        self.settings.checked_shards()?;
        Ok(LocalCache::from_parts(self.policy.order(), max_entries, self.hasher))
    }
}

impl<K, V> Settings<K, V> {
    fn checked_shards(&self) -> Result<Option<usize>, ConfigError> {
        match self.shards {
            Some(0) => Err(ConfigError::NoShards),
            Some(requested) if requested > MAX_SHARDS => {
                Err(ConfigError::TooManyShards { requested, max: MAX_SHARDS })
            }
            shards => Ok(shards),
        }
    }
}

fn default_shards(cores: usize, max_entries: usize) -> usize {
    (cores * DEFAULT_SHARDS_PER_CORE)
        .min(max_entries / MIN_DEFAULT_SHARD_ENTRIES)
        .clamp(1, MAX_DEFAULT_SHARDS)
}

impl<K, V, P: fmt::Debug, S> fmt::Debug for Builder<K, V, P, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder")
            .field("max_entries", &self.settings.max_entries)
            .field("shards", &self.settings.shards)
            .field("policy", &self.policy)
            .finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::default_shards;

    #[test]
    fn default_shards_follow_cores_and_capacity() {
        assert_eq!(default_shards(2, 0), 1);
        assert_eq!(default_shards(2, 256), 4);
        assert_eq!(default_shards(2, usize::MAX), 16);
        assert_eq!(default_shards(128, usize::MAX), 64);
    }
}
