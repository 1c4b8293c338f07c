//! What a caller that wants a load asks for.

use super::shards::Engine;
use crate::policy::{Order, Traffic};
use crate::shard::{ErrorType, Locked, Takeover, Waiting};
use crate::slots::KeyHash;
use crate::store::Lifetime;

/// Why a caller wants a load.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Need {
    /// Any value will do that has arrived meanwhile.
    Missing,
    /// The caller will judge what has arrived once it leads.
    Stale,
    /// The caller has a value, and waits for nobody.
    Refresh,
}

#[derive(Clone, Copy)]
pub struct Request {
    pub hash: KeyHash,
    pub lifetime: Option<Lifetime>,
    pub error_type: ErrorType,
    pub traffic: Traffic,
    pub waiting: Waiting,
    pub takeover: Takeover,
    pub need: Need,
}

pub(super) struct Miss<'a, K, V, O> {
    pub engine: &'a Engine<K, V, O>,
    pub request: Request,
}

impl<K, V, O> Clone for Miss<'_, K, V, O> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V, O> Copy for Miss<'_, K, V, O> {}

impl<'a, K, V, O: Order> Miss<'a, K, V, O> {
    #[inline]
    pub fn lock(&self) -> Locked<'a, K, V, O> {
        self.engine.shards[self.request.hash.shard].lock()
    }
}
