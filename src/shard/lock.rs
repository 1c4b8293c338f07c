//! A reader-writer lock whose readers leave a record of what they read.
//!
//! It guards two things. `T` is shared by readers and changed by a writer. `U` belongs to the holder
//! of the mutex, who may also read `T` without disturbing anyone. A writer is a holder of the mutex
//! who has closed the gate and seen every reader leave. A reader enters in one of two ways.
//!
//! # Through the common ring
//! It adds to the gate, and is in if that was open and a place was free. It leaves by filling the
//! place. A writer closes the same word, so it knows which places were taken, and waits for each.
//! An addition that won no place means nothing, and is overwritten.
//!
//! # Through its lane
//! It raises its lane's flag, then loads the gate. A writer closes the gate, then loads the flag of
//! each enlisted lane. All four accesses are `SeqCst`, so at least one side sees the other: the
//! reader steps back, or the writer waits.
//!
//! The head of the list of lanes is part of the gate, so enlisting is a compare-and-swap that the next
//! writer cannot miss. It succeeds only while the lanes are open. Only a writer takes lanes off the list.

#![allow(unsafe_code)]

use std::mem;

use super::bias::{Bias, LaneAction};
use super::common_ring::{self, CommonRing, Outcome, Place};
use super::gate::Gate;
use super::lane::{Lane, Lanes};
use super::lane_number;
use super::ring::Ring;
use crate::sync::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};
use crate::sync::{
    AtomicU64, Backoff, Branch, COMMON_RING_CAPACITY, ConstPtr, MutPtr, Mutex, MutexGuard, SPINS, UnsafeCell,
    let_waiters_pass, lock_noting_wait, reached, seq_cst_boundary, spin, store_over_additions,
};

/// The gate, the mutex and the first places of the common ring share one cache line. What hits only
/// read is on others, so that a hit can fetch its entry while it waits for that line.
#[repr(C)]
pub struct ShardLock<T, U> {
    gate: AtomicU64,
    /// Guards `private` too, which is outside it so that the mutex stays by the gate.
    mutex: Mutex<HolderState>,
    common: CommonRing,
    /// Relaxed: a statistic.
    waits: AtomicU64,
    lanes: Lanes,
    shared: UnsafeCell<T>,
    private: UnsafeCell<U>,
}

#[derive(Default)]
struct HolderState {
    /// The places of the common ring before this one have been counted, and are blank again.
    drained: u8,
    bias: Bias,
}

// SAFETY: as for `RwLock<T>` and `Mutex<U>`. Several threads hold `&T` at once, so `T: Sync`; any
// thread may get `&mut T` or `&mut U` and move things out, so both are `Send`.
unsafe impl<T: Send + Sync, U: Send> Sync for ShardLock<T, U> {}

