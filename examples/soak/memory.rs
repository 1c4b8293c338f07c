//! Whether heap use has levelled off.

use std::fmt;

/// Tables double now and then, so even a steady heap sets the odd new record.
const TOLERATED_GROWTH_PERCENT: usize = 10;

/// The most heap in use between rounds, in each quarter of the run.
#[derive(Default)]
pub struct HeapPeaks([usize; 4]);

impl HeapPeaks {
    /// `progress` runs from 0 to 1.
    pub fn record(&mut self, progress: f64, bytes: usize) {
        let peak = &mut self.0[((progress * 4.0) as usize).min(3)];
        *peak = bytes.max(*peak);
    }

    pub fn have_levelled_off(&self) -> bool {
        let [first, second, third, fourth] = self.0;
        third.max(fourth) * 100 <= first.max(second) * (100 + TOLERATED_GROWTH_PERCENT)
    }
}

impl fmt::Display for HeapPeaks {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "peaks of {:?} KiB by quarter", self.0.map(|bytes| bytes / 1024))
    }
}

#[test]
fn warming_up_is_told_from_leaking() {
    let levels_off = |bytes_at: fn(usize) -> usize| {
        let mut peaks = HeapPeaks::default();
        (0..=100).for_each(|percent| peaks.record(percent as f64 / 100.0, bytes_at(percent)));
        peaks.have_levelled_off()
    };
    assert!(levels_off(|percent| 1000 * percent.min(30)));
    assert!(!levels_off(|percent| 1000 + 3 * percent));
}
