//! The keys that callers have written or removed while snapshots are being restored. Their saved values are
//! stale.

#![cfg_attr(not(feature = "serde"), allow(dead_code, reason = "nothing begins a restore"))]

use std::collections::BTreeSet;

use crate::slots::Fingerprint;

/// Restores that overlap share one set, and it goes by fingerprints. A false alarm costs only an entry.
#[derive(Default)]
pub struct Restores {
    running: usize,
    written: BTreeSet<u32>,
}

impl Restores {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.running == 0
    }

    pub fn begin(&mut self) {
        self.running += 1;
    }

    /// Returns what is no longer needed, to be dropped with no lock held.
    #[must_use]
    pub fn end(&mut self) -> Option<Self> {
        self.running -= 1;
        self.is_empty().then(|| std::mem::take(self))
    }

    #[inline]
    pub fn note_write(&mut self, fingerprint: Fingerprint) {
        if !self.is_empty() {
            self.written.insert(fingerprint.bits());
        }
    }

    pub fn is_written(&self, fingerprint: Fingerprint) -> bool {
        self.written.contains(&fingerprint.bits())
    }
}
