//! Calls that lean on type inference, as programs have written them. They only have to compile.

use crate::compiler::{Verdict, check};
use crate::harness::with_deadline;

const PROGRAM: &str = r#"
use sharded_mfu::{policy::*, *};

fn generic<K, V, P: Policy, S>(builder: Builder<K, V, P, S>) -> ShardedCache<K, V, P, S> {
    builder.build().unwrap()
}

fn main() {
    let cache = ShardedCache::new(1);
    cache.insert(1_u64, 'a');
    let _ = (cache.get(&&1), cache.get(&1_u8.into()), cache.remove(&Box::new(1)), cache.peek(&Default::default()));
    let _: ShardedMfu<u8, u8> = Some(ShardedCache::builder()).map(Builder::build).unwrap().unwrap();
    let _: ShardedCache<u8, u8, Adaptive> = generic(ShardedMfu::builder().policy(Default::default()));
    let _ = Builder::<u8, u8>::hasher::<std::hash::RandomState>;
    let mut local = LocalCache::new(1);
    local.insert(1_u64, 'a');
    local.get(&&1);
    let mut entries = cache.iter();
    entries.next();
    drop(cache);
}
"#;

#[test]
fn released_call_forms_compile() {
    with_deadline(|| {
        let verdicts = check("released", [("forms".to_owned(), PROGRAM.to_owned())]);
        assert_eq!(verdicts.by_name.get("forms"), Some(&Verdict::Accepted), "{}", verdicts.log);
    });
}
