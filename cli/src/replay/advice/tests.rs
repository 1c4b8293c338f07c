//! Every claim in the advice follows from the results, whatever they are.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::super::capacity::Capacities;
use super::super::results::Curve;
use super::*;

const NAMES: [&str; 6] = ["adaptive", "mfu", "approx-mfu", "lfu:floor", "lru", "adaptive:misses"];
const REQUESTS: u64 = 100_000;

fn random_results(rng: &mut StdRng) -> Results {
    let amounts = Vec::from_iter((0..rng.random_range(1..6)).map(|step| 300 << (2 * step)));
    let levels = Vec::from_iter(amounts.iter().map(|_| rng.random_range(0..80_000)));
    let spread = [500, 4000, 20_000][rng.random_range(0..3)];
    let mut curves = Vec::new();
    for name in NAMES.into_iter().take(rng.random_range(2..=6)) {
        let mut near = |level: u64| level + rng.random_range(0..spread);
        let scores = levels
            .iter()
            .map(|&level| Score { requests: near(level), bytes: near(level).into(), cost: 0.0 })
            .collect();
        curves.push(Curve { contender: name.parse().unwrap(), scores });
    }
    Results {
        trace: String::new(),
        layout: String::new(),
        remarks: Vec::new(),
        recorded: None,
        whole: Score { requests: REQUESTS, bytes: REQUESTS.into(), cost: 0.0 },
        distinct_keys: rng.random_range(100..20_000),
        has_unseen_keys: rng.random(),
        goal: Goal::Misses,
        capacities: Capacities { amounts, unit: if rng.random() { Unit::Entries } else { Unit::Bytes } },
        shards: "1".parse().unwrap(),
        threads: 1,
        curves,
    }
}

/// What stands for each `*` of the pattern, if the sentence has its form.
fn parts<'a>(mut sentence: &'a str, pattern: &str) -> Option<Vec<&'a str>> {
    let mut words = pattern.split('*');
    sentence = sentence.strip_prefix(words.next()?)?;
    let mut take = |word: &str| {
        let (part, rest) = if word.is_empty() { (sentence, "") } else { sentence.split_once(word)? };
        sentence = rest;
        Some(part)
    };
    words.map(&mut take).collect::<Option<Vec<_>>>().filter(|_| sentence.is_empty())
}

struct Table<'a>(&'a Results);

