//! The operating system's monotonic clock, in nanoseconds since some fixed moment.

#[cfg(any(target_os = "linux", target_os = "android"))]
pub use linux::{now, upper_bound};
#[cfg(not(any(target_os = "linux", target_os = "android")))]
pub use portable::{now, upper_bound};

#[cfg(any(target_os = "linux", target_os = "android"))]
#[allow(unsafe_code)]
mod linux {
    use crate::clock::span::{NEVER, Nanos};

    /// The kernel ticks at least every 10 ms. This allows for a hundred ticks that come late.
    const MAX_COARSE_LAG: Nanos = 1_000_000_000;

    #[inline]
    pub fn now() -> Nanos {
        read(libc::CLOCK_MONOTONIC).expect("every Linux has a monotonic clock")
    }

    /// From the time of the kernel's last tick, which takes a fraction as long to read.
    #[inline]
    pub fn upper_bound() -> Nanos {
        read(libc::CLOCK_MONOTONIC_COARSE).map_or(NEVER, |tick| tick + MAX_COARSE_LAG)
    }

    #[inline]
    fn read(clock: libc::clockid_t) -> Option<Nanos> {
        let mut time = std::mem::MaybeUninit::<libc::timespec>::zeroed();
        // SAFETY: the call writes one `timespec` through a pointer that is valid for that, and a
        // `timespec` is integers, so it is initialised even if the call fails.
        let (status, time) = unsafe { (libc::clock_gettime(clock, time.as_mut_ptr()), time.assume_init()) };
        (status == 0).then(|| time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64)
    }
}

#[cfg(not(any(target_os = "linux", target_os = "android")))]
mod portable {
    use std::sync::LazyLock;
    use std::time::Instant;

    use crate::clock::span::{NEVER, Nanos, nanos};

    pub fn now() -> Nanos {
        static ORIGIN: LazyLock<Instant> = LazyLock::new(Instant::now);
        nanos(ORIGIN.elapsed())
    }

    /// There is no cheaper clock here.
    #[inline]
    pub fn upper_bound() -> Nanos {
        NEVER
    }
}
