//! Turns hit ratios into a recommendation.

use sharded_mfu::policy::AnyPolicy;

use super::capacity::Capacity;
use super::contender::Goal;
use super::report::Report;

/// A smaller difference, in points of hit ratio, is no reason to prefer a policy.
const MARGIN: f64 = 1.0;

#[derive(Clone, Copy, PartialEq)]
enum Family {
    Mfu,
    Rival,
    /// Follows whichever rule does best, MFU included, so a tie with it says nothing against MFU.
    Switching,
    Optimum,
}

impl Family {
    fn of(policy: Option<&AnyPolicy>) -> Self {
        match policy {
            Some(AnyPolicy::Mfu(_) | AnyPolicy::ApproxMfu(_)) => Self::Mfu,
            Some(AnyPolicy::Lfu(_) | AnyPolicy::Lru(_) | AnyPolicy::Mru(_) | AnyPolicy::Hybrid(_)) => {
                Self::Rival
            }
            Some(_) => Self::Switching,
            None => Self::Optimum,
        }
    }
}

/// A policy's percent of hits, or of cost saved, at each capacity.
struct Standing<'a> {
    name: &'a str,
    family: Family,
    percents: Vec<f64>,
}

impl Standing<'_> {
    fn mean(&self) -> f64 {
        self.percents.iter().sum::<f64>() / self.percents.len() as f64
    }
}

/// How far the best MFU is ahead of the best rival at one capacity; negative if it is behind.
struct Lead<'a> {
    capacity: Capacity,
    rival: &'a str,
    points: f64,
}

/// The first of those with the highest merit.
fn best_by<T>(candidates: impl IntoIterator<Item = T>, merit: impl Fn(&T) -> f64) -> Option<T> {
    candidates.into_iter().reduce(|best, next| if merit(&next) > merit(&best) { next } else { best })
}

/// One or more sentences, the first of which completes "Recommendation: ".
pub fn recommend(report: &Report) -> String {
    let standings = report.curves.iter().map(|curve| Standing {
        name: &curve.contender.name,
        family: Family::of(curve.contender.policy()),
        percents: Vec::from_iter(curve.scores.iter().map(|score| match report.goal {
            Goal::Misses => score.percent(report.whole),
            Goal::Cost => 100.0 * score.cost_ratio(report.whole),
        })),
    });
    let standings: Vec<_> = standings.collect();
    if report.goal == Goal::Cost {
        return by_cost(&standings);
    }
    let members = |family| standings.iter().filter(move |standing| standing.family == family);
    let champion = |family| best_by(members(family), |standing| standing.mean());

    let (Some(mfu), Some(rival)) = (champion(Family::Mfu), champion(Family::Rival)) else {
        let tried = standings.iter().filter(|standing| standing.family != Family::Optimum);
        return without_contest(&tried.collect::<Vec<_>>());
    };
    if standings.iter().flat_map(|standing| &standing.percents).all(|&percent| percent < MARGIN) {
        return format!(
            "do not use MFU here. No policy hits {MARGIN}% of requests: keys seldom repeat, or these \
             capacities are too small."
        );
    }
    let leads = report.capacities.iter().enumerate().filter_map(|(index, capacity)| {
        let rival = best_by(members(Family::Rival), |rival| rival.percents[index])?;
        Some(Lead { capacity, rival: rival.name, points: mfu.percents[index] - rival.percents[index] })
    });
    let leads: Vec<_> = leads.collect();
    let Some(switching) = champion(Family::Switching) else { return verdict(mfu, rival, &leads) };
    let fixed = if mfu.mean() > rival.mean() { mfu } else { rival };
    let (name, mean) = (switching.name, switching.mean());
    match mean - fixed.mean() {
        lead if lead >= MARGIN => {
            format!("use {name}, with a mean hit ratio of {mean:.1}%. {}", runners_up(fixed, mfu))
        }
        lead if lead > -MARGIN => format!(
            "{} If the traffic may change, use {name}, which does as well here, with a mean of {mean:.1}%.",
            verdict(mfu, rival, &leads)
        ),
        _ => verdict(mfu, rival, &leads),
    }
}

fn by_cost(standings: &[Standing<'_>]) -> String {
    let best = best_by(standings, |standing| standing.mean());
    let others = standings.iter().filter(|other| best.is_some_and(|best| !std::ptr::eq(*other, best)));
    match best.zip(best_by(others, |standing| standing.mean())) {
        Some((best, _)) if best.mean() < MARGIN => format!("none, as no policy saves {MARGIN}% of the cost."),
        Some((best, second)) => format!(
            "use {}, which saves a mean of {:.1}% of the cost. The next best is {}, with {:.1}%.",
            best.name,
            best.mean(),
            second.name,
            second.mean()
        ),
        None => without_contest(&[]),
    }
}

fn runners_up(fixed: &Standing<'_>, mfu: &Standing<'_>) -> String {
    let best = format!("The best fixed policy is {}, with {:.1}%", fixed.name, fixed.mean());
    if fixed.family == Family::Mfu {
        format!("{best}.")
    } else {
        format!("{best}; {} has {:.1}%.", mfu.name, mfu.mean())
    }
}

fn without_contest(tried: &[&Standing<'_>]) -> String {
    let hint = "Leave out --policy to compare MFU with the others.";
    match best_by(tried, |standing| standing.mean()) {
        Some(best) if tried.len() > 1 => {
            format!("none of the policies tried has a better mean hit ratio than {}. {hint}", best.name)
        }
        _ => format!("none, as there is nothing to choose between. {hint}"),
    }
}

fn verdict(mfu: &Standing<'_>, rival: &Standing<'_>, leads: &[Lead<'_>]) -> String {
    let wins: Vec<_> = leads.iter().filter(|lead| lead.points >= MARGIN).collect();
    let losses = leads.iter().filter(|lead| lead.points <= -MARGIN);
    let widest_win = best_by(&wins, |lead| lead.points);
    let widest_loss = best_by(losses, |lead| -lead.points);
    let gap = |lead: &Lead<'_>| {
        format!("{} by {:.1} points at capacity {}", lead.rival, lead.points.abs(), lead.capacity)
    };
    let (name, rival_name) = (mfu.name, rival.name);
    match (widest_win, widest_loss) {
        (Some(win), None) => {
            format!("use MFU here. {name} beats {}, and never trails by a point.", gap(win))
        }
        (Some(win), Some(loss)) => format!(
            "use MFU here if the cache is the right size. {name} wins at capacity {}, and beats {}. \
             But it trails {}.",
            wins.iter().map(|lead| lead.capacity.to_string()).collect::<Vec<_>>().join(", "),
            gap(win),
            gap(loss)
        ),
        (None, Some(loss)) => format!(
            "do not use MFU here. Use {rival_name}, with a mean hit ratio of {:.1}% against {:.1}% for \
             {name}, which trails {}.",
            rival.mean(),
            mfu.mean(),
            gap(loss)
        ),
        (None, None) => format!(
            "MFU gains nothing here, so use {rival_name}. At every capacity tried, {name} is within a point \
             of the best of its rivals."
        ),
    }
}