impl Table<'_> {
    fn row(&self, name: &str, ratio: fn(Score, Score) -> f64) -> Vec<f64> {
        let curve = self.0.curves.iter().find(|curve| curve.contender.name == name).expect(name);
        curve.scores.iter().map(|&score| 100.0 * ratio(score, self.0.whole)).collect()
    }

    fn mean(&self, name: &str, ratio: fn(Score, Score) -> f64) -> f64 {
        self.row(name, ratio).iter().sum::<f64>() / self.0.capacities.amounts.len() as f64
    }

    fn column(&self, capacity: &str) -> usize {
        self.0.capacities.iter().position(|tried| tried.in_words() == capacity).expect(capacity)
    }

    fn at(&self, name: &str, capacity: &str) -> f64 {
        self.row(name, Score::ratio)[self.column(capacity)]
    }

    fn names(&self) -> impl Iterator<Item = &str> {
        self.0.curves.iter().map(|curve| &*curve.contender.name)
    }

    /// MFU's least and greatest lead over the best fixed policy.
    fn leads(&self, mfu: &str) -> (f64, f64) {
        let rivals = || self.names().filter(|name| name.starts_with('l'));
        let leads = self.0.capacities.iter().map(Capacity::in_words).map(|capacity| {
            rivals().map(|rival| self.at(mfu, &capacity) - self.at(rival, &capacity)).fold(f64::MAX, f64::min)
        });
        leads.fold((f64::MAX, f64::MIN), |(least, most), lead| (least.min(lead), most.max(lead)))
    }

    /// `None` for a sentence of an unknown form.
    fn supports(&self, sentence: &str, chosen: &str) -> Option<bool> {
        let is = |text: &str, value: f64| (text.parse::<f64>().unwrap() - value).abs() < 0.0501;
        let leads = |ahead, behind, points, capacity| {
            is(points, self.at(ahead, capacity) - self.at(behind, capacity)) && points != "0.0"
        };
        let (hits, form) = (|name| self.mean(name, Score::ratio), |pattern| parts(sentence, pattern));
        let is_best_other = |name| self.names().all(|other| other == chosen || hits(other) <= hits(name));
        Some(if let Some(p) = form("use *, with a mean hit ratio of *%") {
            let allowance = if p[0] == "adaptive" { MARGIN } else { 0.0 };
            is(p[1], hits(p[0])) && self.names().all(|other| hits(other) <= hits(p[0]) + allowance)
        } else if let Some(p) =
            form("The best of the others, *, has *%, which is too small a lead to give up the default for")
        {
            is(p[1], hits(p[0])) && is_best_other(p[0]) && chosen == "adaptive" && hits(p[0]) > hits(chosen)
        } else if let Some(p) = form("The best of the others, *, has *%") {
            is(p[1], hits(p[0])) && is_best_other(p[0]) && hits(p[0]) <= hits(chosen)
        } else if let Some(p) =
            form("The choice depends on the size: * is * points ahead of * at *, and * behind at *")
        {
            leads(p[0], p[2], p[1], p[3]) && leads(p[2], p[0], p[4], p[5]) && !p[4].starts_with('-')
        } else if let Some(p) = form("But * is * points ahead of * at *") {
            leads(p[0], p[2], p[1], p[3])
        } else if let Some(p) =
            form("If bytes matter more than hits, * is * points ahead of * in byte hit ratio")
        {
            is(p[1], self.mean(p[0], Score::byte_ratio) - self.mean(p[2], Score::byte_ratio))
        } else if let Some(p) =
            form("MFU suits this traffic: * beats * by * points at *, and trails no fixed policy by a point")
        {
            leads(p[0], p[1], p[2], p[3]) && self.leads(p[0]).0 > -MARGIN
        } else if let Some(p) =
            form("MFU suits it only at some sizes: * beats * by * points at *, but trails * by * points at *")
        {
            leads(p[0], p[1], p[2], p[3]) && leads(p[4], p[0], p[5], p[6])
        } else if let Some(p) = form("Do not use MFU here: * trails * by * points at *") {
            leads(p[1], p[0], p[2], p[3]) && self.leads(p[0]).1 < MARGIN && !chosen.ends_with("mfu")
        } else if let Some(p) = form("MFU gains nothing here: * is always within a point of its best rival") {
            self.leads(p[0]).0 > -MARGIN && self.leads(p[0]).1 < MARGIN
        } else if let Some(p) =
            form("Past *, which give *%, more memory gains little: under a point for each doubling")
        {
            let (row, at) = (self.row(chosen, Score::ratio), self.column(p[0]));
            let holds_all = self.0.capacities.amounts[at] >= self.0.distinct_keys && !self.0.has_unseen_keys;
            // Each capacity is two doublings above the last.
            is(p[1], row[at])
                && (holds_all || row[at..].windows(2).all(|step| step[1] - step[0] <= 2.0 * MARGIN))
        } else if form("More memory gains up to about *").is_some() {
            !self.0.has_unseen_keys
        } else if let Some(p) = form("More memory may still gain past *, which give *%") {
            is(p[1], self.at(chosen, p[0]))
        } else {
            return sentence.starts_with("To see how far").then_some(true);
        })
    }
}

#[test]
fn every_claim_follows_from_the_results() {
    let rng = &mut StdRng::seed_from_u64(1);
    for _ in 0..5000 {
        let results = random_results(rng);
        let (advice, table) = (advise(&results), Table(&results));
        let Some((chosen, _)) =
            advice.recommendation.strip_prefix("use ").and_then(|rest| rest.split_once(','))
        else {
            assert!(
                table.names().flat_map(|name| table.row(name, Score::ratio)).all(|percent| percent < MARGIN)
            );
            continue;
        };
        let text =
            [advice.recommendation.clone(), advice.memory.join(" ")].join(" ").trim_end().to_owned() + " ";
        for sentence in text.split_terminator(". ") {
            assert_eq!(table.supports(sentence, chosen), Some(true), "{sentence}");
        }
        let best = |ratio| best_by(table.names(), |name| table.mean(name, ratio)).unwrap();
        let loss = table.mean(best(Score::byte_ratio), Score::byte_ratio)
            - table.mean(best(Score::ratio), Score::byte_ratio);
        assert!(
            results.capacities.unit == Unit::Entries || loss < MARGIN || text.contains("If bytes matter"),
            "{text}"
        );
    }
}
