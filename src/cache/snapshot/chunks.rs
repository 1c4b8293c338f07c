//! A list that grows, is sorted and is used up without a whole copy, which would need its memory twice.

/// A new chunk holds this part of the list.
const CHUNK_DIVISOR: usize = 256;
const SMALLEST_CHUNK: usize = 64;
/// The list is sorted in this many parts, whose bounds come from this many samples each.
const PARTS: usize = 16;
const SAMPLES_PER_PART: usize = 32;

pub struct Chunks<T> {
    chunks: Vec<Vec<T>>,
    len: usize,
    /// Chunks of one size fit into the gaps that others leave.
    expected_len: usize,
}

impl<T> Default for Chunks<T> {
    fn default() -> Self {
        Self::expecting(0)
    }
}

impl<T> Chunks<T> {
    pub fn expecting(len: usize) -> Self {
        Self { chunks: Vec::new(), len: 0, expected_len: len }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn push(&mut self, item: T) {
        if self.chunks.last().is_none_or(|last| last.len() == last.capacity()) {
            self.chunks.push(Vec::with_capacity(
                SMALLEST_CHUNK.max(self.len.max(self.expected_len) / CHUNK_DIVISOR),
            ));
        }
        self.chunks.last_mut().expect("it has room").push(item);
        self.len += 1;
    }

    pub fn into_items(self) -> impl Iterator<Item = T> {
        self.chunks.into_iter().flatten()
    }

    /// The items that `keep` wants, which is also given each one's index, in the order of their keys.
    pub fn into_sorted<K: Ord + Copy>(
        self,
        key: impl Fn(&T) -> K,
        mut keep: impl FnMut(usize, &T) -> bool,
    ) -> impl Iterator<Item = T> {
        // With its index, so that equal keys spread too.
        let sample =
            self.chunks.iter().flatten().enumerate().step_by(self.len / (PARTS * SAMPLES_PER_PART) + 1);
        let mut sample = Vec::from_iter(sample.map(|(index, item)| (key(item), index)));
        sample.sort_unstable();
        let bounds = Vec::from_iter(sample.into_iter().step_by(SAMPLES_PER_PART).skip(1));
        let mut parts = Vec::from_iter((0..=bounds.len()).map(|_| Self::expecting(self.len)));
        for (index, item) in self.into_items().enumerate().filter(|(index, item)| keep(*index, item)) {
            parts[bounds.partition_point(|&bound| bound <= (key(&item), index))].push(item);
        }
        parts.into_iter().flat_map(move |part| {
            let mut items = Vec::with_capacity(part.len);
            part.chunks.into_iter().for_each(|mut chunk| items.append(&mut chunk));
            items.sort_unstable_by_key(&key);
            items
        })
    }
}
