//! What an atomic update asks for, and what comes of it.

use super::entry::{Entry, into_value};
use super::put::Place;

/// What `update` or `compute` is to do with an entry.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Update<V> {
    /// Leave the key as it is, present or absent. This counts no use.
    Keep,
    /// Store this value, as `insert` does.
    Put(V),
    /// Remove the key, as `remove` does.
    Remove,
}

/// What `update` or `compute` did. Only `Inserted` and `Replaced` say that the new value was stored.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Updated<V> {
    /// Nothing.
    Unchanged,
    /// It stored a value for a key that was absent.
    Inserted,
    /// It stored a value in place of this one.
    Replaced(V),
    /// It removed this value.
    Removed(V),
    /// The cache turned the value away, and the key is now absent.
    Rejected,
    /// **The write did not happen**: another call wrote or removed the key while `compute`'s closure ran, or
    /// `remove_where` matched the new value. A caller that must count every change calls `compute` again.
    Superseded,
}

impl<V> Updated<V> {
    pub(crate) fn after_removal<K>(entry: Option<Entry<K, V>>) -> Self {
        entry.map(into_value).map_or(Self::Unchanged, Self::Removed)
    }

    pub(crate) fn after_put<K>(place: Place, old: Option<Entry<K, V>>) -> Self {
        match place {
            Place::Refused(..) => Self::Rejected,
            Place::Vacant | Place::Victim(_) | Place::Occupied(_) => {
                old.map(into_value).map_or(Self::Inserted, Self::Replaced)
            }
        }
    }
}
