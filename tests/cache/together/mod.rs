//! Every kind of work that can be under way on a key, against every operation that can run meanwhile.
//!
//! A new feature adds a variant to [`Work`] or [`Op`], or a field to [`Features`]. The compiler then asks
//! for its rule in `expected.rs`, and `coverage.rs` fails until each of its methods is called.

/// Declares an enum and its `ALL`, so that no variant can be missing from the list.
macro_rules! listed {
    ($(#[$doc:meta])* enum $name:ident { $($(#[$note:meta])* $variant:ident,)+ }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $name { $($(#[$note])* $variant,)+ }

        impl $name {
            pub const ALL: &[Self] = &[$(Self::$variant),+];
        }
    };
}

mod coverage;
mod expected;
mod op;
mod scenario;
mod stage;
mod work;

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use self::op::Op;
use self::scenario::Scenario;
use self::stage::{Features, Start};
use self::work::Work;
use crate::harness::with_deadline;

/// Each way for work to be under way, with no operation yet.
fn beginnings() -> Vec<Scenario> {
    let mut beginnings = Vec::new();
    for features in Features::mixes() {
        for &work in Work::ALL {
            let starts = Start::ALL.iter().filter(|&&start| work.can_pause(start, features));
            beginnings.extend(starts.map(|&start| Scenario { features, start, work, ops: Vec::new() }));
        }
    }
    beginnings
}

#[test]
fn every_pair_follows_the_rules() {
    with_deadline(|| {
        for beginning in beginnings() {
            Op::ALL.iter().for_each(|&op| Scenario { ops: vec![op], ..beginning }.check());
        }
    });
}

#[test]
fn sequences_of_operations_follow_the_rules() {
    with_deadline(|| {
        let (beginnings, mut rng) = (beginnings(), StdRng::seed_from_u64(1));
        for _ in 0..4000 {
            let ops = (0..rng.random_range(2..=3)).map(|_| *Op::ALL.choose(&mut rng).unwrap()).collect();
            Scenario { ops, ..*beginnings.choose(&mut rng).unwrap() }.check();
        }
    });
}

#[test]
fn each_operation_after_an_expiry_follows_the_rules() {
    with_deadline(|| {
        for beginning in beginnings().iter().filter(|beginning| beginning.features.has_listener) {
            for op in [Op::Load, Op::FailingLoad, Op::RetainKeeping, Op::Maintain] {
                Scenario { ops: vec![Op::SetTtl, Op::Expire, op], ..*beginning }.check();
            }
        }
    });
}

/// Too few of the seeded sequences have callers on both sides of an operation.
#[test]
fn loads_before_and_after_each_operation_follow_the_rules() {
    with_deadline(|| {
        for beginning in beginnings().iter().filter(|beginning| beginning.work == Work::AsyncLoad) {
            Op::ALL
                .iter()
                .for_each(|&op| Scenario { ops: vec![Op::Load, op, Op::Load], ..*beginning }.check());
        }
    });
}
