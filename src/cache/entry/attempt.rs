//! A loading call that has not hit, from there until it has its result.

use std::num::NonZeroUsize;
use std::pin::Pin;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use super::outcome::{Loaded, Outcome};
use crate::engine::{Claim, Role, Standby};
use crate::policy::Order;
use crate::shard::SharedError;
use crate::store::{Expiry, after_dropping};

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
pub enum Settled<'a, K, V, O: Order, C> {
    Served(Loaded<V>),
    Failed(SharedError),
    /// Bound in this order, a panic ends the claim before it drops the user's values.
    Lead(Fallback<V, C>, OwnLoad<'a, K, V, O>),
}

impl<'a, K: Eq, V: Clone, O: Order, C: Staleness<V>> Attempt<'a, K, V, O, C> {
    #[inline(always)]
    pub fn wait(self, patience: impl Fn() -> Option<Duration>) -> Settled<'a, K, V, O, C> {
        match self {
            Self { role: Role::Lead(leader), old, staleness } if !C::MAY_BE_STALE => {
                Settled::Lead(Fallback { old, staleness }, OwnLoad(leader))
            }
            _ => self.wait_and_settle(patience),
        }
    }

    #[inline(never)]
    fn wait_and_settle(mut self, patience: impl Fn() -> Option<Duration>) -> Settled<'a, K, V, O, C> {
        loop {
            self.role = match self.role {
                Role::Wait(follower) => follower.wait(patience()),
                Role::Offered(offer) if self.staleness.is_stale(offer.value.value()) => offer.reject(),
                _ => return self.settle(),
            }
        }
    }

    /// Gives the attempt back while it must wait.
    pub fn poll(mut self, waker: &Waker) -> Result<Settled<'a, K, V, O, C>, Self> {
        loop {
            self.role = match self.role {
                Role::Wait(follower) => match follower.poll(waker) {
                    Ok(role) => role,
                    Err(follower) => return Err(Self { role: Role::Wait(follower), ..self }),
                },
                Role::Offered(offer) if self.staleness.is_stale(offer.value.value()) => offer.reject(),
                _ => return Ok(self.settle()),
            }
        }
    }

    #[inline]
    fn settle(self) -> Settled<'a, K, V, O, C> {
        let Self { role, old, mut staleness } = self;
        let served = match role {
            Role::Served(value) => Loaded::found(value),
            Role::Offered(offer) => {
                after_dropping(offer.otherwise, Loaded::standing_in(offer.value, &offer.engine.config.expiry))
            }
            Role::Failed(error) => return Settled::Failed(after_dropping(staleness, error)),
            Role::AlreadyRefreshing => Loaded::found(old.expect("only a refresh leaves the load to another")),
            Role::Wait(_) => unreachable!("the wait is over"),
            Role::Lead(leader) => {
                // Another may have reloaded the key since the first look.
                let present = (C::MAY_BE_STALE && old.is_none()).then(|| leader.present()).flatten();
                match present.filter(|value| !staleness.is_stale(value)) {
                    Some(value) => Loaded::found(after_dropping(leader, value)),
                    None => return Settled::Lead(Fallback { old, staleness }, OwnLoad(leader)),
                }
            }
        };
        Settled::Served(after_dropping(staleness, served))
    }
}

/// A loader's error, and what could stand in for its value.
pub type Failure<V, E> = (E, Option<Standby<V>>);

/// What a call has to give if its loader fails.
pub struct Fallback<V, C> {
    /// The value that is being refreshed.
    pub old: Option<V>,
    staleness: C,
}

impl<V, C: Staleness<V>> Fallback<V, C> {
    #[inline(always)]
    pub fn apply<E>(self, result: Result<Loaded<V>, Failure<V, E>>, expiry: &Expiry) -> Result<Loaded<V>, E> {
        match result {
            Ok(loaded) => Ok(after_dropping(self, loaded)),
            Err(failure) => self.recover(failure, expiry),
        }
    }

    #[cold]
    fn recover<E>(self, (error, stale): Failure<V, E>, expiry: &Expiry) -> Result<Loaded<V>, E> {
        let Self { old, mut staleness } = self;
        match (stale.filter(|value| !staleness.is_stale(value.value())), old) {
            (Some(stale), old) => {
                Ok(after_dropping((error, old, staleness), Loaded::standing_in(stale, expiry)))
            }
            (None, Some(old)) => Ok(Loaded::found(after_dropping((error, staleness), old))),
            (None, None) => Err(after_dropping(staleness, error)),
        }
    }
}

pub struct OwnLoad<'a, K, V, O: Order>(pub Claim<'a, K, V, O>);

impl<'a, K: Eq, V: Clone, O: Order> OwnLoad<'a, K, V, O> {
    #[inline]
    pub fn poll_loader<F: Future>(
        &mut self,
        loader: Pin<&mut F>,
        context: &mut Context<'_>,
    ) -> Poll<F::Output> {
        self.0.resume(NonZeroUsize::MIN);
        let polled = loader.poll(context);
        if polled.is_pending() {
            self.0.owner().suspend();
        }
        polled
    }

    #[inline(always)]
    pub fn conclude<T, W: Outcome<V, T>>(
        self,
        output: T,
        fallback: Fallback<V, impl Staleness<V>>,
    ) -> Result<Loaded<V>, W::Error> {
        let config = self.0.config();
        fallback.apply(self.end::<T, W>(output), &config.expiry)
    }

    #[inline]
    pub fn end<T, W: Outcome<V, T>>(self, output: T) -> Result<Loaded<V>, Failure<V, W::Error>> {
        match W::split(output) {
            Ok(value) => {
                let mut cleanup = self.0.cleanup();
                match self.0.finish(&value, &mut cleanup) {
                    Some(present) => Ok(Loaded::found(after_dropping((cleanup, value), present))),
                    None => {
                        drop(cleanup);
                        Ok(Loaded::fresh(value))
                    }
                }
            }
            Err(error) => {
                let stale = self.0.fail(W::share(&error));
                Err((error, stale))
            }
        }
    }
}
