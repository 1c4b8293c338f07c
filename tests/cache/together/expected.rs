//! The manual's table of work under way on a key, as a model that knows nothing of the implementation.

use sharded_mfu::Updated;

use super::op::Op;
use super::stage::{Features, OLD, PENDING, Start};
use super::work::{Answer, Decision, Kind};

/// Whether an operation waits for the work to end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wait {
    Never,
    ForTurn,
    /// It gets the work's value.
    ToShare,
    /// It may wait, but must not get the work's value.
    ToLoadAfresh,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Lifetime {
    Own,
    OfCache,
}

/// What has become of a time to live that was set while the work ran.
#[derive(Clone, Copy, PartialEq, Eq)]
enum NewTtl {
    Unset,
    Running,
    Passed,
}

pub struct Expected {
    kind: Kind,
    features: Features,
    start: Start,
    pub value: Option<u64>,
    pub stale: Option<u64>,
    lifetime: Lifetime,
    new_ttl: NewTtl,
    /// Every value that the key has had.
    pub history: Vec<u64>,
    /// The key was written or removed.
    is_overtaken: bool,
    /// `retain` ran and did not see the key.
    is_unjudged: bool,
    /// A predicate of `remove_where` matches the work's value.
    is_condemned: bool,
    has_cache_lifetime_passed: bool,
    has_ended: bool,
}

impl Expected {
    pub fn new(kind: Kind, features: Features, start: Start) -> Self {
        Self {
            kind,
            features,
            start,
            value: (start == Start::Present).then_some(OLD),
            stale: (start == Start::Expired && features.has_freshness).then_some(OLD),
            lifetime: Lifetime::OfCache,
            new_ttl: NewTtl::Unset,
            history: if start == Start::Absent { vec![] } else { vec![OLD] },
            is_overtaken: false,
            is_unjudged: false,
            is_condemned: false,
            has_cache_lifetime_passed: false,
            has_ended: false,
        }
    }

    pub fn wait_of(&self, op: Op) -> Wait {
        let is_loading = matches!(self.kind, Kind::Load | Kind::Reload | Kind::Refresh);
        let is_closed = self.features.has_freshness && self.has_cache_lifetime_passed
            || self.kind == Kind::Refresh
                && (self.has_cache_lifetime_passed || self.new_ttl == NewTtl::Passed);
        let takes_waiters = is_loading && !is_closed && !self.is_overtaken && !self.is_unjudged;
        match op {
            Op::ComputePut | Op::ComputeKeep | Op::ComputeRemove if self.is_computing() => Wait::ForTurn,
            Op::Load | Op::FailingLoad if takes_waiters && self.value.is_none() => {
                if self.is_condemned {
                    Wait::ToLoadAfresh
                } else {
                    Wait::ToShare
                }
            }
            _ => Wait::Never,
        }
    }

