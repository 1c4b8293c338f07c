//! Input that is no whole snapshot gets an error that names the cause, and changes nothing.

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;
use sharded_mfu::SnapshotError;
use sharded_mfu::policy::AnyPolicy;

use super::reseal::{HEAD_BYTES, reseal};
use super::save;
use crate::harness::build;
use crate::support::{Cache, SECOND, fill, observed};

fn snapshot(policy: &str, entries: u64) -> Vec<u8> {
    let (cache, ..) =
        observed(&policy.parse::<AnyPolicy>().unwrap(), |settings| settings.time_to_idle(SECOND));
    (0..entries).for_each(|key| _ = cache.insert_with_cost(key, key << 40, key));
    save(&cache)
}

fn refusal(input: &[u8]) -> SnapshotError {
    let cache: Cache = build(AnyPolicy::default(), 10, 1);
    let error = cache.restore_snapshot(input).unwrap_err();
    assert!(cache.is_empty());
    error
}

#[test]
fn every_truncation_and_every_flipped_bit_is_named() {
    let whole = snapshot("mfu", 3);
    for at in 0..whole.len() {
        assert!(matches!(refusal(&whole[..at]), SnapshotError::Truncated { len, .. } if len == at as u64));
        for bit in 0..8 {
            let mut flipped = whole.clone();
            flipped[at] ^= 1 << bit;
            match refusal(&flipped) {
                SnapshotError::NotASnapshot => assert!(at < HEAD_BYTES - 4),
                SnapshotError::Corrupted { before, .. } => assert!(before > at as u64),
                other => panic!("byte {at}: {other}"),
            }
        }
    }
}

#[test]
fn a_lost_block_a_newer_version_and_a_huge_length_are_named() {
    let whole = snapshot("mfu", 6000);
    let after_block =
        |start: usize| start + 16 + u64::from_le_bytes(*whole[start..].first_chunk().unwrap()) as usize;
    let first = after_block(HEAD_BYTES + 4);
    let lost = [&whole[..first], &whole[after_block(first)..]].concat();
    assert!(matches!(refusal(&lost), SnapshotError::Corrupted { .. }));
    for (at, byte, cause) in [(HEAD_BYTES - 4, 3, "version 3"), (first + 7, 0x7F, "truncated")] {
        let mut changed = whole.clone();
        changed[at] = byte;
        reseal(&mut changed);
        assert!(refusal(&changed).to_string().contains(cause), "{cause}");
    }
}

#[test]
fn reading_stops_at_the_snapshots_end() {
    let two = [snapshot("mfu", 2), snapshot("mfu", 5)].concat();
    let (mut input, (cache, ..)) = (two.as_slice(), observed(&AnyPolicy::default(), |settings| settings));
    assert_eq!([(); 2].map(|()| cache.restore_snapshot(&mut input).unwrap().restored), [2, 3]);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 200, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    /// Most changes are near the end, since the start is the policy's evidence.
    #[test]
    fn nonsense_under_sound_checksums_leaves_a_sound_cache(
        policy in select(&["adaptive", "adaptive:load-time", "mfu", "lfu:floor", "mfu:decay=9", "lfu:halving=5", "lfu:window=9", "hybrid", "approx-mfu"][..]),
        changes in prop::collection::vec((any::<Index>(), select(&[500, usize::MAX][..]), any::<u8>()), 1..4),
    ) {
        let mut changed = snapshot("adaptive:load-time", 20);
        for (place, reach, byte) in changes {
            let last = changed.len() - 1;
            changed[last - place.index(reach.min(last))] = byte;
        }
        reseal(&mut changed);
        let (cache, ..) = observed(&policy.parse::<AnyPolicy>().unwrap(), |settings| settings.max_entries(15));
        prop_assert!(cache.restore_snapshot(changed.as_slice()).is_ok() || cache.is_empty());
        fill(&cache, 10..60);
        cache.validate();
    }
}
