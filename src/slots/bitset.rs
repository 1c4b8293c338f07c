//! A set of numbers that finds its next member in a few steps, however far away that is.

const BITS: usize = u64::BITS as usize;

#[derive(Default)]
pub struct BitSet {
    words: Vec<u64>,
    /// Which words after the first are not zero.
    summary: Option<Box<BitSet>>,
}

impl BitSet {
    pub fn insert(&mut self, number: usize) {
        let word = number / BITS;
        if word >= self.words.len() {
            self.words.resize(word + 1, 0);
        }
        if word > 0 && self.words[word] == 0 {
            self.summary.get_or_insert_default().insert(word);
        }
        self.words[word] |= 1 << (number % BITS);
    }

    /// `number` must be a member.
    pub fn remove(&mut self, number: usize) {
        let word = number / BITS;
        self.words[word] &= !(1 << (number % BITS));
        if let (1.., 0, Some(summary)) = (word, self.words[word], &mut self.summary) {
            summary.remove(word);
        }
    }

    pub fn contains(&self, number: usize) -> bool {
        self.words.get(number / BITS).is_some_and(|word| word >> (number % BITS) & 1 == 1)
    }

    /// Gives back the memory for numbers from `limit` up, none of which may be a member.
    pub fn truncate(&mut self, limit: usize) {
        super::truncate(&mut self.words, limit.div_ceil(BITS));
        self.summary.iter_mut().for_each(|summary| summary.truncate(self.words.len()));
    }

    /// The least member that is `from` or more.
    pub fn next(&self, from: usize) -> Option<usize> {
        let mut word = from / BITS;
        let mut bits = self.words.get(word)? & u64::MAX << (from % BITS);
        if bits == 0 {
            word = self.summary.as_ref()?.next(word + 1)?;
            bits = self.words[word];
        }
        Some(word * BITS + bits.trailing_zeros() as usize)
    }

    pub fn iter(&self) -> impl Iterator<Item = usize> {
        self.iter_from(0)
    }

    pub fn iter_from(&self, from: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(self.next(from), |&number| self.next(number + 1))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_finds_members_across_every_level() {
        let mut members = vec![0, 63, 64, 4095, 4096, 300_000, 300_001];
        let mut set = BitSet::default();
        members.iter().for_each(|&number| set.insert(number));
        while !members.is_empty() {
            assert_eq!(set.iter().collect::<Vec<_>>(), members);
            set.remove(members.remove(members.len() / 2));
        }
        assert_eq!(set.next(0), None);
    }
}
