//! Moving keys and values about, so that a panic in the user's code leaks none.

pub type Entry<K, V> = (K, V);

/// Drops `unused` first: a value that is already being returned leaks if a destructor panics.
#[inline]
pub fn after_dropping<V>(unused: impl Sized, value: V) -> V {
    drop(unused);
    value
}

#[inline]
pub fn into_value<K, V>((key, value): Entry<K, V>) -> V {
    after_dropping(key, value)
}

/// Keeps the key's clone outside the lock, where it is dropped if the value's clone panics.
pub fn clone_entry<K: Clone, V: Clone>(
    under_lock: impl FnOnce(&mut dyn FnMut(&K, &V) -> V) -> Option<V>,
) -> Option<(K, V)> {
    let mut cloned_key = None;
    let value = under_lock(&mut |key, value| {
        cloned_key = Some(key.clone());
        value.clone()
    });
    cloned_key.zip(value)
}
