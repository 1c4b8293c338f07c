//! Policies as text, and parameters that make no sense.

use sharded_mfu::policy::{
    Adaptive, Ageing, AnyPolicy, ApproxMfu, Hybrid, Lfu, Lru, Mfu, Mru, Saving, TieBreak,
};
use sharded_mfu::{ConfigError, ShardedMfu};

fn mfu(ageing: Ageing) -> AnyPolicy {
    Mfu::default().ageing(ageing).into()
}

fn lfu(ageing: Ageing) -> AnyPolicy {
    Lfu::default().ageing(ageing).into()
}

#[test]
fn each_policy_is_displayed_as_the_text_that_parses_to_it() {
    let newest = Mfu::default().tie_break(TieBreak::Newest);
    let cases = [
        ("mfu", AnyPolicy::default()),
        ("mfu:newest", newest.clone().into()),
        ("mfu:newest:window=7", newest.ageing(Ageing::Window { length: 7 }).into()),
        ("mfu:halving=1", mfu(Ageing::Halving { period: 1 })),
        ("mfu:decay=9", mfu(Ageing::Decay { half_life: 9 })),
        ("mfu:floor", mfu(Ageing::RisingFloor)),
        ("lfu", Lfu::default().into()),
        ("lfu:newest", Lfu::default().tie_break(TieBreak::Newest).into()),
        ("lfu:halving=18446744073709551615", lfu(Ageing::Halving { period: u64::MAX })),
        ("lfu:window=4294967295", lfu(Ageing::Window { length: u32::MAX.into() })),
        ("lfu:decay=281474976710656", lfu(Ageing::Decay { half_life: 1 << 48 })),
        ("lfu:floor", lfu(Ageing::RisingFloor)),
        ("adaptive", Adaptive::default().into()),
        ("adaptive:misses", Adaptive::default().saving(Saving::Misses).into()),
        ("adaptive:load-time", Adaptive::default().saving(Saving::LoadTime).into()),
        ("lru", Lru::default().into()),
        ("mru", Mru::default().into()),
        ("approx-mfu", ApproxMfu::default().into()),
        ("approx-mfu:tracked=1024", ApproxMfu::default().tracked(1024).into()),
        ("approx-mfu:tracked=1:halving=1", ApproxMfu::default().tracked(1).halving_period(1).into()),
        ("hybrid", Hybrid::default().into()),
        ("hybrid:scan-percent=1", Hybrid::default().scan_percent(1).into()),
        ("hybrid:scan-percent=99", Hybrid::default().scan_percent(99).into()),
        ("hybrid:bypass", Hybrid::default().bypass_scans().into()),
    ];
    for (text, policy) in cases {
        assert_eq!((text.parse(), policy.to_string()), (Ok(policy.clone()), text.to_owned()));
        let mut cache = ShardedMfu::builder().max_entries(4).shards(3).policy(policy).build().unwrap();
        cache.extend((0..50).map(|key| (key % 9, ())));
        assert_eq!(cache.len(), 4, "{text}");
        cache.validate();
    }
}

#[test]
fn other_spellings_are_displayed_in_the_usual_one() {
    for (spelling, usual) in [
        ("LRU", "lru"),
        ("adaptive:bytes", "adaptive"),
        ("adaptive:saving=load_time", "adaptive:load-time"),
        ("MFU_Newest", "mfu:newest"),
        ("mfu-newest:floor", "mfu:newest:floor"),
        (" lfu : decay = 5 : newest ", "lfu:newest:decay=5"),
        ("ApproxMfu", "approx-mfu"),
        ("approx_mfu:halving=8:tracked=32", "approx-mfu:halving=8"),
        ("hybrid:scan_percent=5", "hybrid"),
    ] {
        assert_eq!(spelling.parse::<AnyPolicy>().unwrap().to_string(), usual);
    }
    assert_eq!(format!("{:>5}", AnyPolicy::default()), "  mfu");
}

#[track_caller]
fn assert_refused(text: &str, advice: &str) {
    let message = text.parse::<AnyPolicy>().unwrap_err().to_string();
    assert!(message.starts_with(&format!("{text:?} is not a policy: {advice}")), "{message}");
}

#[test]
fn bad_text_is_quoted_with_what_would_be_right() {
    for unknown in ["", "FIFO", ":newest", "mfu newest"] {
        assert_refused(unknown, "use adaptive, mfu, mfu-newest, lfu, lru, mru, approx-mfu or hybrid");
    }
    for (text, advice) in [
        ("mfu:old", r#"it has no option "old"; use newest, halving=N, window=N, decay=N or floor"#),
        ("lfu:floor=2", r#"it has no option "floor=2"; use newest"#),
        ("mfu:", r#"it has no option ""; use newest"#),
        ("lru:newest", r#"it has no option "newest"; it takes none"#),
        ("mru:halving=2", r#"it has no option "halving=2"; it takes none"#),
        ("approx-mfu:floor", r#"it has no option "floor"; use tracked=N or halving=N"#),
        ("hybrid:bypass=1", r#"it has no option "bypass=1"; use scan-percent=N or bypass"#),
        ("mfu:halving", "halving needs a whole number, as in halving=10"),
        ("lfu:window=-1", "window needs a whole number, as in window=10"),
        ("lfu:decay=1.5", "decay needs a whole number, as in decay=10"),
        ("approx-mfu:tracked=many", "tracked needs a whole number, as in tracked=10"),
        ("hybrid:scan-percent=5%", "scan-percent needs a whole number, as in scan-percent=10"),
        ("mfu:newest:newest", "the tie-break is set twice"),
        ("lfu:floor:decay=3", "ageing is set twice"),
        ("approx-mfu:tracked=1:tracked=2", "tracked is set twice"),
        ("approx-mfu:halving=1:halving=2", "halving is set twice"),
        ("hybrid:bypass:scan-percent=9", "the treatment of scans is set twice"),
    ] {
        assert_refused(text, advice);
    }
}

#[test]
fn senseless_parameters_are_refused_by_both_builders_and_the_parser() {
    let mut cases: Vec<(AnyPolicy, _, u64, _)> = vec![
        (ApproxMfu::default().tracked(0).into(), "tracked", 0, "1 to 1024"),
        (ApproxMfu::default().tracked(1025).into(), "tracked", 1025, "1 to 1024"),
        (ApproxMfu::default().halving_period(0).into(), "halving_period", 0, "at least 1"),
        (Hybrid::default().scan_percent(0).into(), "scan_percent", 0, "1 to 99"),
        (Hybrid::default().scan_percent(100).into(), "scan_percent", 100, "1 to 99"),
    ];
    for aged in [mfu, lfu] {
        cases.push((aged(Ageing::Halving { period: 0 }), "period", 0, "at least 1"));
        for length in [0, 1 << 32] {
            cases.push((aged(Ageing::Window { length }), "length", length, "1 to 4294967295"));
        }
        for half_life in [0, (1 << 48) + 1] {
            cases.push((aged(Ageing::Decay { half_life }), "half_life", half_life, "1 to 281474976710656"));
        }
    }
    for (policy, name, value, allowed) in cases {
        let builder = || ShardedMfu::<u64, u64>::builder().max_entries(10).policy(policy.clone());
        let error = builder().shards(4).build().unwrap_err();
        let ConfigError::OutOfRange { parameter, requested, .. } = error else { panic!("{error:?}") };
        assert_eq!((parameter, requested), (name, value));
        assert_eq!(error.to_string(), format!("the policy's `{name}` is {value}: use {allowed}"));
        assert_eq!(builder().build_local().unwrap_err(), error);
        assert_refused(&policy.to_string(), &error.to_string());
    }
}