/// What became of a reader that could not take a fast path.
pub enum ReadAccess<'a, T> {
    InLane(LaneReader<'a, T>),
    InCommon(CommonReader<'a, T>),
    /// The common ring is full, or a writer is taking long. The reader should queue for the mutex,
    /// which parks and is fair.
    Refused,
}

impl<T, U> ShardLock<T, U> {
    pub fn new(shared: T, private: U) -> Self {
        Self {
            gate: AtomicU64::new(Gate::IDLE.0),
            mutex: Mutex::new(HolderState::default()),
            common: common_ring::new(),
            lanes: Lanes::default(),
            shared: UnsafeCell::new(shared),
            private: UnsafeCell::new(private),
            waits: AtomicU64::new(0),
        }
    }

    #[inline(always)]
    pub fn lanes(&self) -> &Lanes {
        &self.lanes
    }

    /// Succeeds if this thread's lane is enlisted and no writer is in.
    #[inline(always)]
    pub fn try_lane(&self) -> Option<LaneReader<'_, T>> {
        let flag = RaisedFlag::raise(self.lanes.get(lane_number::current())?)?;
        // Seeing the gate open also acquires the last writer's changes, `enlisted` among them. The
        // next writer waits for our flag before it changes that.
        let is_admitted = !Gate(self.gate.load(SeqCst)).is_closed() && flag.0.enlisted.load(Relaxed);
        is_admitted.then(|| LaneReader { shared: self.shared.get(), flag })
    }

    /// Succeeds if the common ring has a free place and no writer is in.
    #[inline(always)]
    pub fn try_common(&self) -> Option<CommonReader<'_, T>> {
        // Acquires the last writer's changes and the blanking of the place. Releases our earlier
        // outcomes, so that a drain that sees this place taken counts those first.
        let index = Gate(self.gate.fetch_add(Gate::ONE_PLACE, AcqRel)).next_place();
        let place = TakenPlace(self.common.get(index)?);
        Some(CommonReader { shared: self.shared.get(), place, index })
    }

    /// The slow path: sets up and enlists the lane, and outwaits a writer that is quick.
    pub fn read(&self) -> ReadAccess<'_, T> {
        for _ in 0..SPINS {
            // Relaxed: only a hint, which keeps us off the gate while a writer is in.
            let gate = Gate(self.gate.load(Relaxed));
            if !gate.is_closed() {
                let lane = gate.has_open_lanes().then(|| self.lanes.own()).flatten();
                let access = match lane.and_then(RaisedFlag::raise) {
                    Some(flag) => self.enter_lane(flag).map(ReadAccess::InLane),
                    None if gate.taken() == COMMON_RING_CAPACITY => break,
                    None => self.try_common().map(ReadAccess::InCommon),
                };
                if let Some(access) = access {
                    return access;
                }
            }
            reached(Branch::ReaderMetWriter);
            spin();
        }
        ReadAccess::Refused
    }

    fn enter_lane<'a>(&'a self, flag: RaisedFlag<'a>) -> Option<LaneReader<'a, T>> {
        let (lane, gate) = (flag.0, Gate(self.gate.load(SeqCst)));
        if gate.is_closed() || !gate.has_open_lanes() {
            return None;
        }
        if !lane.enlisted.load(Relaxed) {
            lane.next.store(gate.first_lane(), Relaxed);
            // Acquires what writers did since our load, and releases `next` and the raised flag to
            // whoever finds the lane in the list.
            let enlisted = gate.with_first_lane(lane_number::current());
            self.gate.compare_exchange(gate.0, enlisted.0, SeqCst, Relaxed).ok()?;
            lane.enlisted.store(true, Relaxed);
        }
        Some(LaneReader { shared: self.shared.get(), flag })
    }

    /// Takes the mutex. Readers carry on.
    #[inline(always)]
    pub fn lock(&self) -> Holder<'_, T, U> {
        let state = lock_noting_wait(&self.mutex, || self.note_wait());
        Holder { private: self.private.get_mut(), lock: self, state }
    }

    /// Like [`lock`](Self::lock), behind every thread that is waiting.
    pub fn lock_last(&self) -> Holder<'_, T, U> {
        let mut state = lock_noting_wait(&self.mutex, || self.note_wait());
        let_waiters_pass(&mut state);
        Holder { private: self.private.get_mut(), lock: self, state }
    }

    #[inline]
    pub fn try_lock(&self) -> Option<Holder<'_, T, U>> {
        let state = self.mutex.try_lock()?;
        Some(Holder { private: self.private.get_mut(), lock: self, state })
    }

    /// How often a thread has had to wait for the mutex or for a reader.
    pub fn waits(&self) -> u64 {
        self.waits.load(Relaxed)
    }

    fn note_wait(&self) {
        self.waits.fetch_add(1, Relaxed);
    }

    /// Readers send no wake-up, because making sure of one would cost every hit a second fence.
    #[cold]
    fn wait_for_reader<R>(&self, has_left: impl Fn() -> Option<R>) -> R {
        reached(Branch::WriterMetReader);
        self.note_wait();
        let mut backoff = Backoff::default();
        loop {
            backoff.wait();
            if let Some(result) = has_left() {
                return result;
            }
        }
    }

    /// The lanes in the list that starts at `gate`. For holders of the mutex, under whom it only grows.
    #[inline]
    fn listed(&self, gate: Gate) -> impl Iterator<Item = &Lane> {
        let first = gate.has_open_lanes().then(|| self.lanes.get(gate.first_lane())).flatten();
        // Relaxed: the caller acquired `gate`, and each lane's owner released `next` through it.
        std::iter::successors(first, |lane| self.lanes.get(lane.next.load(Relaxed)))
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

struct TakenPlace<'a>(&'a Place);

impl Drop for TakenPlace<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.fill(Outcome::UNCOUNTED);
    }
}

/// A read that holds a place in the common ring.
pub struct CommonReader<'a, T> {
    shared: ConstPtr<T>,
    place: TakenPlace<'a>,
    index: usize,
}

