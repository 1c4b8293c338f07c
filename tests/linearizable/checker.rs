//! Searches for an order of one key's steps that respects real time and makes sense in sequence.
//!
//! This is Wing and Gong's search, remembering the positions that it has tried. Keys are independent,
//! so a cache is linearizable if each key is.

use std::collections::HashSet;

/// Each is written once only, so it also names the load that made it.
pub type Value = u64;
pub type Tick = u64;

/// Something that must seem to happen at one instant.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Step {
    Read(Option<Value>),
    /// An insert, a remove or an update. It overtakes any load.
    Write {
        old: Option<Value>,
        new: Option<Value>,
    },
    Evict(Value),
    /// A load finds the key absent and nobody else loading it.
    BeginLoad(Value),
    /// The load stores its value if, and only if, it has not been overtaken.
    FinishLoad(Value),
    /// The load fails, or the policy rejects its value.
    AbandonLoad(Value),
    /// A `compute` reads the key. Until the next write, that overtakes any load that finishes.
    BeginCompute,
    /// A load that ran no loader: it hit, or joined a load that was not yet overtaken.
    Share(Value),
}

/// A step, and the ticks between which it happened.
#[derive(Clone, Copy, Debug)]
pub struct Event {
    pub step: Step,
    pub start: Tick,
    pub end: Tick,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
struct State {
    stored: Option<Value>,
    loading: Option<Value>,
    is_computing: bool,
}

impl State {
    /// `None` if the step is impossible now.
    fn after(self, step: Step) -> Option<Self> {
        let Self { stored, loading, is_computing } = self;
        let holding = |stored| Self { stored, loading: None, is_computing };
        match step {
            Step::Read(seen) => (seen == stored).then_some(self),
            Step::Write { old, new } => {
                (old == stored).then_some(Self { is_computing: false, ..holding(new) })
            }
            Step::BeginCompute => Some(Self { is_computing: true, ..self }),
            Step::Evict(value) => (stored == Some(value)).then_some(holding(None)),
            Step::BeginLoad(value) => {
                (self == holding(None)).then_some(Self { loading: Some(value), ..self })
            }
            Step::FinishLoad(value) if loading == Some(value) => {
                Some(holding(loading.filter(|_| !is_computing)))
            }
            Step::AbandonLoad(value) if loading == Some(value) => Some(holding(None)),
            Step::FinishLoad(_) | Step::AbandonLoad(_) => Some(self),
            Step::Share(value) => [stored, loading].contains(&Some(value)).then_some(self),
        }
    }
}

/// The events placed so far: all before `next`, except those `skipped`.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
struct Position {
    next: usize,
    skipped: Vec<usize>,
    state: State,
}

impl Position {
    /// The unplaced events that no other unplaced event wholly precedes.
    fn candidates(&self, events: &[Event]) -> Vec<usize> {
        let mut first_end = Tick::MAX;
        let unplaced = self.skipped.iter().copied().chain(self.next..events.len());
        let overlapping = unplaced.take_while(|&index| {
            first_end = first_end.min(events[index].end);
            events[index].start <= first_end
        });
        overlapping.collect()
    }

    fn place(&self, index: usize, step: Step) -> Option<Self> {
        let state = self.state.after(step)?;
        let skipped = self.skipped.iter().copied().filter(|&other| other != index).chain(self.next..index);
        Some(Self { next: self.next.max(index + 1), skipped: skipped.collect(), state })
    }
}

/// Checks the history of a key that starts absent. The error is the events around the dead end.
pub fn check(history: &[Event]) -> Result<(), Vec<Event>> {
    let mut events: Vec<_> = history.iter().map(|&event| before_its_sharers(event, history)).collect();
    events.sort_by_key(|event| event.start);
    let (mut untried, mut seen, mut furthest) = (vec![Position::default()], HashSet::new(), 0);
    while let Some(position) = untried.pop() {
        if position.next == events.len() && position.skipped.is_empty() {
            return Ok(());
        }
        furthest = furthest.max(position.next);
        let candidates = position.candidates(&events).into_iter().rev();
        let successors = candidates.filter_map(|index| position.place(index, events[index].step));
        untried.extend(successors.filter(|successor| seen.insert(successor.clone())));
    }
    Err(events[furthest.saturating_sub(12)..events.len().min(furthest + 4)].to_vec())
}

/// A load has finished by the time that anyone returns with its value.
fn before_its_sharers(event: Event, history: &[Event]) -> Event {
    let Step::FinishLoad(value) = event.step else { return event };
    let sharers = history.iter().filter(|other| other.step == Step::Share(value));
    Event { end: sharers.map(|sharer| sharer.end).fold(event.end, Tick::min), ..event }
}
