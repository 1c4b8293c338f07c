//! The key of a call that may insert: one that the caller has given up, or one that is copied on a miss.

use std::hash::Hash;

use equivalent::Equivalent;

pub trait LookupKey<K> {
    type Query: Hash + Equivalent<K> + ?Sized;

    fn query(&self) -> &Self::Query;

    fn into_key(self) -> K;
}

pub struct Owned<K>(pub K);

impl<K: Hash + Eq> LookupKey<K> for Owned<K> {
    type Query = K;

    #[inline]
    fn query(&self) -> &K {
        &self.0
    }

    #[inline]
    fn into_key(self) -> K {
        self.0
    }
}

pub struct ByEquivalent<'a, Q: ?Sized, F>(pub &'a Q, pub F);

impl<K, Q: Hash + Equivalent<K> + ?Sized, F: FnOnce(&Q) -> K> LookupKey<K> for ByEquivalent<'_, Q, F> {
    type Query = Q;

    #[inline]
    fn query(&self) -> &Q {
        self.0
    }

    #[inline]
    fn into_key(self) -> K {
        self.1(self.0)
    }
}

pub struct ByRef<'a, Q: ?Sized>(pub &'a Q);

impl<Q: Hash + Equivalent<Q::Owned> + ToOwned + ?Sized> LookupKey<Q::Owned> for ByRef<'_, Q> {
    type Query = Q;

    #[inline]
    fn query(&self) -> &Q {
        self.0
    }

    #[inline]
    fn into_key(self) -> Q::Owned {
        self.0.to_owned()
    }
}
