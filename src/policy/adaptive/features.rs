//! All that a key is judged by, in or out of the cache, and how keys are grouped by it.

/// Keys are told apart by this many lengths of the gap between their last two uses.
pub const GAPS: usize = 4;
/// The first level has the three special classes. Each later one has a class for each gap, and holds
/// the keys with one more use than the level before, or in the last level with more.
pub const LEVELS: usize = 8;
pub const CLASSES: usize = LEVELS * GAPS;

/// Ages are grouped in bands, two for each doubling.
pub const BANDS: usize = 64;
pub const GROUPS: usize = BANDS * CLASSES;

/// Sums up a key's uses, with those of earlier stays.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Class(u32);

impl Class {
    /// No key.
    pub const NONE: Self = Self(0);
    pub const NEW: Self = Self(1);
    /// The count, beyond the levels, at which entries tend to leave: in a wide fan-out, all have read.
    pub const FINAL_COUNT: Self = Self(2);

    #[inline(always)]
    pub fn from_low_bits(bits: u32) -> Self {
        Self(bits % CLASSES as u32)
    }

    /// `None` unless an entry can be in that class.
    #[cfg(feature = "serde")]
    pub fn from_saved(bits: u8) -> Option<Self> {
        let class = Self(bits.into());
        ([Self::NEW, Self::FINAL_COUNT].contains(&class) || (GAPS..CLASSES).contains(&bits.into()))
            .then_some(class)
    }

    #[inline(always)]
    pub fn bits(self) -> u32 {
        self.0
    }

    #[inline(always)]
    pub fn index(self) -> usize {
        self.0 as usize % CLASSES
    }

    /// The class after one more use. `gap` is below [`GAPS`].
    #[inline(always)]
    pub fn after_use(self, gap: u8) -> Self {
        const NEXT_LEVEL: [u8; CLASSES] = {
            let (mut next, mut class) = ([(CLASSES - GAPS) as u8; CLASSES], 0);
            while class < CLASSES - GAPS {
                if class != Class::FINAL_COUNT.0 as usize {
                    next[class] = ((class / GAPS + 1) * GAPS) as u8;
                }
                class += 1;
            }
            next
        };
        Self((NEXT_LEVEL[self.index()] | gap).into())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Features {
    pub class: Class,
    /// The shard's inserts since the last use.
    pub age: u32,
}

impl Features {
    #[inline(always)]
    pub fn band(self) -> usize {
        (log_age(self.age) >> BAND_SHIFT) as usize % BANDS
    }

    /// The index of the band and class in a table with a row for each band.
    #[inline(always)]
    pub fn group(self) -> usize {
        (log_age(self.age) >> (BAND_SHIFT - CLASSES.ilog2()) & (GROUPS - CLASSES) as u32 | self.class.0)
            as usize
    }

    /// Twelve bits that rise with age, in much finer steps than bands do.
    #[inline(always)]
    pub fn fine_age(self) -> u32 {
        log_age(self.age) >> (BAND_SHIFT - 6) & 0xFFF
    }
}

/// Leaves the exponent of an `f32` and one bit of its mantissa.
const BAND_SHIFT: u32 = 22;

/// A float's bits serve as a logarithm that vector units can take. Ages beyond 2³¹ count down again.
#[inline(always)]
fn log_age(age: u32) -> u32 {
    (age.wrapping_add(2) as i32 as f32).to_bits()
}

/// The band of an age, or the last one that is reached.
pub fn band_of(age: usize) -> usize {
    Features { class: Class::NONE, age: age.min(1 << 30) as u32 }.band()
}

/// The lowest age in a band.
pub fn band_start(band: usize) -> u64 {
    ((2 + band as u64 % 2) << (band / 2)) - 2
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_age_lies_in_its_band() {
        for age in (0..5000).chain([1 << 24, 1_000_000_000]) {
            let band = band_of(age);
            assert!((band_start(band)..band_start(band + 1)).contains(&(age as u64)), "{age}");
        }
    }
}
