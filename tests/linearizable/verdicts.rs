//! The checker's verdicts on small, fixed histories.

use crate::checker::Step::{AbandonLoad, BeginLoad, Evict, FinishLoad, Read, Share};
use crate::checker::{Event, Step, Tick, Value, check};

fn insert(old: Option<Value>, new: Value) -> Step {
    Step::Write { old, new: Some(new) }
}

fn remove(old: Option<Value>) -> Step {
    Step::Write { old, new: None }
}

fn passes(history: &[(Tick, Tick, Step)]) -> bool {
    check(&Vec::from_iter(history.iter().map(|&(start, end, step)| Event { step, start, end }))).is_ok()
}

fn passes_in_sequence(steps: &[Step]) -> bool {
    passes(&Vec::from_iter((0..).zip(steps).map(|(tick, &step)| (tick, tick, step))))
}

#[test]
fn a_read_sees_the_old_value_only_while_the_write_runs() {
    let read_at = |tick| [(0, 1, insert(None, 1)), (2, 5, insert(Some(1), 2)), (tick, 9, Read(Some(1)))];
    assert!(passes(&read_at(4)));
    assert!(!passes(&read_at(6)));
}

#[test]
fn reads_during_one_write_do_not_go_back() {
    let reads = |first, second| [(0, 9, insert(None, 1)), (1, 2, Read(first)), (3, 4, Read(second))];
    assert!(passes(&reads(None, Some(1))));
    assert!(!passes(&reads(Some(1), None)));
}

#[test]
fn a_value_is_not_read_before_it_is_written() {
    assert!(!passes_in_sequence(&[Read(Some(1)), insert(None, 1)]));
}

#[test]
fn a_value_leaves_once() {
    let racing = |other| [(0, 1, insert(None, 1)), (2, 5, other), (3, 4, insert(Some(1), 2))];
    assert!(passes(&racing(insert(Some(2), 3))));
    for other in [insert(Some(1), 3), remove(Some(1)), Evict(1)] {
        assert!(!passes(&racing(other)), "{other:?}");
    }
}

#[test]
fn a_value_vanishes_exactly_when_its_eviction_is_reported() {
    assert!(passes_in_sequence(&[insert(None, 1), Evict(1), Read(None)]));
    assert!(!passes_in_sequence(&[insert(None, 1), Read(None)]));
    assert!(!passes_in_sequence(&[insert(None, 1), Evict(1), Read(Some(1))]));
}

#[test]
fn a_load_is_stored_unless_it_is_overtaken() {
    for (meanwhile, right, wrong) in
        [(Read(None), Some(1), None), (remove(None), None, Some(1)), (insert(None, 2), Some(2), Some(1))]
    {
        assert!(passes_in_sequence(&[BeginLoad(1), meanwhile, FinishLoad(1), Read(right)]));
        assert!(!passes_in_sequence(&[BeginLoad(1), meanwhile, FinishLoad(1), Read(wrong)]));
    }
}

#[test]
fn a_loader_runs_only_for_a_key_that_is_absent_and_not_being_loaded() {
    assert!(!passes_in_sequence(&[insert(None, 1), BeginLoad(2)]));
    assert!(!passes_in_sequence(&[BeginLoad(1), BeginLoad(2)]));
    assert!(passes_in_sequence(&[BeginLoad(1), AbandonLoad(1), BeginLoad(2)]));
    assert!(passes_in_sequence(&[BeginLoad(1), remove(None), BeginLoad(2)]));
}

#[test]
fn an_overtaken_load_serves_only_those_who_were_waiting() {
    let join_at =
        |tick| [(0, 1, BeginLoad(1)), (3, 4, remove(None)), (6, 7, FinishLoad(1)), (tick, 8, Share(1))];
    assert!(passes(&join_at(2)));
    assert!(!passes(&join_at(5)));
}

#[test]
fn a_load_is_stored_before_its_waiter_returns() {
    let read = |seen| [(0, 1, BeginLoad(1)), (3, 9, FinishLoad(1)), (2, 4, Share(1)), (5, 6, Read(seen))];
    assert!(passes(&read(Some(1))));
    assert!(!passes(&read(None)));
}
