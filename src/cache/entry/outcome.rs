//! The forms that a loader's output and a loading call's result take.

use std::any::TypeId;
use std::convert::Infallible;
use std::sync::Arc;

use crate::engine::{OnError, Standby};
use crate::shard::{ErrorType, SharedError};
use crate::store::Expiry;

/// A value from an [`Entry`](super::Entry), and where it came from.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Loaded<V> {
    value: V,
    origin: Origin,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Origin {
    Found,
    Fresh,
    Stale,
}

impl<V> Loaded<V> {
    #[inline]
    pub(super) fn found(value: V) -> Self {
        Self { value, origin: Origin::Found }
    }

    #[inline]
    pub(super) fn fresh(value: V) -> Self {
        Self { value, origin: Origin::Fresh }
    }

    /// Counts a stale hit.
    pub(super) fn standing_in(standby: Standby<V>, expiry: &Expiry) -> Self {
        match standby {
            Standby::Live(value) => Self::found(value),
            Standby::Stale(value) => {
                expiry.count_stale_hits(1);
                Self { value, origin: Origin::Stale }
            }
        }
    }

    /// Whether this call's own loader made the value. It did not if the call hit, or shared a load.
    pub fn is_fresh(&self) -> bool {
        self.origin == Origin::Fresh
    }

    /// Whether the value is past its time to live, and stands in for a load that has failed. See
    /// [`stale_if_error`](crate::Builder::stale_if_error).
    pub fn is_stale(&self) -> bool {
        self.origin == Origin::Stale
    }

    /// Borrows the value.
    pub fn value(&self) -> &V {
        &self.value
    }

    /// The value.
    #[inline]
    pub fn into_value(self) -> V {
        self.value
    }
}

/// What a call makes of the failures of other calls' loads.
#[derive(Clone, Copy)]
pub struct Errors {
    pub shared: ErrorType,
    pub on_error: OnError,
}

impl Errors {
    pub const NONE: Self = Self { shared: None, on_error: OnError::Load };
}

/// For a loader whose output is `T`.
pub trait Outcome<V, T> {
    type Error;
    type Output;

    const ERRORS: Errors = Errors::NONE;

    fn split(output: T) -> Result<V, Self::Error>;

    fn join(result: Result<Loaded<V>, Self::Error>) -> Self::Output;

    fn share(_: &Self::Error) -> Option<SharedError> {
        None
    }

    fn receive(_: SharedError) -> Self::Error {
        unreachable!("the waiter accepts no error")
    }
}

/// The bare value.
pub struct Plain;

impl<V> Outcome<V, V> for Plain {
    type Error = Infallible;
    type Output = V;

    #[inline]
    fn split(output: V) -> Result<V, Infallible> {
        Ok(output)
    }

    #[inline]
    fn join(result: Result<Loaded<V>, Infallible>) -> V {
        infallible(result).value
    }
}

/// The bare value, or the error of the call's own loader.
pub struct OwnError;

impl<V, E> Outcome<V, Result<V, E>> for OwnError {
    type Error = E;
    type Output = Result<V, E>;

    const ERRORS: Errors = Errors { shared: None, on_error: OnError::TakeStale };

    #[inline]
    fn split(output: Result<V, E>) -> Result<V, E> {
        output
    }

    #[inline]
    fn join(result: Result<Loaded<V>, E>) -> Result<V, E> {
        result.map(Loaded::into_value)
    }
}

pub struct WithOrigin;

impl<V> Outcome<V, V> for WithOrigin {
    type Error = Infallible;
    type Output = Loaded<V>;

    #[inline]
    fn split(output: V) -> Result<V, Infallible> {
        Ok(output)
    }

    #[inline]
    fn join(result: Result<Loaded<V>, Infallible>) -> Loaded<V> {
        infallible(result)
    }
}

pub struct ErrorForAll;

impl<V, E: Send + Sync + 'static> Outcome<V, Result<V, E>> for ErrorForAll {
    type Error = Arc<E>;
    type Output = Result<Loaded<V>, Arc<E>>;

    const ERRORS: Errors = Errors { shared: Some(TypeId::of::<E>), on_error: OnError::TakeStale };

    #[inline]
    fn split(output: Result<V, E>) -> Result<V, Arc<E>> {
        output.map_err(Arc::new)
    }

    #[inline]
    fn join(result: Result<Loaded<V>, Arc<E>>) -> Self::Output {
        result
    }

    fn share(error: &Arc<E>) -> Option<SharedError> {
        Some(Arc::<E>::clone(error))
    }

    fn receive(error: SharedError) -> Arc<E> {
        error.downcast().expect("a waiter gets only the type that it accepts")
    }
}

#[inline]
pub fn infallible<V>(result: Result<V, Infallible>) -> V {
    let Ok(value) = result;
    value
}
