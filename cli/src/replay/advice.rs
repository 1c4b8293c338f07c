//! Turns hit ratios into a recommendation.

use sharded_mfu::policy::AnyPolicy;

use super::builder_call::builder_call;
use super::capacity::{Capacity, Unit};
use super::contender::Goal;
use super::results::Results;
use super::score::Score;

/// A smaller difference, in points of hit ratio, is no reason to prefer a policy or to double a cache.
const MARGIN: f64 = 1.0;
/// A lead at one capacity that is worth a sentence.
const CLEAR_LEAD: f64 = 3.0;

#[derive(Default)]
pub struct Advice {
    /// One or more sentences, the first of which completes "Recommendation: ".
    pub recommendation: String,
    /// What more or less memory would give.
    pub memory: Vec<String>,
    /// The capacity past which more memory gains little.
    pub enough: Option<Capacity>,
    pub builder_call: Option<String>,
}

/// A policy's percent of hits, or of cost saved, at each capacity.
struct PolicyScores<'a> {
    name: &'a str,
    policy: &'a AnyPolicy,
    percents: Vec<f64>,
}

impl PolicyScores<'_> {
    fn mean(&self) -> f64 {
        self.percents.iter().sum::<f64>() / self.percents.len() as f64
    }

    /// `adaptive` is fast and follows the traffic as it changes, so another has to be clearly ahead.
    fn merit(&self) -> f64 {
        self.mean() + if self.policy.to_string() == "adaptive" { MARGIN } else { 0.0 }
    }

    fn is_mfu(&self) -> bool {
        matches!(self.policy, AnyPolicy::Mfu(_) | AnyPolicy::ApproxMfu(_))
    }

    /// The index of the capacity at which it is furthest ahead of the other, and by how many points.
    fn widest_lead(&self, other: &Self) -> (usize, f64) {
        let leads = self.percents.iter().zip(&other.percents).map(|(own, other)| own - other);
        best_by(leads.enumerate(), |lead| lead.1).unwrap_or_default()
    }
}

/// The first of those with the highest merit.
fn best_by<T>(candidates: impl IntoIterator<Item = T>, merit: impl Fn(&T) -> f64) -> Option<T> {
    candidates.into_iter().reduce(|best, next| if merit(&next) > merit(&best) { next } else { best })
}

fn policy_scores(results: &Results, ratio: fn(Score, Score) -> f64) -> Vec<PolicyScores<'_>> {
    let policy_scores = results.curves.iter().filter_map(|curve| {
        let percents = curve.scores.iter().map(|&score| 100.0 * ratio(score, results.whole)).collect();
        Some(PolicyScores { name: &curve.contender.name, policy: curve.contender.policy()?, percents })
    });
    policy_scores.collect()
}

pub fn advise(results: &Results) -> Advice {
    let all =
        policy_scores(results, if results.goal == Goal::Cost { Score::cost_ratio } else { Score::ratio });
    let only = |text: &str| Advice { recommendation: text.into(), ..Advice::default() };
    let Some(chosen) = best_by(&all, |scores| scores.merit()) else {
        return only("none, as opt is not a policy to choose. Leave out --policy to compare them all.");
    };
    if all.iter().flat_map(|scores| &scores.percents).all(|&percent| percent < MARGIN) {
        return only(
            "none, as no policy saves 1% of the misses or their cost. Keys seldom repeat, these capacities are too \
             small, or the key is not the one that a cache would use.",
        );
    }
    let adviser = Adviser { results, capacities: results.capacities.iter().collect(), all: &all, chosen };
    let sentences = [Some(adviser.choice()), adviser.exception(), adviser.on_mfu(), adviser.on_load_time()];
    let enough = adviser.enough();
    let largest = best_by(results.capacities.iter(), |capacity| capacity.amount as f64);
    let capacity = enough.or(adviser.own_capacity()).or(largest);
    Advice {
        recommendation: Vec::from_iter(sentences.into_iter().flatten()).join(" "),
        memory: [adviser.around_own_capacity(), adviser.on_more_memory(enough)]
            .into_iter()
            .flatten()
            .collect(),
        enough,
        builder_call: capacity.map(|capacity| builder_call(chosen.policy, capacity, results.recorded)),
    }
}

