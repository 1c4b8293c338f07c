//! The future of the async loading calls. An `async fn` would hold its loader twice, or box it.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};
use std::mem;
use std::pin::Pin;
use std::task::{Context, Poll};

use pin_project_lite::pin_project;

use super::ShardedCache;
use super::lookup_key::LookupKey;
use crate::engine::Role;
use crate::policy::Policy;
use crate::policy::order::{Order, Traffic};
use crate::shard::Waiting;
use crate::store::after_dropping;

/// How a loader's output `T` holds a value.
pub trait Wrapping<V, T> {
    fn wrap(value: V) -> T;

    fn value(output: &T) -> Option<&V>;
}

pub struct Plain;

impl<V> Wrapping<V, V> for Plain {
    #[inline]
    fn wrap(value: V) -> V {
        value
    }

    #[inline]
    fn value(output: &V) -> Option<&V> {
        Some(output)
    }
}

pub struct Fallible;

impl<V, E> Wrapping<V, Result<V, E>> for Fallible {
    #[inline]
    fn wrap(value: V) -> Result<V, E> {
        Ok(value)
    }

    #[inline]
    fn value(output: &Result<V, E>) -> Option<&V> {
        output.as_ref().ok()
    }
}

enum Step<'a, K, V, O: Order, L> {
    Unstarted(L),
    Missed(Role<'a, K, V, O>),
    /// Also during a poll, so that a panic hands the load to a waiter at once.
    Finished,
}

pin_project! {
    pub struct LoadFuture<'a, K, V, P: Policy, S, L, F, W> {
        // First, so that a cancelled loader is gone before another takes over.
        #[pin]
        loader: Option<F>,
        step: Step<'a, K, V, P::Order, L>,
        cache: &'a ShardedCache<K, V, P, S>,
        traffic: Traffic,
        wrapping: W,
    }
}

impl<'a, K, V, P: Policy, S, L, F, W> LoadFuture<'a, K, V, P, S, L, F, W> {
    #[inline(always)]
    pub fn new(
        cache: &'a ShardedCache<K, V, P, S>,
        key: L,
        loader: F,
        wrapping: W,
        traffic: Traffic,
    ) -> Self {
        Self { loader: Some(loader), step: Step::Unstarted(key), cache, traffic, wrapping }
    }
}

impl<K, V, P, S, L, F, W> Future for LoadFuture<'_, K, V, P, S, L, F, W>
where
    K: Hash + Eq + Borrow<L::Query>,
    V: Clone,
    P: Policy,
    S: BuildHasher,
    L: LookupKey<K>,
    F: Future,
    W: Wrapping<V, F::Output>,
{
    type Output = F::Output;

    #[inline(always)]
    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<F::Output> {
        let mut this = self.project();
        let (engine, traffic) = (&this.cache.engine, *this.traffic);
        let role = match mem::replace(this.step, Step::Finished) {
            Step::Unstarted(key) => {
                let hash = this.cache.hash(key.query());
                if let Some(value) = engine.get(hash, key.query(), traffic) {
                    this.loader.set(None);
                    return Poll::Ready(W::wrap(after_dropping(key, value)));
                }
                engine.join_load(hash, key.into_key(), traffic, Waiting::Async)
            }
            Step::Missed(role) => role,
            Step::Finished => panic!("a loading future was polled after it had ended"),
        };
        advance::<_, _, _, _, W>(role, this.loader, context).map_or_else(
            |role| {
                *this.step = Step::Missed(role);
                Poll::Pending
            },
            Poll::Ready,
        )
    }
}

/// Goes as far as it can without waiting. The error is the role to go on with.
#[inline(never)]
fn advance<'a, K: Eq, V: Clone, O: Order, F: Future, W: Wrapping<V, F::Output>>(
    mut role: Role<'a, K, V, O>,
    mut loader: Pin<&mut Option<F>>,
    context: &mut Context<'_>,
) -> Result<F::Output, Role<'a, K, V, O>> {
    loop {
        match role {
            Role::Served(value) => {
                loader.set(None);
                return Ok(W::wrap(value));
            }
            Role::Wait(follower) => role = follower.poll(context.waker()).map_err(Role::Wait)?,
            Role::Lead(leader) => {
                leader.resume();
                let running = loader.as_mut().as_pin_mut().expect("the loader is kept until the call ends");
                let Poll::Ready(output) = running.poll(context) else {
                    leader.suspend();
                    return Err(Role::Lead(leader));
                };
                loader.set(None);
                match W::value(&output) {
                    Some(value) => leader.finish(value),
                    None => drop(leader),
                }
                return Ok(output);
            }
        }
    }
}
