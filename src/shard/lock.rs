//! A reader-writer lock whose readers write only their own lane.
//!
//! It guards two things. `T` is shared by readers and changed by a writer. `U` belongs to the holder
//! of the mutex, who may also read `T` without disturbing anyone. A writer is a holder of the mutex
//! who has closed the gate and seen every reader leave.
//!
//! # The handshake
//! A reader raises its lane's flag, then loads the gate. A writer closes the gate, then loads the
//! flag of each enlisted lane. All four accesses are `SeqCst`, so at least one side sees the other:
//! the reader steps back, or the writer waits.
//!
//! # The list
//! Writers visit only enlisted lanes. The list's head is part of the gate word, so enlisting is a
//! compare-and-swap that succeeds only while the gate is open, and the next writer cannot miss it.
//! Only a writer takes lanes off the list.

#![allow(unsafe_code)]

use super::lane::{Lane, Lanes};
use super::lane_number;
use super::ring::Ring;
use crate::sync::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sync::{
    AtomicU64, Backoff, Branch, ConstPtr, MutPtr, Mutex, MutexGuard, SPINS, TOLL_PER_SWEEP, UnsafeCell,
    lock_noting_wait, reached, seq_cst_boundary, spin,
};

// The gate word: the first enlisted lane's number, the readers without a lane, and the writer.
const FIRST_LANE: u64 = u32::MAX as u64;
const NO_LANES: u64 = FIRST_LANE;
const ONE_SHARED_READER: u64 = 1 << 32;
const CLOSED: u64 = 1 << 63;
const SHARED_READERS: u64 = !(CLOSED | FIRST_LANE);

/// What every write changes shares one cache line. What hits read is on others, so that a hit can
/// fetch its entry while it waits for that line.
#[repr(C)]
pub struct LaneLock<T, U> {
    gate: AtomicU64,
    /// Guards `private` too, which is outside it so that the mutex stays by the gate.
    mutex: Mutex<Tolls>,
    private: UnsafeCell<U>,
    lanes: Lanes,
    shared: UnsafeCell<T>,
}

#[derive(Default)]
struct Tolls {
    waits: u64,
    since_sweep: u32,
}

// SAFETY: as for `RwLock<T>` and `Mutex<U>`. Several threads hold `&T` at once, so `T: Sync`; any
// thread may get `&mut T` or `&mut U` and move things out, so both are `Send`.
unsafe impl<T: Send + Sync, U: Send> Sync for LaneLock<T, U> {}