struct Adviser<'a> {
    results: &'a Results,
    capacities: Vec<Capacity>,
    all: &'a [PolicyScores<'a>],
    chosen: &'a PolicyScores<'a>,
}

impl Adviser<'_> {
    fn others(&self) -> impl Iterator<Item = &PolicyScores<'_>> {
        self.all.iter().filter(|&other| !std::ptr::eq(other, self.chosen))
    }

    fn choice(&self) -> String {
        let (name, mean) = (self.chosen.name, self.chosen.mean());
        let Some(next) = best_by(self.others(), |scores| scores.mean()) else {
            return "none, as there is nothing to choose between. Leave out --policy to compare them all."
                .into();
        };
        let merit = match self.results.goal {
            Goal::Cost => format!("which saves a mean of {mean:.1}% of the cost"),
            _ => format!("with a mean hit ratio of {mean:.1}%"),
        };
        let reason = if next.mean() > mean { ", but does not follow traffic that changes" } else { "" };
        let reason = if matches!(next.policy, AnyPolicy::Adaptive(_)) { "" } else { reason };
        format!(
            "use {name}, {merit}. The best of the others, {}, has {:.1}%{reason}.",
            next.name,
            next.mean()
        )
    }

    fn exception(&self) -> Option<String> {
        let other = best_by(self.others(), |other| other.widest_lead(self.chosen).1)?;
        let ((ahead_at, lead), (behind_at, lag)) =
            (other.widest_lead(self.chosen), self.chosen.widest_lead(other));
        (lead >= CLEAR_LEAD).then(|| {
            format!(
                "The choice depends on the size: {} is {lead:.1} points ahead of {} at {}, and {lag:.1} behind at {}.",
                other.name,
                self.chosen.name,
                self.capacities[ahead_at].in_words(),
                self.capacities[behind_at].in_words()
            )
        })
    }

    /// Sets MFU against the other fixed policies. `adaptive` can act as MFU, so a tie with it says nothing.
    fn on_mfu(&self) -> Option<String> {
        let mfu = best_by(self.all.iter().filter(|scores| scores.is_mfu()), |scores| scores.mean())?;
        let rivals = self
            .all
            .iter()
            .filter(|rival| !rival.is_mfu() && !matches!(rival.policy, AnyPolicy::Adaptive(_)));
        let leads = self.capacities.iter().enumerate().map(|(index, capacity)| {
            let rival = best_by(rivals.clone(), |rival| rival.percents[index])?;
            Some((mfu.percents[index] - rival.percents[index], rival.name, *capacity))
        });
        let leads: Vec<_> = leads.collect::<Option<_>>()?;
        let gap = |&(points, rival, capacity): &(f64, &str, Capacity)| {
            format!("{rival} by {:.1} points at {}", points.abs(), capacity.in_words())
        };
        let win = best_by(&leads, |lead| lead.0).filter(|lead| lead.0 >= MARGIN).map(gap);
        let loss = best_by(&leads, |lead| -lead.0).filter(|lead| lead.0 <= -MARGIN).map(gap);
        let name = mfu.name;
        Some(match (win, loss) {
            (Some(win), None) => {
                format!("MFU suits this traffic: {name} beats {win}, and trails no fixed policy.")
            }
            (Some(win), Some(loss)) => {
                format!("MFU suits it only at some sizes: {name} beats {win}, but trails {loss}.")
            }
            (None, Some(loss)) => format!("Do not use MFU here: {name} trails {loss}."),
            (None, None) => {
                format!("MFU gains nothing here: {name} is always within a point of its best rival.")
            }
        })
    }

    fn on_load_time(&self) -> Option<String> {
        let by_cost = policy_scores(self.results, Score::cost_ratio);
        let best = best_by(&by_cost, |scores| scores.mean())?;
        let lead = best.mean() - by_cost.iter().find(|scores| scores.name == self.chosen.name)?.mean();
        (lead >= CLEAR_LEAD && self.results.goal == Goal::RecordedMisses).then(|| {
            format!("If load time matters more than hits, {} saves {lead:.1} points more of it.", best.name)
        })
    }

    fn own_capacity(&self) -> Option<Capacity> {
        self.results.recorded.and_then(Capacity::of).filter(|own| self.capacities.contains(own))
    }

    fn around_own_capacity(&self) -> Option<String> {
        let own = self.own_capacity()?;
        let at = |amount| {
            Some(self.chosen.percents[self.capacities.iter().position(|tried| tried.amount == amount)?])
        };
        let (half, same, twice) = (at(own.amount / 2)?, at(own.amount)?, at(own.amount.saturating_mul(2))?);
        let recorded = self.results.recorded?;
        let reads = recorded.totals.map_or(recorded.sampled, |(all, _)| all);
        Some(format!(
            "The recorded cache, of {}, hit {:.1}%. With {} it would hit {same:.1}%, with half the memory {half:.1}%, \
             and with twice the memory {twice:.1}%.",
            own.in_words(),
            100.0 * reads.hits as f64 / reads.all().max(1.0),
            self.chosen.name
        ))
    }

    /// The chosen policy's curve by rising capacity. Where it is known, it ends with a cache that holds every
    /// key.
    fn curve(&self) -> Vec<(Capacity, f64)> {
        let mut curve: Vec<_> =
            self.capacities.iter().copied().zip(self.chosen.percents.iter().copied()).collect();
        curve.sort_by_key(|(capacity, _)| capacity.amount);
        let Results { goal, distinct_keys, whole, capacities, .. } = self.results;
        if *goal == Goal::Misses
            && capacities.unit == Unit::Entries
            && capacities.amounts.iter().all(|amount| amount < distinct_keys)
        {
            let ceiling = 100.0 * (1.0 - *distinct_keys as f64 / whole.requests as f64);
            // The count is an estimate, so it is rounded up to two digits.
            let amount =
                distinct_keys.next_multiple_of(10_u64.pow(distinct_keys.max(&1).ilog10().saturating_sub(1)));
            curve.push((Capacity { amount, unit: Unit::Entries }, ceiling));
        }
        curve
    }

    /// The least capacity past which no doubling gains a point.
    fn enough(&self) -> Option<Capacity> {
        let curve = self.curve();
        let is_enough = |&index: &usize| {
            let (capacity, percent) = curve[index];
            let gains_little = |&(larger, then): &(Capacity, f64)| {
                then - percent <= MARGIN * (larger.amount as f64 / capacity.amount as f64).log2().max(1.0)
            };
            let holds_all = capacity.unit == Unit::Entries && capacity.amount >= self.results.distinct_keys;
            holds_all || (index + 1 < curve.len() && curve[index + 1..].iter().all(gains_little))
        };
        (0..curve.len()).find(is_enough).map(|index| curve[index].0)
    }

    fn on_more_memory(&self, enough: Option<Capacity>) -> Option<String> {
        let curve = self.curve();
        let percent_at = |capacity| curve.iter().find(|point| point.0 == capacity).map(|point| point.1);
        let (largest, most) = *curve.last()?;
        Some(match enough {
            Some(enough) if self.capacities.contains(&enough) => format!(
                "Past {}, which give {:.1}%, more memory gains little: under a point for each doubling.",
                enough.in_words(),
                percent_at(enough)?
            ),
            Some(enough) => format!(
                "More memory gains up to about {}, which hold every key and give about {most:.0}%, and nothing past that.",
                enough.in_words()
            ),
            None => format!(
                "More memory may still gain past {}, which give {most:.1}%. To see how far, add larger values to --capacity.",
                largest.in_words()
            ),
        })
    }
}
