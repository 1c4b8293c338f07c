//! Makes the compiler say what moka's calls are named here.
//!
//! No type meets these bounds. So the methods cannot be called, and a user's trait with the same name still wins.

use super::general::Cache;
use super::local::LocalCache;
use super::sharded::ShardedCache;
use crate::policy::Policy;

macro_rules! point_to {
    ($($theirs:ident, $bound:ident: $message:literal;)+) => {$(
        #[diagnostic::on_unimplemented(message = $message)]
        #[allow(non_camel_case_types, reason = "through a reference, its name is all that the compiler shows")]
        pub trait $bound {}

        #[doc(hidden)]
        impl<K, V, S> Cache<K, V, S> where Self: $bound {
            pub fn $theirs(&self) {}
        }

        #[doc(hidden)]
        impl<K, V, P: Policy, S> ShardedCache<K, V, P, S> where Self: $bound {
            pub fn $theirs(&self) {}
        }

        #[doc(hidden)]
        impl<K, V, P: Policy, S> LocalCache<K, V, P, S> where Self: $bound {
            pub fn $theirs(&self) {}
        }
    )+};
}

point_to! {
    invalidate, use_remove_instead: "moka's `invalidate` is `remove` in this cache";
    invalidate_all, use_clear_instead: "moka's `invalidate_all` is `clear` in this cache";
    get_with, use_get_or_insert_with_instead: "moka's `get_with` is `get_or_insert_with` in this cache";
    entry_count, use_len_instead: "moka's `entry_count` is `len` in this cache";
}