    /// Applies an operation that writes `value`, if it writes at all.
    pub fn apply(&mut self, op: Op, value: u64) -> Answer {
        let old = self.value;
        match op {
            Op::Insert | Op::InsertWithCost | Op::ScanInsert => {
                self.write(value, Lifetime::OfCache);
                return Answer::Value(old);
            }
            Op::InsertWithTtl => {
                self.write(value, Lifetime::Own);
                return Answer::Value(old);
            }
            Op::UpdatePut | Op::ComputePut => return Answer::Updated(self.put(value)),
            Op::UpdateKeep | Op::ComputeKeep => return Answer::Updated(Updated::Unchanged),
            Op::UpdateRemove | Op::ComputeRemove => return Answer::Updated(self.remove()),
            Op::OrInsert | Op::OrDefault | Op::Load => {
                if self.admits_load() {
                    self.write(value, Lifetime::OfCache);
                }
                return Answer::value(old.unwrap_or(value));
            }
            Op::FailingLoad => return Answer::Value(old.or(self.stale)),
            Op::SetTtl => {
                if old.is_some() {
                    (self.lifetime, self.new_ttl) = (Lifetime::Own, NewTtl::Running);
                }
                return Answer::Value(old);
            }
            Op::Remove => {
                self.remove();
                return Answer::Value(old);
            }
            Op::PopMfu => {
                self.remove_if_present();
                return Answer::Value(old);
            }
            Op::Restore => {
                // A snapshot is older than any load, so it voids none.
                let enters = self.admits_load() && self.stale.is_none();
                if enters {
                    self.store(value, Lifetime::OfCache);
                }
                return Answer::Restored(enters.into());
            }
            Op::Read => return Answer::Value(old),
            Op::Clear => _ = self.remove(),
            Op::RetainKeeping => self.is_unjudged |= old.or(self.stale).is_none(),
            Op::RetainRemoving => {
                self.is_unjudged |= old.is_none();
                self.is_overtaken |= self.stale.take().is_some();
                self.remove_if_present();
            }
            Op::RemoveWherePresent => self.remove_if_present(),
            Op::RemoveWherePending => self.is_condemned = true,
            Op::EvictByInsert | Op::EvictByLimit => (self.value, self.stale) = (None, None),
            Op::Expire => {
                self.has_cache_lifetime_passed = self.features.has_lifetime;
                let expired =
                    self.value.take_if(|_| self.features.has_lifetime || self.lifetime == Lifetime::Own);
                self.stale = self.stale.or(expired).filter(|_| self.features.has_freshness);
                if self.new_ttl == NewTtl::Running {
                    self.new_ttl = NewTtl::Passed;
                }
            }
            Op::RemoveWhereNothing | Op::Maintain | Op::UseOtherKeys => {}
        }
        Answer::Nothing
    }

    /// Ends the work, and gives what its call returns.
    pub fn end(&mut self) -> Answer {
        self.has_ended = true;
        let may_load = !(self.is_overtaken || self.is_unjudged || self.is_condemned);
        match self.kind {
            Kind::Load | Kind::Reload | Kind::Refresh => {
                if may_load {
                    self.store(PENDING, Lifetime::OfCache);
                }
                Answer::value(PENDING)
            }
            Kind::Restore => {
                let is_absent = self.start != Start::Present && self.value.or(self.stale).is_none();
                let enters = may_load && is_absent && !self.has_cache_lifetime_passed;
                if enters {
                    self.store(PENDING, Lifetime::OfCache);
                }
                Answer::Restored(enters.into())
            }
            Kind::Compute(decision) => Answer::Updated(self.end_compute(decision)),
            // It decides again if need be, so it takes effect last.
            Kind::Update => Answer::UpdatedFrom(self.value, self.put(PENDING)),
        }
    }

    fn end_compute(&mut self, decision: Decision) -> Updated<u64> {
        let has_deadline_passed = self.start == Start::Present && self.has_cache_lifetime_passed;
        match decision {
            _ if self.is_overtaken => Updated::Superseded,
            Decision::Remove => self.remove(),
            _ if self.is_condemned => Updated::Superseded,
            _ if self.new_ttl == NewTtl::Passed
                || decision == Decision::PutKeepingDeadline && has_deadline_passed =>
            {
                self.stale = None;
                Updated::Rejected
            }
            Decision::Put | Decision::PutKeepingDeadline => self.put(PENDING),
        }
    }

    fn is_computing(&self) -> bool {
        matches!(self.kind, Kind::Compute(_)) && !self.has_ended
    }

    /// A `compute` that is already superseded keeps nothing out.
    fn admits_load(&self) -> bool {
        self.value.is_none() && (!self.is_computing() || self.is_overtaken)
    }

    fn store(&mut self, value: u64, lifetime: Lifetime) {
        (self.value, self.stale, self.lifetime) = (Some(value), None, lifetime);
        self.history.push(value);
    }

    fn write(&mut self, value: u64, lifetime: Lifetime) {
        self.is_overtaken = true;
        self.store(value, lifetime);
    }

    fn put(&mut self, value: u64) -> Updated<u64> {
        let old = self.value;
        self.write(value, if old.is_some() { self.lifetime } else { Lifetime::OfCache });
        old.map_or(Updated::Inserted, Updated::Replaced)
    }

    fn remove(&mut self) -> Updated<u64> {
        (self.is_overtaken, self.stale) = (true, None);
        self.value.take().map_or(Updated::Unchanged, Updated::Removed)
    }

    fn remove_if_present(&mut self) {
        self.is_overtaken |= self.value.take().is_some();
    }
}
