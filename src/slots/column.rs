//! Growing and shrinking a `Vec` that is indexed by slot.

use super::deferred_free::free_later;
use super::slot::Slot;

/// Makes `slot` a valid index of a per-slot column, and returns its cell.
#[inline(always)]
pub fn get_or_grow<T>(column: &mut Vec<T>, slot: Slot, blank: impl FnMut() -> T) -> &mut T {
    if slot.index() >= column.len() {
        lengthen(column, slot.index() + 1, blank);
    }
    &mut column[slot.index()]
}

/// Grows by an eighth: doubling would leave up to half of a full cache's memory unused.
#[inline(never)]
fn lengthen<T>(column: &mut Vec<T>, len: usize, blank: impl FnMut() -> T) {
    if len > column.capacity() {
        column.reserve_exact(len - column.len() + len / 8 + 3);
    }
    column.resize_with(len, blank);
}

/// Cuts a column to `len`, and gives its memory back once a third of that is unused.
pub fn truncate<T>(column: &mut Vec<T>, len: usize) {
    /// A longer column shrinks in place, so that the copy stays short.
    const MAX_COPIED_BYTES: usize = 1 << 19;

    column.truncate(len);
    let len = column.len();
    if column.capacity() <= len + len / 2 + 16 {
        return;
    }
    if size_of_val(column.as_slice()) > MAX_COPIED_BYTES {
        return column.shrink_to(len + len / 8);
    }
    let mut short = Vec::with_capacity(len + len / 8);
    short.append(column);
    free_later(std::mem::replace(column, short));
}
