//! The work that can be under way on a key, and how to pause each kind half-way.

use std::io::{self, Read};

use futures::executor::block_on;
use sharded_mfu::{Claimed, Computed, Update, Updated};

use super::stage::{Features, KEY, OLD, PENDING, Pause, Stage, Start};
use crate::support::{after_yielding, paused_runtime, started};

listed! {
    enum Work {
        Load,
        AsyncLoad,
        FallibleLoad,
        FallibleAsyncLoad,
        LoadSharingErrors,
        AsyncLoadSharingErrors,
        SpawnedLoad,
        ScanLoad,
        Batch,
        AsyncBatch,
        Vacancy,
        Reload,
        AsyncReload,
        Refresh,
        SpawnedRefresh,
        Compute,
        AsyncCompute,
        FallibleCompute,
        FallibleAsyncCompute,
        ComputeKeepingDeadline,
        ComputeRemoval,
        AsyncComputeRemoval,
        /// It pauses in the weigher.
        Update,
        Restore,
    }
}

/// Work of one kind follows the same rules.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Load,
    Reload,
    Refresh,
    Compute(Decision),
    Update,
    Restore,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Decision {
    Put,
    PutKeepingDeadline,
    Remove,
}

/// What a call returned.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Answer {
    Nothing,
    Value(Option<u64>),
    Updated(Updated<u64>),
    /// With the value that the closure saw last.
    UpdatedFrom(Option<u64>, Updated<u64>),
    Restored(u64),
}

impl Answer {
    fn computed(outcome: Result<Computed<u64>, ()>) -> Self {
        let (updated, value) =
            outcome.map(|computed| (computed.updated().clone(), computed.into_value())).unwrap();
        assert_eq!(value, matches!(updated, Updated::Inserted | Updated::Replaced(_)).then_some(PENDING));
        Self::Updated(updated)
    }

    pub fn value(value: u64) -> Self {
        Self::Value(Some(value))
    }
}

impl Work {
    pub fn kind(self) -> Kind {
        match self {
            Self::Load | Self::AsyncLoad | Self::FallibleLoad | Self::FallibleAsyncLoad => Kind::Load,
            Self::LoadSharingErrors | Self::AsyncLoadSharingErrors | Self::SpawnedLoad => Kind::Load,
            Self::ScanLoad | Self::Batch | Self::AsyncBatch | Self::Vacancy => Kind::Load,
            Self::Reload | Self::AsyncReload => Kind::Reload,
            Self::Refresh | Self::SpawnedRefresh => Kind::Refresh,
            Self::Compute | Self::AsyncCompute | Self::FallibleCompute | Self::FallibleAsyncCompute => {
                Kind::Compute(Decision::Put)
            }
            Self::ComputeKeepingDeadline => Kind::Compute(Decision::PutKeepingDeadline),
            Self::ComputeRemoval | Self::AsyncComputeRemoval => Kind::Compute(Decision::Remove),
            Self::Update => Kind::Update,
            Self::Restore => Kind::Restore,
        }
    }

    pub fn can_pause(self, start: Start, features: Features) -> bool {
        match self.kind() {
            Kind::Load => start != Start::Present,
            Kind::Reload | Kind::Refresh => start == Start::Present,
            Kind::Update => features.has_weigher,
            Kind::Compute(_) | Kind::Restore => true,
        }
    }