/// What became of a reader that could not take the fast path.
pub enum Admission<'a, T> {
    InLane(LaneReader<'a, T>),
    Shared(SharedReader<'a, T>),
    /// A writer is taking long. The reader should queue for the mutex, which parks and is fair.
    Refused,
}

impl<T, U> LaneLock<T, U> {
    pub fn new(shared: T, private: U) -> Self {
        Self {
            gate: AtomicU64::new(NO_LANES),
            shared: UnsafeCell::new(shared),
            mutex: Mutex::new(Tolls::default()),
            private: UnsafeCell::new(private),
            lanes: Lanes::default(),
        }
    }

    /// The fast path: succeeds if this thread's lane is enlisted and no writer is in.
    #[inline(always)]
    pub fn try_read(&self) -> Option<LaneReader<'_, T>> {
        let flag = RaisedFlag::raise(self.lanes.get(lane_number::current())?)?;
        // Seeing the gate open also acquires the last writer's changes, `enlisted` among them. The
        // next writer waits for our flag before it changes that.
        let is_admitted = self.gate.load(SeqCst) & CLOSED == 0 && flag.0.enlisted.load(Relaxed);
        is_admitted.then(|| LaneReader { shared: self.shared.get(), flag })
    }

    /// The slow path: sets up and enlists the lane, and outwaits a writer that is quick.
    pub fn read(&self) -> Admission<'_, T> {
        let number = lane_number::claim();
        let lane = self.lanes.get_or_create(number);
        for _ in 0..SPINS {
            // Relaxed: only a hint, which keeps our flag down while a writer is looking at it.
            if self.gate.load(Relaxed) & CLOSED == 0 {
                let admission = match lane.and_then(RaisedFlag::raise) {
                    Some(flag) => self.enter_lane(number, flag).map(Admission::InLane),
                    None => self.enter_shared().map(Admission::Shared),
                };
                if let Some(admission) = admission {
                    return admission;
                }
            }
            reached(Branch::ReaderMetWriter);
            spin();
        }
        Admission::Refused
    }

    fn enter_lane<'a>(&'a self, number: u32, flag: RaisedFlag<'a>) -> Option<LaneReader<'a, T>> {
        let lane = flag.0;
        let gate = self.gate.load(SeqCst);
        if gate & CLOSED != 0 {
            return None;
        }
        if !lane.enlisted.load(Relaxed) {
            let enlist = |gate: u64| {
                lane.next.store(gate as u32, Relaxed);
                (gate & CLOSED == 0).then_some(gate & !FIRST_LANE | u64::from(number))
            };
            // Acquires what writers did since our load, and releases `next` and the raised flag to
            // whoever finds the lane in the list.
            self.gate.fetch_update(SeqCst, Relaxed, enlist).ok()?;
            lane.enlisted.store(true, Relaxed);
        }
        Some(LaneReader { shared: self.shared.get(), flag })
    }

    fn enter_shared(&self) -> Option<SharedReader<'_, T>> {
        let join = |gate: u64| (gate & CLOSED == 0).then(|| gate + ONE_SHARED_READER);
        // Acquire: sees the last writer's changes. The next one sees our count in the same word.
        self.gate.fetch_update(Acquire, Relaxed, join).ok()?;
        Some(SharedReader { shared: self.shared.get(), _count: SharedCount(&self.gate) })
    }

    /// Takes the mutex. Readers carry on.
    #[inline(always)]
    pub fn lock(&self) -> Holder<'_, T, U> {
        let tolls = lock_noting_wait(&self.mutex, |tolls| tolls.waits += 1);
        Holder { private: self.private.get_mut(), lock: self, tolls }
    }

    /// Takes the mutex, closes the gate and waits for the readers to leave.
    #[inline(always)]
    pub fn write(&self) -> Writer<'_, T, U> {
        // The list is known only once the gate's line has come, and each is a wait for another core.
        self.lanes.prefetch();
        self.lock().into_writer()
    }

    /// The lanes in the list that starts at `gate`. For holders of the mutex, under whom it only grows.
    #[inline]
    fn listed(&self, gate: u64) -> impl Iterator<Item = &Lane> {
        // Relaxed: the caller acquired `gate`, and each lane's owner released `next` through it.
        std::iter::successors(self.lanes.get(gate as u32), |lane| self.lanes.get(lane.next.load(Relaxed)))
    }
}

struct RaisedFlag<'a>(&'a Lane);

impl<'a> RaisedFlag<'a> {
    /// `None` if the flag is up already: user code inside a read has called the cache, and must not
    /// lower the flag under the outer read.
    #[inline]
    fn raise(lane: &'a Lane) -> Option<Self> {
        let was_raised = lane.reading.swap(true, SeqCst);
        seq_cst_boundary();
        (!was_raised).then(|| Self(lane))
    }
}

impl Drop for RaisedFlag<'_> {
    #[inline]
    fn drop(&mut self) {
        // Release: a writer that sees the flag down sees our reads finished and our hit in the ring.
        self.0.reading.store(false, Release);
    }
}

/// A read through the thread's own lane. The raw pointer keeps it on that thread.
pub struct LaneReader<'a, T> {
    // In each guard the pointer comes first, so that loom sees the access end before the release.
    shared: ConstPtr<T>,
    flag: RaisedFlag<'a>,
}

impl<'a, T> LaneReader<'a, T> {
    #[inline]
    pub fn shared(&self) -> &T {
        // SAFETY: the lane is enlisted and the gate was open after its flag went up, so by the
        // handshake no writer gets in until the flag is lowered, which outlives this borrow.
        self.shared.with(|shared| unsafe { &*shared })
    }

    #[inline]
    pub fn ring(&self) -> &'a Ring {
        &self.flag.0.ring
    }
}

struct SharedCount<'a>(&'a AtomicU64);

impl Drop for SharedCount<'_> {
    fn drop(&mut self) {
        // Release: a writer that sees the count at zero sees our reads finished.
        self.0.fetch_sub(ONE_SHARED_READER, Release);
    }
}

/// A read that is counted in the gate word, as in an ordinary reader-writer lock.
pub struct SharedReader<'a, T> {
    shared: ConstPtr<T>,
    _count: SharedCount<'a>,
}

impl<T> SharedReader<'_, T> {
    pub fn shared(&self) -> &T {
        // SAFETY: we joined while the gate was open, and a writer waits until our count is gone.
        self.shared.with(|shared| unsafe { &*shared })
    }
}

/// Holds the mutex.
pub struct Holder<'a, T, U> {
    private: MutPtr<U>,
    lock: &'a LaneLock<T, U>,
    tolls: MutexGuard<'a, Tolls>,
}