impl<T> CommonReader<'_, T> {
    #[inline]
    pub fn shared(&self) -> &T {
        // SAFETY: we took the place while the gate was open. A writer waits until it is filled, which
        // outlives this borrow, and the ring is not rewound past a blank place.
        self.shared.with(|shared| unsafe { &*shared })
    }

    /// Returns the index of the place.
    #[inline]
    pub fn leave(self, outcome: Outcome) -> usize {
        let (place, index) = {
            let reader = self;
            (mem::ManuallyDrop::new(reader.place), reader.index)
        };
        place.0.fill(outcome);
        index
    }
}

/// Holds the mutex.
pub struct Holder<'a, T, U> {
    private: MutPtr<U>,
    lock: &'a ShardLock<T, U>,
    state: MutexGuard<'a, HolderState>,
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

    /// The lanes' rings that can hold anything.
    #[inline]
    pub fn rings(&self) -> impl Iterator<Item = &'a Ring> + use<'a, T, U> {
        self.lock.listed(self.gate()).map(|lane| &lane.ring)
    }

    /// Notes reads that have been drained from lanes.
    #[inline]
    pub fn note_reads(&mut self, reads: usize) {
        self.state.bias.note_reads(reads);
    }

    /// The finished reads that wait in the common ring.
    pub fn buffered(&self) -> impl Iterator<Item = Outcome> {
        self.lock.common[self.state.drained.into()..self.gate().taken()].iter().filter_map(Place::outcome)
    }

    /// Hands the common ring's places to `count`, which takes the finished reads from their front and returns how
    /// many those were. It waits for no reader. Returns how many places that has freed.
    #[inline]
    pub fn drain_common(&mut self, count: impl Fn(&mut U, &[Place]) -> usize) -> usize {
        let (lock, gate) = (self.lock, self.gate());
        let places = &lock.common[self.state.drained.into()..gate.taken()];
        let freed = count(self.private(), places);
        for place in places.iter().skip(freed + 1).filter(|place| place.outcome().is_some()) {
            reached(Branch::DrainedPastReader);
            count(self.private(), std::slice::from_ref(place));
            place.fill(Outcome::UNCOUNTED);
        }
        self.state.drained += freed as u8;
        self.note_reads(freed);
        self.try_rewind(gate);
        freed
    }

    /// Starts the common ring again if every place that was taken at `gate` is blank, and no other is.
    #[inline]
    fn try_rewind(&mut self, gate: Gate) {
        let (word, drained) = (&self.lock.gate, usize::from(self.state.drained));
        // Release: the next readers see their places blank.
        if drained == COMMON_RING_CAPACITY {
            word.fetch_and(Gate(u64::MAX).rewound().0, Release);
            self.state.drained = 0;
        } else if drained != gate.taken() {
            // Relaxed: the ring stays full. A reader that is stuck must not let the count overflow.
            word.fetch_sub(gate.turned_away(), Relaxed);
        } else if drained > 0 && word.compare_exchange(gate.0, gate.rewound().0, Release, Relaxed).is_ok() {
            self.state.drained = 0;
        }
    }

    /// Lets readers use lanes if that has become the cheaper way. Returns whether they may.
    #[inline]
    pub fn open_lanes_if_due(&mut self) -> bool {
        let lanes = &self.lock.lanes;
        if !lanes.are_open() && self.state.bias.favours_lanes() {
            reached(Branch::LanesOpened);
            lanes.open();
            // Release: a thread that has enlisted sees the lanes open from then on, and so puts no
            // hit in the common ring ahead of those in its lane.
            self.lock.gate.fetch_or(Gate::LANES_OPEN, Release);
        }
        lanes.are_open()
    }

    /// Closes the gate, waits for the readers to leave, and hands the common ring's reads to `count`.
    #[inline(always)]
    pub fn into_writer(mut self, count: impl Fn(&mut U, &[Place]) -> usize) -> Writer<'a, T, U> {
        let lock = self.lock;
        // The mutex makes us the only writer, so adding sets the bit, and more cheaply than `or`.
        let gate = Gate(lock.gate.fetch_add(Gate::CLOSED, SeqCst));
        seq_cst_boundary();
        let readers_inside = AbortOnUnwind;
        let mut places = &lock.common[mem::take(&mut self.state.drained).into()..gate.taken()];
        self.note_reads(places.len());
        while !places.is_empty() {
            places = &places[count(self.private(), places)..];
            places.first().inspect(|place| _ = lock.wait_for_reader(|| place.outcome()));
        }
        let lane_action = if gate.has_open_lanes() {
            self.wait_for_lanes(gate)
        } else {
            self.state.bias.note_write_without_lanes();
            LaneAction::Keep
        };
        mem::forget(readers_inside);
        let closed = ClosedGate { word: &lock.gate, reopened: gate.rewound() };
        Writer { shared: lock.shared.get_mut(), closed, holder: self, lane_action }
    }

    #[inline(always)]
    fn wait_for_lanes(&mut self, gate: Gate) -> LaneAction {
        let mut visited = 0;
        for lane in self.lock.listed(gate) {
            visited += 1;
            // Also acquires what the reader released when it lowered the flag.
            let has_left = || (!lane.reading.load(SeqCst)).then_some(());
            has_left().unwrap_or_else(|| self.lock.wait_for_reader(has_left));
        }
        self.state.bias.note_write_with_lanes(visited)
    }

    /// Acquire: pairs with enlisting, and with taking a place.
    #[inline]
    fn gate(&self) -> Gate {
        Gate(self.lock.gate.load(Acquire))
    }
}