    /// Runs the work to its end, with the stage's pause in the middle.
    pub fn run(self, stage: &Stage) -> Answer {
        let Stage { cache, pause, .. } = stage;
        let load = || {
            pause.run();
            PENDING
        };
        let try_load = || Ok::<_, ()>(load());
        let (slow_load, slow_try_load) = (after_yielding(PENDING), after_yielding(Ok::<_, ()>(PENDING)));
        let spawned_load = {
            let pause = pause.clone();
            async move {
                pause.run();
                PENDING
            }
        };
        let decide = |decision| {
            move |_| {
                pause.run();
                decision
            }
        };
        let decide_slowly = |decision: Update<u64>| {
            let call = cache.entry(KEY).compute_async(async |_| after_yielding(decision).await);
            Answer::Updated(pause.during(call))
        };
        let (entry, is_old) = (cache.entry(KEY), |&value: &u64| value == OLD);
        Answer::value(match self {
            Self::Load | Self::Refresh => cache.get_or_insert_with(KEY, load),
            Self::AsyncLoad => pause.during(cache.get_or_insert_async(KEY, slow_load)),
            Self::FallibleLoad => cache.try_get_or_insert_with(KEY, try_load).unwrap(),
            Self::FallibleAsyncLoad => {
                pause.during(cache.try_get_or_insert_async(KEY, slow_try_load)).unwrap()
            }
            Self::LoadSharingErrors => entry.or_try_insert_with(try_load).unwrap().into_value(),
            Self::AsyncLoadSharingErrors => {
                pause.during(entry.or_try_insert_with_async(slow_try_load)).unwrap().into_value()
            }
            Self::SpawnedLoad => {
                paused_runtime().block_on(entry.or_insert_with_spawned(spawned_load)).into_value()
            }
            Self::ScanLoad => cache.scan().get_or_insert_with(KEY, load),
            Self::Batch => cache.load_many([KEY], |_| [(KEY, load())])[&KEY],
            Self::AsyncBatch => {
                pause.during(cache.load_many_async([KEY], |_| after_yielding([(KEY, PENDING)])))[&KEY]
            }
            Self::Vacancy => {
                let Claimed::Vacant(vacancy) = entry.claim() else { panic!("the key is present") };
                vacancy.fill(load());
                return Answer::Nothing;
            }
            Self::Reload => entry.reload_if(is_old).or_insert_with(load).into_value(),
            Self::AsyncReload => {
                pause.during(entry.reload_if(is_old).or_insert_with_async(slow_load)).into_value()
            }
            Self::SpawnedRefresh => {
                paused_runtime().block_on(async {
                    let call = entry.or_try_insert_with_spawned(async { Ok::<_, ()>(spawned_load.await) });
                    assert_eq!(call.await.unwrap().into_value(), OLD);
                    while !pause.has_run() {
                        tokio::task::yield_now().await;
                    }
                });
                return Answer::Nothing;
            }
            Self::Compute => return Answer::Updated(entry.compute(decide(Update::Put(PENDING)))),
            Self::AsyncCompute => return decide_slowly(Update::Put(PENDING)),
            Self::FallibleCompute => {
                return Answer::computed(entry.try_compute(|_| try_load().map(Update::Put)));
            }
            Self::FallibleAsyncCompute => {
                return Answer::computed(
                    pause.during(entry.try_compute_async(|_| after_yielding(Ok(Update::Put(PENDING))))),
                );
            }
            Self::ComputeKeepingDeadline => {
                return Answer::Updated(entry.keep_deadline().compute(decide(Update::Put(PENDING))));
            }
            Self::ComputeRemoval => return Answer::Updated(entry.compute(decide(Update::Remove))),
            Self::AsyncComputeRemoval => return decide_slowly(Update::Remove),
            Self::Update => {
                let mut seen = None;
                let updated = cache.update(KEY, |value| {
                    seen = value.copied();
                    Update::Put(PENDING)
                });
                return Answer::UpdatedFrom(seen, updated);
            }
            Self::Restore => {
                let snapshot = stage.snapshot_with(PENDING);
                let summary = cache.restore_snapshot(pause.clone().chain(&*snapshot)).unwrap();
                return Answer::Restored(summary.restored);
            }
        })
    }
}

impl Pause {
    fn during<T>(&self, call: impl Future<Output = T>) -> T {
        let call = started(call);
        self.run();
        block_on(call)
    }
}

impl Read for Pause {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        self.run();
        Ok(0)
    }
}
