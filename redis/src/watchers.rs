//! The calls that wait for a key to change on the server.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::Notify;

#[derive(Default)]
pub struct Watchers(Mutex<HashMap<String, Vec<Arc<Notify>>>>);

impl Watchers {
    /// Only a change after a tracked read of a key is announced.
    pub fn watch<'a>(&'a self, keys: [&'a str; 2]) -> Watch<'a> {
        let (changed, mut watchers) = (Arc::default(), self.0.lock());
        keys.iter().for_each(|&key| watchers.entry(key.into()).or_default().push(Arc::clone(&changed)));
        Watch { watchers: self, keys, changed }
    }

    pub fn wake(&self, key: &str) {
        self.0.lock().get(key).into_iter().flatten().for_each(|changed| changed.notify_one());
    }

    pub fn wake_all(&self) {
        self.0.lock().values().flatten().for_each(|changed| changed.notify_one());
    }
}

pub struct Watch<'a> {
    watchers: &'a Watchers,
    keys: [&'a str; 2],
    changed: Arc<Notify>,
}

impl Watch<'_> {
    /// It is ready at once after a change since the watch began.
    pub async fn changed(&self) {
        self.changed.notified().await;
    }
}

impl Drop for Watch<'_> {
    fn drop(&mut self) {
        let mut watchers = self.watchers.0.lock();
        for key in self.keys {
            if let Some(others) = watchers.get_mut(key) {
                others.retain(|other| !Arc::ptr_eq(other, &self.changed));
                if others.is_empty() {
                    watchers.remove(key);
                }
            }
        }
    }
}