/// A gate that is half closed can neither stay so nor reopen. No user code runs meanwhile.
struct AbortOnUnwind;

impl Drop for AbortOnUnwind {
    fn drop(&mut self) {
        std::process::abort();
    }
}

struct ClosedGate<'a> {
    word: &'a AtomicU64,
    reopened: Gate,
}

impl Drop for ClosedGate<'_> {
    #[inline]
    fn drop(&mut self) {
        // A plain store, as only readers that were turned away have changed the closed gate.
        // Release: readers that see it open see our changes.
        store_over_additions(self.word, self.reopened.0);
    }
}

/// Holds the mutex, with no reader inside. Dropping it opens the gate, then frees the mutex.
pub struct Writer<'a, T, U> {
    shared: MutPtr<T>,
    closed: ClosedGate<'a>,
    holder: Holder<'a, T, U>,
    lane_action: LaneAction,
}

impl<'a, T, U> Writer<'a, T, U> {
    #[inline]
    pub fn parts(&mut self) -> (&mut T, &mut U) {
        // SAFETY: the mutex keeps other holders out and the closed gate keeps readers out, and
        // `into_writer` saw each earlier reader leave. `&mut self` makes this the only borrow.
        (self.shared.with(|shared| unsafe { &mut *shared }), self.holder.private())
    }

    /// Whether the lanes should be drained and [dismissed](Self::dismiss_lanes).
    #[inline]
    pub fn should_unlist_lanes(&self) -> bool {
        self.lane_action != LaneAction::Keep
    }

    #[inline]
    pub fn has_open_lanes(&self) -> bool {
        self.closed.reopened.has_open_lanes()
    }

    #[inline]
    pub fn rings(&self) -> impl Iterator<Item = &'a Ring> + use<'a, T, U> {
        self.holder.lock.listed(self.closed.reopened).map(|lane| &lane.ring)
    }

    #[inline]
    pub fn note_reads(&mut self, reads: usize) {
        self.holder.note_reads(reads);
    }

    /// This thread's ring, if later writers will visit it.
    #[inline(always)]
    pub fn own_ring(&self) -> Option<&'a Ring> {
        let lanes = self.has_open_lanes().then_some(&self.holder.lock.lanes)?;
        // Relaxed: we set it ourselves, or an earlier holder of the mutex cleared it.
        lanes.get(lane_number::current()).filter(|lane| lane.enlisted.load(Relaxed)).map(|lane| &lane.ring)
    }

    /// Frees the lanes of threads that have ended. The rings must be empty, or their hits are lost.
    pub fn free_abandoned_lanes(mut self) {
        if self.has_open_lanes() {
            self.unlist_lanes();
        }
        // SAFETY: we hold the mutex, no caller keeps a ring beyond the hold that this ends, the list is
        // empty, and the gate is closed.
        unsafe { self.holder.lock.lanes.free_abandoned() };
    }

    /// Empties the list. If the lanes stay open, each one's owner enlists it again with its next read.
    #[inline(always)]
    pub fn unlist_lanes(&mut self) {
        let lock = self.holder.lock;
        // Relaxed: released when the gate opens.
        lock.listed(self.closed.reopened).for_each(|lane| lane.enlisted.store(false, Relaxed));
        if self.lane_action == LaneAction::Shut {
            reached(Branch::LanesShut);
            lock.lanes.shut();
            self.closed.reopened = Gate::IDLE;
        } else {
            reached(Branch::LanesSwept);
            self.closed.reopened = Gate(Gate::IDLE.0 | Gate::LANES_OPEN);
        }
    }
}
