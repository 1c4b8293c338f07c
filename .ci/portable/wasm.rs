//! Runs under `wasm.mjs`. A panic traps, which fails that.

use std::time::Duration;

use sharded_mfu::policy::Adaptive;
use sharded_mfu::{ConfigError, ManualClock, ShardedMfu};

fn main() {
    let lifetime = Duration::from_secs(60);
    let settings = || ShardedMfu::<u64, u64>::builder().max_entries(500).policy(Adaptive::default());
    assert_eq!(settings().time_to_live(lifetime).build().err(), Some(ConfigError::NoClock));

    let clock = ManualClock::new();
    let expiring = settings().time_to_live(lifetime).clock(clock.clone());
    for (builder, left) in [(settings(), 500), (expiring, 0)] {
        let cache = builder.build().unwrap();
        for step in 0..20_000 {
            let key = step * step % 1009;
            assert_eq!(cache.get_or_insert_with(key, || 2 * key), 2 * key);
        }
        assert_eq!(cache.iter().count(), 500);
        clock.advance(lifetime);
        cache.run_pending_tasks();
        assert_eq!(cache.len(), left);
        cache.validate();
    }
}
