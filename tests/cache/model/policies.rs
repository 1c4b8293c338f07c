//! The policies that the model supports: those whose counts are exact.

use sharded_mfu::policy::AnyPolicy;

/// One type for most policies, so that the checker is not compiled again for each.
pub fn named(name: &str) -> AnyPolicy {
    name.parse().unwrap()
}

/// Calls a macro with each policy's name, value and rule, and how many seeded cases it gets.
macro_rules! with_modelled_policies {
    ($callback:ident) => {
        $callback! {
            mfu: Mfu::default(), VictimRule::MostUsed(TieBreak::Oldest), 96;
            mfu_newest: Mfu::default().tie_break(TieBreak::Newest), VictimRule::MostUsed(TieBreak::Newest), 24;
            mfu_floor: named("mfu:floor"), VictimRule::Unpredicted, 12;
            lfu: named("lfu"), VictimRule::LeastUsed(TieBreak::Oldest), 24;
            lfu_newest: named("lfu:newest"), VictimRule::LeastUsed(TieBreak::Newest), 24;
            lfu_floor: named("lfu:floor"), VictimRule::Unpredicted, 12;
            lru: named("lru"), VictimRule::LeastRecent, 24;
            mru: named("mru"), VictimRule::MostRecent, 24;
            adaptive: named("adaptive"), VictimRule::Unpredicted, 24;
            misses: named("adaptive:misses"), VictimRule::Gated, 12;
            hybrid: named("hybrid"), VictimRule::Gated, 24;
        }
    };
}
