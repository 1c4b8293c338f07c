//! Turns hit ratios into a recommendation.

use sharded_mfu::policy::AnyPolicy;

use super::builder_call::builder_call;
use super::capacity::{Capacity, Unit};
use super::contender::Goal;
use super::results::Results;
use super::score::Score;
use super::sizing::{MARGIN, Sizing};

/// A lead at one capacity that is worth a sentence.
const CLEAR_LEAD: f64 = 3.0;
/// A smaller one would be written as 0.
const LEAST_SHOWN: f64 = 0.1;

#[derive(Default)]
pub struct Advice {
    /// One or more sentences, the first of which completes "Recommendation: ".
    pub recommendation: String,
    /// What more or less memory would give.
    pub memory: Vec<String>,
    /// The capacity past which more memory gains little.
    pub enough: Option<Capacity>,
    pub builder_call: Option<String>,
    pub warning: Option<String>,
    /// The policy's name and the capacity, if both are recommended.
    pub choice: Option<(String, Capacity)>,
}

/// A policy's percent of hits, or of cost saved, at each capacity.
struct PolicyScores<'a> {
    name: &'a str,
    policy: &'a AnyPolicy,
    scores: &'a [Score],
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
        Some(PolicyScores {
            name: &curve.contender.name,
            policy: curve.contender.policy()?,
            scores: &curve.scores,
            percents,
        })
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
    let sizing = Sizing { results, name: chosen.name, scores: chosen.scores, percents: &chosen.percents };
    let only = |text| Advice { warning: sizing.warning(), ..only(text) };
    if all.iter().flat_map(|scores| &scores.percents).all(|&percent| percent < MARGIN) {
        return only(
            "none, as no policy saves 1% of the misses or their cost. Keys seldom repeat, these capacities are too \
             small, or the key is not the one that a cache would use.",
        );
    }
    let adviser = Adviser { results, capacities: results.capacities.iter().collect(), all: &all, chosen };
    let sentences = [
        Some(adviser.choice()),
        adviser.exception(),
        adviser.on_bytes(),
        adviser.on_mfu(),
        adviser.on_load_time(),
    ];
    let (enough, capacity) = (sizing.enough(), sizing.capacity());
    Advice {
        recommendation: Vec::from_iter(sentences.into_iter().flatten()).join(" "),
        memory: [sizing.around_own_capacity(), sizing.on_more_memory(enough)].into_iter().flatten().collect(),
        enough,
        builder_call: capacity.map(|capacity| builder_call(chosen.policy, capacity, results.recorded)),
        warning: sizing.warning(),
        choice: capacity.filter(|_| all.len() > 1).map(|capacity| (chosen.name.into(), capacity)),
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
        let reason =
            if next.mean() > mean { ", which is too small a lead to give up the default for" } else { "" };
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
        let ahead = format!(
            "{} is {lead:.1} points ahead of {} at {}",
            other.name,
            self.chosen.name,
            self.capacities[ahead_at].in_words()
        );
        (lead >= CLEAR_LEAD).then(|| match lag >= LEAST_SHOWN {
            true => format!(
                "The choice depends on the size: {ahead}, and {lag:.1} behind at {}.",
                self.capacities[behind_at].in_words()
            ),
            false => format!("But {ahead}."),
        })
    }

    fn on_bytes(&self) -> Option<String> {
        let by_bytes = policy_scores(self.results, Score::byte_ratio);
        let by_hits = policy_scores(self.results, Score::ratio);
        let (most_bytes, most_hits) =
            (best_by(&by_bytes, |scores| scores.mean())?, best_by(&by_hits, |scores| scores.mean())?);
        let loss =
            |name| Some(most_bytes.mean() - by_bytes.iter().find(|scores| scores.name == name)?.mean());
        let (name, loss) = [self.chosen.name, most_hits.name]
            .into_iter()
            .find_map(|name| Some((name, loss(name).filter(|&loss| loss >= MARGIN)?)))?;
        (self.results.capacities.unit == Unit::Bytes).then(|| {
            format!(
                "If bytes matter more than hits, {} is {loss:.1} points ahead of {name} in byte hit ratio.",
                most_bytes.name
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
                format!("MFU suits this traffic: {name} beats {win}, and trails no fixed policy by a point.")
            }
            (Some(win), Some(loss)) => {
                format!("MFU suits it only at some sizes: {name} beats {win}, but trails {loss}.")
            }
            (None, Some(_)) if self.chosen.is_mfu() => return None,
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
}

#[cfg(test)]
mod tests;