impl<'a, T, U> Holder<'a, T, U> {
    #[inline]
    pub fn with<R>(&mut self, access: impl FnOnce(&T, &mut U) -> R) -> R {
        // SAFETY: only a `Writer` changes `T`, and making one consumes the one `Holder`.
        self.lock.shared.get().with(|shared| access(unsafe { &*shared }, self.private()))
    }

    #[inline]
    pub fn private(&mut self) -> &mut U {
        // SAFETY: only a `Holder` reaches `U`, the mutex allows one, and `&mut self` one borrow.
        self.private.with(|private| unsafe { &mut *private })
    }

    /// How often a thread has had to wait for the mutex or for a reader.
    pub fn waits(&self) -> u64 {
        self.tolls.waits
    }

    /// The rings that can hold anything.
    #[inline]
    pub fn rings(&self) -> impl Iterator<Item = &'a Ring> + use<'a, T, U> {
        // Acquire: pairs with enlisting.
        self.lock.listed(self.lock.gate.load(Acquire)).map(|lane| &lane.ring)
    }

    /// Nothing here may panic: the gate must not reopen, by a plain store, while readers are inside.
    #[inline(always)]
    fn into_writer(mut self) -> Writer<'a, T, U> {
        let lock = self.lock;
        // The mutex makes us the only writer, so adding sets the bit, and more cheaply than `or`.
        let gate = lock.gate.fetch_add(CLOSED, SeqCst);
        seq_cst_boundary();
        let closed = ClosedGate { gate: &lock.gate, reopened: gate & FIRST_LANE };
        let mut visited = 0;
        for lane in lock.listed(gate) {
            visited += 1;
            // Also acquires what the reader released when it lowered the flag.
            if lane.reading.load(SeqCst) {
                self.wait_while(|| lane.reading.load(SeqCst));
            }
        }
        self.tolls.since_sweep += visited * visited;
        if gate & SHARED_READERS != 0 {
            // Acquire: pairs with each shared reader's leaving.
            self.wait_while(|| lock.gate.load(Acquire) & SHARED_READERS != 0);
        }
        Writer { shared: lock.shared.get_mut(), closed, holder: self }
    }

    /// Readers send no wake-up, because making sure of one would cost every hit a second fence.
    #[cold]
    fn wait_while(&mut self, is_reading: impl Fn() -> bool) {
        reached(Branch::WriterMetReader);
        self.tolls.waits += 1;
        let mut backoff = Backoff::default();
        while is_reading() {
            backoff.wait();
        }
    }
}

struct ClosedGate<'a> {
    gate: &'a AtomicU64,
    reopened: u64,
}

impl Drop for ClosedGate<'_> {
    #[inline]
    fn drop(&mut self) {
        // A plain store, as nobody changes a closed gate once the shared readers have left.
        // Release: readers that see it open see our changes.
        self.gate.store(self.reopened, Release);
    }
}

/// Holds the mutex, with no reader inside. Dropping it opens the gate, then frees the mutex.
pub struct Writer<'a, T, U> {
    shared: MutPtr<T>,
    closed: ClosedGate<'a>,
    holder: Holder<'a, T, U>,
}

impl<'a, T, U> Writer<'a, T, U> {
    #[inline]
    pub fn parts(&mut self) -> (&mut T, &mut U) {
        // SAFETY: the mutex keeps other holders out and the closed gate keeps readers out, and
        // `into_writer` saw each earlier reader leave. `&mut self` makes this the only borrow.
        (self.shared.with(|shared| unsafe { &mut *shared }), self.holder.private())
    }

    /// Whether visiting lanes has cost enough that it is time to dismiss them.
    #[inline]
    pub fn is_sweep_due(&self) -> bool {
        self.holder.tolls.since_sweep >= TOLL_PER_SWEEP
    }

    #[inline]
    pub fn rings(&self) -> impl Iterator<Item = &'a Ring> + use<'a, T, U> {
        self.holder.lock.listed(self.closed.reopened).map(|lane| &lane.ring)
    }

    /// This thread's ring, if later writers will visit it.
    #[inline(always)]
    pub fn own_ring(&self) -> Option<&'a Ring> {
        let lane = self.holder.lock.lanes.get(lane_number::current())?;
        // Relaxed: we set it ourselves, or an earlier holder of the mutex cleared it.
        lane.enlisted.load(Relaxed).then_some(&lane.ring)
    }

    /// Empties the list. A lane's owner enlists it again with its next read.
    pub fn dismiss_lanes(&mut self) {
        for lane in self.holder.lock.listed(self.closed.reopened) {
            // Relaxed: released when the gate opens.
            lane.enlisted.store(false, Relaxed);
        }
        self.closed.reopened = NO_LANES;
        self.holder.tolls.since_sweep = 0;
    }
}
