//! Policies as text, for configuration files and command lines.

use std::str::FromStr;
use std::{error, fmt};

use super::dispatch::AnyPolicy;
use crate::policy::adaptive::{Adaptive, Saving};
use crate::policy::ageing::Ageing;
use crate::policy::approx_mfu::{ApproxMfu, DEFAULT_TRACKED};
use crate::policy::factory::{OrderFactory, Seal};
use crate::policy::frequency::Settings;
use crate::policy::hybrid::{DEFAULT_SCAN_PERCENT, Hybrid};
use crate::policy::lfu::Lfu;
use crate::policy::mfu::Mfu;
use crate::policy::recency::{Lru, Mru};
use crate::policy::types::TieBreak;

const NAMES: &str = "adaptive, mfu, mfu-newest, lfu, lru, mru, approx-mfu or hybrid";

/// Text that names no policy. The message says what is wrong and what would be right.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ParsePolicyError {
    text: String,
    problem: String,
}

impl fmt::Display for ParsePolicyError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} is not a policy: {}", self.text, self.problem)
    }
}

impl error::Error for ParsePolicyError {}

impl FromStr for AnyPolicy {
    type Err = ParsePolicyError;

    fn from_str(text: &str) -> Result<Self, ParsePolicyError> {
        parse(&text.to_lowercase().replace('_', "-"))
            .map_err(|problem| ParsePolicyError { text: text.into(), problem })
    }
}

/// An option's name and value.
type Choice<'a> = (&'a str, Option<&'a str>);

fn parse(text: &str) -> Result<AnyPolicy, String> {
    let mut parts = text.split(':').map(str::trim);
    let mut policy: AnyPolicy = match parts.next().unwrap_or_default() {
        "adaptive" => Adaptive::default().into(),
        "mfu" => Mfu::default().into(),
        "mfu-newest" => Mfu::default().tie_break(TieBreak::Newest).into(),
        "lfu" => Lfu::default().into(),
        "lru" => Lru::default().into(),
        "mru" => Mru::default().into(),
        "approx-mfu" | "approxmfu" => ApproxMfu::default().into(),
        "hybrid" => Hybrid::default().into(),
        _ => return Err(format!("use {NAMES}")),
    };
    let mut settled = Vec::new();
    for part in parts {
        let choice =
            part.split_once('=').map_or((part, None), |(name, value)| (name.trim(), Some(value.trim())));
        let setting = apply(&mut policy, choice)?;
        if settled.contains(&setting) {
            return Err(format!("{setting} is set twice"));
        }
        settled.push(setting);
    }
    policy.orders(1, Seal).map_err(|error| error.to_string())?;
    Ok(policy)
}

/// Returns which setting the option decides.
fn apply(policy: &mut AnyPolicy, choice: Choice<'_>) -> Result<&'static str, String> {
    let unknown = |options: &str| Err(format!("it has no option {:?}; {options}", written(choice)));
    match (policy, choice) {
        (AnyPolicy::Mfu(Mfu(settings)) | AnyPolicy::Lfu(Lfu(settings)), _) => {
            settings.ageing = Some(match choice {
                ("newest", None) => {
                    settings.tie_break = TieBreak::Newest;
                    return Ok("the tie-break");
                }
                ("halving", _) => Ageing::Halving { period: number(choice)? },
                ("window", _) => Ageing::Window { length: number(choice)? },
                ("decay", _) => Ageing::Decay { half_life: number(choice)? },
                ("floor", None) => Ageing::RisingFloor,
                _ => return unknown("use newest, halving=N, window=N, decay=N or floor"),
            });
            Ok("ageing")
        }
        (AnyPolicy::Adaptive(adaptive), _) => {
            adaptive.saving = match choice {
                ("bytes", None) | ("saving", Some("bytes")) => Saving::Bytes,
                ("misses", None) | ("saving", Some("misses")) => Saving::Misses,
                ("load-time" | "loadtime", None) | ("saving", Some("load-time" | "loadtime")) => {
                    Saving::LoadTime
                }
                _ => return unknown("use bytes, misses or load-time"),
            };
            Ok("the saving")
        }
        (AnyPolicy::ApproxMfu(approx), ("tracked", _)) => {
            approx.tracked = number(choice)?;
            Ok("tracked")
        }
        (AnyPolicy::ApproxMfu(approx), ("halving", _)) => {
            approx.halving_period = Some(number(choice)?);
            Ok("halving")
        }
        (AnyPolicy::ApproxMfu(_), _) => unknown("use tracked=N or halving=N"),
        (AnyPolicy::Hybrid(hybrid), _) => {
            hybrid.scan_percent = match choice {
                ("scan-percent", _) => Some(number(choice)?),
                ("bypass", None) => None,
                _ => return unknown("use scan-percent=N or bypass"),
            };
            Ok("the treatment of scans")
        }
        _ => unknown("it takes none"),
    }
}

fn written((name, value): Choice<'_>) -> String {
    value.map_or_else(|| name.into(), |value| format!("{name}={value}"))
}

fn number<N: FromStr<Err: fmt::Display>>((name, value): Choice<'_>) -> Result<N, String> {
    value
        .unwrap_or_default()
        .parse()
        .map_err(|cause| format!("{name} needs a whole number, as in {name}=10 ({cause})"))
}

impl fmt::Display for AnyPolicy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut parts = Vec::new();
        let name = match self {
            Self::Mfu(Mfu(settings)) => {
                parts = frequency_options(settings);
                "mfu"
            }
            Self::Lfu(Lfu(settings)) => {
                parts = frequency_options(settings);
                "lfu"
            }
            Self::Adaptive(Adaptive { saving: Saving::Bytes }) => "adaptive",
            Self::Adaptive(Adaptive { saving: Saving::Misses }) => "adaptive:misses",
            Self::Adaptive(Adaptive { saving: Saving::LoadTime }) => "adaptive:load-time",
            Self::Lru(_) => "lru",
            Self::Mru(_) => "mru",
            Self::ApproxMfu(ApproxMfu { tracked, halving_period }) => {
                parts.extend((*tracked != DEFAULT_TRACKED).then(|| format!("tracked={tracked}")));
                parts.extend(halving_period.map(|period| format!("halving={period}")));
                "approx-mfu"
            }
            Self::Hybrid(Hybrid { scan_percent }) => {
                match scan_percent {
                    Some(DEFAULT_SCAN_PERCENT) => {}
                    Some(percent) => parts.push(format!("scan-percent={percent}")),
                    None => parts.push("bypass".into()),
                }
                "hybrid"
            }
        };
        parts.insert(0, name.into());
        f.pad(&parts.join(":"))
    }
}

fn frequency_options(settings: &Settings) -> Vec<String> {
    let tie_break = (settings.tie_break == TieBreak::Newest).then(|| "newest".into());
    let ageing = settings.ageing.map(|ageing| match ageing {
        Ageing::Halving { period } => format!("halving={period}"),
        Ageing::Window { length } => format!("window={length}"),
        Ageing::Decay { half_life } => format!("decay={half_life}"),
        Ageing::RisingFloor => "floor".into(),
    });
    tie_break.into_iter().chain(ageing).collect()
}
