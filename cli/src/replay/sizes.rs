//! Finds sizes for the requests that state none, which would otherwise enter a cache for free.

use std::collections::HashMap;

use crate::hasher::Repeatable;
use crate::output::{counted, grouped};
use crate::trace::{Access, Action};

#[derive(Default)]
pub struct LastSizes {
    by_key: HashMap<u64, u64, Repeatable>,
    borrowed: u64,
    unknown: u64,
}

impl LastSizes {
    pub fn complete(&mut self, batch: &mut [Access]) {
        for access in batch {
            if access.size > 0 {
                self.by_key.insert(access.key, access.size);
            } else if let Some(&size) = self.by_key.get(&access.key) {
                access.size = size;
                self.borrowed += 1;
            } else {
                access.action = Action::Get;
                self.unknown += 1;
            }
        }
    }

    pub fn remark(&self) -> Option<String> {
        (self.borrowed + self.unknown > 0).then(|| {
            format!(
                "warning: the size is 0 or unknown in {}: {} took their key's last size, and {} had none to take, \
                 so they missed and stored nothing",
                counted(self.borrowed + self.unknown, "request"),
                grouped(self.borrowed),
                grouped(self.unknown)
            )
        })
    }
}
