//! A loading call that has not hit, from there until it has its result.

use std::num::NonZeroUsize;
use std::pin::Pin;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use super::outcome::{Loaded, Outcome};
use crate::engine::{Claim, Role};
use crate::policy::Order;
use crate::shard::SharedError;
use crate::store::after_dropping;

/// Judges the values that a call finds.
pub trait Staleness<V> {
    const MAY_BE_STALE: bool;

    fn is_stale(&mut self, value: &V) -> bool;
}

pub struct NeverStale;

impl<V> Staleness<V> for NeverStale {
    const MAY_BE_STALE: bool = false;

    #[inline]
    fn is_stale(&mut self, _: &V) -> bool {
        false
    }
}

pub struct StaleIf<F>(pub F);

impl<V, F: FnMut(&V) -> bool> Staleness<V> for StaleIf<F> {
    const MAY_BE_STALE: bool = true;

    #[inline]
    fn is_stale(&mut self, value: &V) -> bool {
        self.0(value)
    }
}

pub struct Attempt<'a, K, V, O: Order, C> {
    pub role: Role<'a, K, V, O>,
    /// The value that is being refreshed.
    pub old: Option<V>,
    pub staleness: C,
}

/// An attempt that waits for nobody any more.
pub enum Settled<'a, K, V, O: Order> {
    Served(V),
    Failed(SharedError),
    Lead(OwnLoad<'a, K, V, O>),
}

impl<'a, K: Eq, V: Clone, O: Order, C: Staleness<V>> Attempt<'a, K, V, O, C> {
    #[inline(always)]
    pub fn wait(self, patience: impl Fn() -> Option<Duration>) -> Settled<'a, K, V, O> {
        match self {
            Self { role: Role::Lead(leader), old, .. } if !C::MAY_BE_STALE => {
                Settled::Lead(OwnLoad { leader, old })
            }
            _ => self.wait_and_settle(patience),
        }
    }

    #[inline(never)]
    fn wait_and_settle(mut self, patience: impl Fn() -> Option<Duration>) -> Settled<'a, K, V, O> {
        while let Role::Wait(follower) = self.role {
            self.role = follower.wait(patience());
        }
        self.settle()
    }

    /// Gives the attempt back while it must wait.
    pub fn poll(mut self, waker: &Waker) -> Result<Settled<'a, K, V, O>, Self> {
        while let Role::Wait(follower) = self.role {
            match follower.poll(waker) {
                Ok(role) => self.role = role,
                Err(follower) => return Err(Self { role: Role::Wait(follower), ..self }),
            }
        }
        Ok(self.settle())
    }

    #[inline]
    fn settle(self) -> Settled<'a, K, V, O> {
        let Self { role, old, mut staleness } = self;
        let settled = match role {
            Role::Served(value) => Settled::Served(value),
            Role::Failed(error) => Settled::Failed(error),
            Role::AlreadyRefreshing => {
                Settled::Served(old.expect("only a refresh leaves the load to another"))
            }
            Role::Wait(_) => unreachable!("the wait is over"),
            Role::Lead(leader) => {
                // Another may have reloaded the key since the first look.
                let present = (C::MAY_BE_STALE && old.is_none()).then(|| leader.present()).flatten();
                match present.filter(|value| !staleness.is_stale(value)) {
                    Some(value) => Settled::Served(after_dropping(leader, value)),
                    None => Settled::Lead(OwnLoad { leader, old }),
                }
            }
        };
        after_dropping(staleness, settled)
    }
}

pub struct OwnLoad<'a, K, V, O: Order> {
    pub leader: Claim<'a, K, V, O>,
    pub old: Option<V>,
}

impl<K: Eq, V: Clone, O: Order> OwnLoad<'_, K, V, O> {
    #[inline]
    pub fn poll_loader<F: Future>(
        &mut self,
        loader: Pin<&mut F>,
        context: &mut Context<'_>,
    ) -> Poll<F::Output> {
        self.leader.resume(NonZeroUsize::MIN);
        let polled = loader.poll(context);
        if polled.is_pending() {
            self.leader.owner().suspend();
        }
        polled
    }

    /// A refresh that has failed gives the old value.
    #[inline]
    pub fn conclude<T, W: Outcome<V, T>>(self, output: T) -> Result<Loaded<V>, W::Error> {
        let Self { leader, old } = self;
        match W::split(output) {
            Ok(value) => {
                let mut cleanup = leader.cleanup();
                match leader.finish(&value, &mut cleanup) {
                    Some(present) => Ok(Loaded::found(after_dropping((cleanup, old, value), present))),
                    None => {
                        drop((cleanup, old));
                        Ok(Loaded::fresh(value))
                    }
                }
            }
            Err(error) => {
                leader.fail(W::share(&error));
                match old {
                    Some(old) => Ok(Loaded::found(after_dropping(error, old))),
                    None => Err(error),
                }
            }
        }
    }
}
