//! Times as whole nanoseconds.

use std::time::Duration;

/// A moment or a span. It saturates at [`NEVER`], after 584 years.
pub type Nanos = u64;
pub const NEVER: Nanos = u64::MAX;

#[inline]
pub fn nanos(duration: Duration) -> Nanos {
    duration.as_secs().saturating_mul(1_000_000_000).saturating_add(duration.subsec_nanos().into())
}

/// The span from `now` to `deadline`, which stays [`NEVER`] if that is.
#[inline]
pub fn time_left(deadline: Nanos, now: Nanos) -> Nanos {
    if deadline == NEVER { NEVER } else { deadline.saturating_sub(now) }
}
