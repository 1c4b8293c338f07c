//! A list that grows and shrinks without a copy, which would need its memory twice.

const CHUNK: usize = 256;

pub struct Chunks<T>(Vec<Vec<T>>);

impl<T> Chunks<T> {
    pub const EMPTY: Self = Self(Vec::new());

    pub fn len(&self) -> usize {
        self.0.last().map_or(0, |last| (self.0.len() - 1) * CHUNK + last.len())
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.0.iter().flatten()
    }

    pub fn push(&mut self, item: T) {
        match self.0.last_mut() {
            Some(last) if last.len() < CHUNK => last.push(item),
            _ => self.0.push(vec![item]),
        }
    }

    pub fn pop(&mut self) -> Option<T> {
        let item = self.0.last_mut()?.pop();
        if self.0.last()?.is_empty() {
            self.0.pop();
        }
        item
    }

    /// Puts the item at `sources[index]` at `index`.
    pub fn permute(&mut self, mut sources: Vec<usize>) {
        for start in 0..sources.len() {
            let mut index = start;
            loop {
                let source = std::mem::replace(&mut sources[index], index);
                if source == start {
                    break;
                }
                self.swap(index.min(source), index.max(source));
                index = source;
            }
        }
    }

    fn swap(&mut self, low: usize, high: usize) {
        let (before, rest) = self.0.split_at_mut(high / CHUNK);
        match before.get_mut(low / CHUNK) {
            Some(chunk) => std::mem::swap(&mut chunk[low % CHUNK], &mut rest[0][high % CHUNK]),
            None => rest[0].swap(low % CHUNK, high % CHUNK),
        }
    }
}
