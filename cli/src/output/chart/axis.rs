//! Where values and ticks fall along an axis.

use super::data::Scale;

const LINEAR_STEPS: f64 = 6.0;
const MOST_LOG_TICKS: usize = 11;
/// The share of an axis that a tick's label needs.
const LABEL_ROOM: f64 = 0.075;

/// An axis fitted to its values.
pub(super) struct FittedAxis {
    scale: Scale,
    low: f64,
    high: f64,
    pub(super) ticks: Vec<f64>,
}

impl Scale {
    fn apply(self, value: f64) -> f64 {
        match self {
            Self::Linear => value,
            Self::Log => value.log10(),
        }
    }
}

impl FittedAxis {
    /// Runs between round numbers, and includes 0 if it is linear.
    pub(super) fn rounded(scale: Scale, values: &[f64]) -> Self {
        let (low, high) = extent(values);
        let ticks = match scale {
            Scale::Linear => linear_ticks(low.min(0.0), high.max(0.0)),
            Scale::Log => log_ticks(low, high),
        };
        let (low, high) = extent(&ticks);
        Self { scale, low: scale.apply(low), high: scale.apply(high), ticks }
    }

    /// Runs just past the values, and has its ticks at them where their labels have room.
    pub(super) fn at_values(scale: Scale, values: &[f64]) -> Self {
        let (low, high) = extent(values);
        let (low, high) = (scale.apply(low), scale.apply(high));
        let margin = if high > low { (high - low) * 0.04 } else { low.abs().max(1.0) };
        let mut fitted = Self { scale, low: low - margin, high: high + margin, ticks: Vec::new() };
        let mut ticks = values.to_vec();
        ticks.sort_by(f64::total_cmp);
        ticks.dedup_by(|next, kept| fitted.share(*next) - fitted.share(*kept) < LABEL_ROOM);
        fitted.ticks = ticks;
        fitted
    }

    /// How far along the value is, from 0 to 1.
    pub(super) fn share(&self, value: f64) -> f64 {
        (self.scale.apply(value) - self.low) / (self.high - self.low)
    }
}

fn extent(values: &[f64]) -> (f64, f64) {
    let pick = |choose: fn(f64, f64) -> f64| values.iter().copied().reduce(choose).unwrap_or(1.0);
    (pick(f64::min), pick(f64::max))
}

fn linear_ticks(low: f64, high: f64) -> Vec<f64> {
    let high = if high > low { high } else { low + 1.0 };
    let least_step = (high - low) / LINEAR_STEPS;
    let power = 10f64.powf(least_step.log10().floor());
    let step = power * [1.0, 2.0, 5.0].into_iter().find(|digit| digit * power >= least_step).unwrap_or(10.0);
    ((low / step).floor() as i64..=(high / step).ceil() as i64).map(|index| index as f64 * step).collect()
}

fn log_ticks(low: f64, high: f64) -> Vec<f64> {
    let covering = |digits: &[f64]| {
        let exponents = low.log10().floor() as i32 - 1..=high.log10().ceil() as i32 + 1;
        let mut ticks: Vec<_> = exponents
            .flat_map(|exponent| digits.iter().map(move |digit| digit * 10f64.powi(exponent)))
            .collect();
        ticks.truncate(ticks.partition_point(|&tick| tick <= high) + 1);
        ticks.split_off(ticks.partition_point(|&tick| tick <= low).saturating_sub(1))
    };
    let fine = covering(&[1.0, 2.0, 5.0]);
    if fine.len() <= MOST_LOG_TICKS { fine } else { covering(&[1.0]) }
}

/// A short label, such as 0.25, 4096 or 1.5M.
pub(super) fn tick_label(value: f64) -> String {
    let units = [(1e15, 1e15, "P"), (1e12, 1e12, "T"), (1e9, 1e9, "G"), (1e6, 1e6, "M"), (1e4, 1e3, "k")];
    let digits = match units.into_iter().find(|&(from, ..)| value.abs() >= from) {
        Some((_, unit, suffix)) => (format!("{:.2}", value / unit), suffix),
        None => (format!("{value:.9}"), ""),
    };
    format!("{}{}", digits.0.trim_end_matches('0').trim_end_matches('.'), digits.1)
}
