//! Calls that lean on type inference, as programs have written them. They only have to compile.

use crate::compiler::{Verdict, check};
use crate::harness::with_deadline;

const PROGRAM: &str = r#"
use sharded_mfu::{policy::*, *};

fn generic<K, V, P: Policy, S>(builder: Builder<K, V, P, S>) -> ShardedCache<K, V, P, S> {
    builder.build().unwrap()
}

trait Ported {
    fn invalidate(&self, _: u8) -> u8 { 0 }
}

impl<K, V, P: Policy, S> Ported for ShardedCache<K, V, P, S> {}

fn main() {
    let ported = ShardedMfu::<u8, u8>::new(1);
    let _: [u8; 3] = [ported.invalidate(1), ShardedCache::invalidate(&ported, 1), Cache::<u8, u8>::new(1).invalidate(1)];
    let _: u8 = LocalCache::new(1).get_or_load(1, || 1_u8).clone();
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

#[test]
fn mokas_invalidate_leads_to_remove() {
    with_deadline(|| {
        let program = |kind: &str| {
            (
                kind.to_lowercase(),
                format!("fn main() {{ sharded_mfu::{kind}::<u8, u8>::new(1).invalidate(&1); }}"),
            )
        };
        let log = check("moka", ["Cache", "ShardedMfu", "LocalCache"].map(program)).log;
        assert!(
            log.matches("is `remove` in this cache").count() == 3 && !log.contains("`validate`"),
            "{log}"
        );
    });
}
