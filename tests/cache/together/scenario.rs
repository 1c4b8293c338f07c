//! Runs one scenario on the cache and on the model, and compares them after every step.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc;

use futures::FutureExt;
use futures::future::BoxFuture;
use sharded_mfu::Updated;

use super::expected::{Expected, Wait};
use super::op::{Op, Progress};
use super::stage::{Features, KEY, PENDING, Stage, Start};
use super::work::{Answer, Work};
use crate::support::sorted;

/// Each operation writes a value of its own, from this one up.
const FIRST_WRITTEN: u64 = 10;

#[derive(Debug)]
pub struct Scenario {
    pub features: Features,
    pub start: Start,
    pub work: Work,
    pub ops: Vec<Op>,
}

/// An operation that waits for the work.
struct Waiter {
    op: Op,
    value: u64,
    wait: Wait,
    call: BoxFuture<'static, Answer>,
}

impl Waiter {
    /// An `or_insert` or a load that overtakes a load may answer its waiters.
    fn is_served_early(&mut self, value: u64) -> bool {
        self.wait != Wait::ForTurn
            && (&mut self.call)
                .now_or_never()
                .inspect(|answer| assert_eq!(*answer, Answer::value(value)))
                .is_some()
    }
}

impl Scenario {
    pub fn check(&self) {
        assert!(catch_unwind(AssertUnwindSafe(|| self.run())).is_ok(), "in {self:?}");
    }

    fn run(&self) {
        let stage = Stage::new(self.features, self.start, self.work);
        let mut expected = Expected::new(self.work.kind(), self.features, self.start);
        let (sender, receiver) = mpsc::channel();
        let (paused_stage, ops) = (stage.clone(), self.ops.clone());
        stage.pause.set(Box::new(move || {
            let mut waiters = Vec::new();
            for (op, value) in ops.into_iter().zip(FIRST_WRITTEN..) {
                let value = if op == Op::OrDefault { 0 } else { value };
                waiters.extend(step(&paused_stage, &mut expected, op, value));
                if matches!(op, Op::OrInsert | Op::OrDefault | Op::Load) && expected.value == Some(value) {
                    waiters.retain_mut(|waiter| !waiter.is_served_early(value));
                }
            }
            sender.send((expected, waiters)).unwrap();
        }));
        let answer = self.work.run(&stage);
        let (mut expected, waiters) = receiver.try_recv().expect("the work did not pause");

        let expected_answer = expected.end();
        if answer != Answer::Nothing {
            assert_eq!(answer, expected_answer, "the work's answer");
        }
        assert_eq!(stage.cache.peek(&KEY), expected.value, "the value after the work");
        for Waiter { op, value, wait, call } in waiters {
            let expected_answer =
                if wait == Wait::ToShare { Answer::value(PENDING) } else { expected.apply(op, value) };
            assert_eq!(call.now_or_never(), Some(expected_answer), "the answer of {op:?}, which waited");
        }
        assert_eq!(stage.cache.peek(&KEY), expected.value, "the value after those who waited");
        if answer == Answer::Updated(Updated::Rejected) {
            // The listener hears of a value that is turned away.
            expected.history.push(PENDING);
        }
        audit(&stage, &expected);
    }
}

fn step(stage: &Stage, expected: &mut Expected, op: Op, value: u64) -> Option<Waiter> {
    let wait = expected.wait_of(op);
    match op.run(stage, value) {
        Progress::Waiting(call) => {
            assert_ne!(wait, Wait::Never, "{op:?} waits");
            Some(Waiter { op, value, wait, call })
        }
        Progress::Done(answer) => {
            assert!(matches!(wait, Wait::Never | Wait::ToLoadAfresh), "{op:?} did not wait");
            assert_eq!(answer, expected.apply(op, value), "the answer of {op:?}");
            assert_eq!(stage.cache.peek(&KEY), expected.value, "the value after {op:?}");
            None
        }
    }
}

/// The totals add up, each value that left was reported once, and the work has left nothing behind.
fn audit(Stage { cache, features, log, .. }: &Stage, expected: &Expected) {
    cache.run_pending_tasks();
    cache.remove_where(|&key, _| key != KEY);
    let kept = expected.value.or(expected.stale);
    let weight = kept.map_or(0, |value| if features.has_weigher { value } else { 1 });
    assert_eq!((cache.len(), cache.weight()), (kept.iter().len(), weight));
    if features.has_listener {
        let reported = log.take().into_iter().filter(|&(key, ..)| key == KEY).map(|(_, value, _)| value);
        assert_eq!(sorted(reported.chain(kept)), sorted(expected.history.clone()), "the reports");
    }
    cache.remove(&KEY);
    let loaded = cache.get_or_insert_async(KEY, async { PENDING }).now_or_never();
    assert_eq!((loaded, cache.peek(&KEY)), (Some(PENDING), Some(PENDING)), "a later load");
}
