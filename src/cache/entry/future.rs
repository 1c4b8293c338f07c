//! The future of the async loading calls. An `async fn` would hold its loader twice, or box it.

use std::hash::{BuildHasher, Hash};
use std::mem::ManuallyDrop;
use std::pin::Pin;
use std::task::{Context, Poll};

use pin_project_lite::pin_project;

use super::attempt::{Attempt, Fallback, OwnLoad, Settled, Staleness};
use super::key::LookupKey;
use super::options::Entry;
use super::outcome::{Loaded, Outcome};
use crate::policy::{Order, Policy};
use crate::shard::{Waiting, Work};

enum Step<'a, K, V, O: Order, C> {
    Waiting(Attempt<'a, K, V, O, C>),
    Loading(OwnLoad<'a, K, V, O>, Fallback<V, C>),
}

/// Spares a hit, which has no step, the call to a step's large destructor.
struct StepCell<'a, K, V, O: Order, C>(ManuallyDrop<Option<Step<'a, K, V, O, C>>>);

impl<K, V, O: Order, C> Drop for StepCell<'_, K, V, O, C> {
    #[inline(always)]
    fn drop(&mut self) {
        if self.0.is_some() {
            *self.0 = None;
        }
    }
}

pin_project! {
    pub struct LoadFuture<'a, K, V, P: Policy, S, L, C, F, W> {
        // First, so that a cancelled loader is gone before another takes over.
        #[pin]
        loader: Option<F>,
        unstarted: Option<Entry<'a, K, V, P, S, L, C>>,
        // `None` during a poll, so that a panic hands the load to a waiter at once.
        step: StepCell<'a, K, V, P::Order, C>,
        outcome: W,
    }

    impl<'a, K, V, P: Policy, S, L, C, F, W> PinnedDrop for LoadFuture<'a, K, V, P, S, L, C, F, W> {
        fn drop(this: Pin<&mut Self>) {
            // The loader's `Drop` is about to run on this thread, and may ask for the key.
            if let Some(Step::Loading(own_load, _)) = &*this.step.0 {
                own_load.0.owner().resume();
            }
        }
    }
}

impl<'a, K, V, P: Policy, S, L, C, F, W> LoadFuture<'a, K, V, P, S, L, C, F, W> {
    #[inline(always)]
    pub fn new(entry: Entry<'a, K, V, P, S, L, C>, loader: F, outcome: W) -> Self {
        Self {
            loader: Some(loader),
            unstarted: Some(entry),
            step: StepCell(ManuallyDrop::new(None)),
            outcome,
        }
    }
}

impl<K, V, P, S, L, C, F, W> Future for LoadFuture<'_, K, V, P, S, L, C, F, W>
where
    K: Hash + Eq,
    V: Clone,
    P: Policy,
    S: BuildHasher,
    L: LookupKey<K>,
    C: Staleness<V>,
    F: Future,
    W: Outcome<V, F::Output>,
{
    type Output = W::Output;

    #[inline(always)]
    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<W::Output> {
        let mut this = self.project();
        // Not moved out: a wide copy of fields that were just stored stalls until earlier calls have retired.
        if let Some(entry) = this.unstarted {
            match entry.look_in_place() {
                Ok(value) => {
                    *this.unstarted = None;
                    this.loader.set(None);
                    return Poll::Ready(W::join(Ok(Loaded::found(value))));
                }
                Err(lookup) => begin(&mut this.step.0, || {
                    let entry = this.unstarted.take().expect("it has just been looked up");
                    entry.into_missed(lookup).attempt(Work::Load, Waiting::Async, W::ERRORS)
                }),
            }
        }
        advance::<_, _, _, _, _, W>(&mut this.step.0, this.loader, context).map(W::join)
    }
}

#[cold]
#[inline(never)]
fn begin<'a, K, V, O: Order, C>(
    step: &mut Option<Step<'a, K, V, O, C>>,
    attempt: impl FnOnce() -> Attempt<'a, K, V, O, C>,
) {
    *step = Some(Step::Waiting(attempt()));
}

/// Goes as far as it can without waiting.
#[inline(never)]
fn advance<K: Eq, V: Clone, O: Order, C: Staleness<V>, F: Future, W: Outcome<V, F::Output>>(
    step: &mut Option<Step<'_, K, V, O, C>>,
    mut loader: Pin<&mut Option<F>>,
    context: &mut Context<'_>,
) -> Poll<Result<Loaded<V>, W::Error>> {
    let settled = match step.take().expect("a loading future was polled after it had ended") {
        Step::Loading(own_load, fallback) => Settled::Lead(fallback, own_load),
        Step::Waiting(attempt) => match attempt.poll(context.waker()) {
            Ok(settled) => settled,
            Err(attempt) => {
                *step = Some(Step::Waiting(attempt));
                return Poll::Pending;
            }
        },
    };
    let result = match settled {
        Settled::Served(loaded) => Ok(loaded),
        Settled::Failed(error) => Err(W::receive(error)),
        Settled::Lead(fallback, mut own_load) => {
            let running = loader.as_mut().as_pin_mut().expect("the loader is kept until the call ends");
            let Poll::Ready(output) = own_load.poll_loader(running, context) else {
                *step = Some(Step::Loading(own_load, fallback));
                return Poll::Pending;
            };
            loader.set(None);
            own_load.conclude::<_, W>(output, fallback)
        }
    };
    loader.set(None);
    Poll::Ready(result)
}
