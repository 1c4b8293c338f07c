//! The operations that can run while work is under way.

use std::task::{Context, Poll, Waker};

use futures::FutureExt;
use futures::future::BoxFuture;
use sharded_mfu::Update;

use super::stage::{CACHE_LIFETIME, KEY, OWN_LIFETIME, PENDING, ROOMY, Stage};
use super::work::Answer;
use crate::support::on_another_thread;

listed! {
    enum Op {
        Insert,
        InsertWithTtl,
        InsertWithCost,
        ScanInsert,
        UpdatePut,
        UpdateKeep,
        UpdateRemove,
        ComputePut,
        ComputeKeep,
        ComputeRemove,
        OrInsert,
        OrDefault,
        Load,
        FailingLoad,
        SetTtl,
        Remove,
        Clear,
        RetainKeeping,
        RetainRemoving,
        RemoveWherePresent,
        RemoveWherePending,
        RemoveWhereNothing,
        PopMfu,
        EvictByInsert,
        EvictByLimit,
        /// Every deadline passes.
        Expire,
        Restore,
        Read,
        Maintain,
        UseOtherKeys,
    }
}

pub enum Progress {
    Done(Answer),
    /// Behind the work.
    Waiting(BoxFuture<'static, Answer>),
}

impl Op {
    /// `value` is what to write, and also serves as a key that nothing else uses.
    pub fn run(self, stage: &Stage, value: u64) -> Progress {
        let cache = &stage.cache;
        let compute = |decision: Update<u64>| {
            let cache = cache.clone();
            begin(
                async move { Answer::Updated(cache.entry(KEY).compute_async(async |_| decision).await) }
                    .boxed(),
            )
        };
        let answer = match self {
            Self::Insert => Answer::Value(cache.insert(KEY, value)),
            Self::InsertWithTtl => Answer::Value(cache.insert_with_ttl(KEY, value, OWN_LIFETIME)),
            Self::InsertWithCost => Answer::Value(cache.insert_with_cost(KEY, value, 5)),
            Self::ScanInsert => Answer::Value(cache.scan().insert(KEY, value)),
            Self::UpdatePut => Answer::Updated(cache.update(KEY, |_| Update::Put(value))),
            Self::UpdateKeep => Answer::Updated(cache.update(KEY, |_| Update::Keep)),
            Self::UpdateRemove => Answer::Updated(cache.update(KEY, |_| Update::Remove)),
            Self::ComputePut => return compute(Update::Put(value)),
            Self::ComputeKeep => return compute(Update::Keep),
            Self::ComputeRemove => return compute(Update::Remove),
            Self::OrInsert => Answer::value(cache.entry(KEY).or_insert(value).into_value()),
            Self::OrDefault => Answer::value(cache.entry(KEY).or_default().into_value()),
            Self::Load => {
                let cache = cache.clone();
                let call =
                    async move { Answer::value(cache.get_or_insert_async(KEY, async { value }).await) };
                return begin(call.boxed());
            }
            Self::FailingLoad => {
                let cache = cache.clone();
                let call = async move {
                    Answer::Value(cache.try_get_or_insert_async(KEY, async { Err(()) }).await.ok())
                };
                return begin(call.boxed());
            }
            Self::SetTtl => {
                let is_set = cache.set_ttl(&KEY, OWN_LIFETIME);
                assert_eq!(cache.expires_in(&KEY), is_set.then_some(OWN_LIFETIME));
                Answer::Value(is_set.then(|| cache.peek(&KEY).unwrap()))
            }
            Self::Remove => Answer::Value(cache.remove(&KEY)),
            Self::Clear => nothing(|| cache.clear()),
            Self::RetainKeeping => nothing(|| cache.retain(|&key, _| key == KEY)),
            Self::RetainRemoving => nothing(|| cache.retain(|&key, _| key != KEY)),
            Self::RemoveWherePresent => {
                let present = cache.peek(&KEY);
                nothing(|| cache.remove_where(move |&key, &value| key == KEY && Some(value) == present))
            }
            Self::RemoveWherePending => nothing(|| cache.remove_where(|_, &value| value == PENDING)),
            Self::RemoveWhereNothing => nothing(|| cache.remove_where(|&key, _| key != KEY)),
            Self::PopMfu => {
                let popped = std::iter::from_fn(|| cache.pop_mfu()).find(|&(key, _)| key == KEY);
                Answer::Value(popped.map(|(_, value)| value))
            }
            Self::EvictByInsert => nothing(|| {
                cache.set_max_entries(1);
                cache.insert(value, 1);
                cache.set_max_entries(ROOMY);
            }),
            Self::EvictByLimit => nothing(|| {
                cache.set_max_weight(0);
                cache.set_max_weight(ROOMY as u64);
            }),
            Self::Expire => nothing(|| {
                stage.clock.advance(if stage.features.has_lifetime { CACHE_LIFETIME } else { OWN_LIFETIME });
            }),
            Self::Restore => {
                Answer::Restored(cache.restore_snapshot(&*stage.snapshot_with(value)).unwrap().restored)
            }
            Self::Read => {
                let found = cache.get(&KEY);
                let listed = cache.iter().find(|&(key, _)| key == KEY).map(|(_, value)| value);
                assert_eq!([cache.scan().get(&KEY), cache.read(&KEY, |&value| value), listed], [found; 3]);
                assert_eq!([cache.contains_key(&KEY), cache.frequency(&KEY).is_some()], [found.is_some(); 2]);
                Answer::Value(found)
            }
            Self::Maintain => nothing(|| cache.run_pending_tasks()),
            Self::UseOtherKeys => nothing(|| {
                assert!(cache.entry(value).or_insert(3).is_fresh());
                cache.insert(value, 4);
                cache.update(value, |_| Update::Put(5));
                cache.entry(value).compute(|_| Update::Put(6));
                assert_eq!(cache.remove(&value), Some(6));
                assert_eq!((cache.get_or_insert_with(value, || 7), cache.peek(&value)), (7, Some(7)));
            }),
        };
        Progress::Done(answer)
    }
}

fn nothing(call: impl FnOnce()) -> Answer {
    call();
    Answer::Nothing
}

/// Polls on another thread, since a call never waits for work further up its own stack.
fn begin(mut call: BoxFuture<'static, Answer>) -> Progress {
    let poll = || call.poll_unpin(&mut Context::from_waker(Waker::noop()));
    match on_another_thread(poll) {
        Poll::Ready(answer) => Progress::Done(answer),
        Poll::Pending => Progress::Waiting(call),
    }
}
