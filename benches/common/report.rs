//! Markdown tables, printed a row at a time as results arrive.

use std::borrow::Borrow;

use clap::ValueEnum;

/// The name that selects `choice` on the command line.
pub fn name(choice: impl ValueEnum) -> String {
    choice.to_possible_value().expect("no choice is skipped").get_name().to_owned()
}

/// Two decimals, or a dash for what was not measured.
pub fn figure(value: Option<f64>) -> String {
    value.map_or_else(|| "-".to_owned(), |value| format!("{value:.2}"))
}

pub fn median(values: impl Iterator<Item = f64>) -> Option<f64> {
    let mut sorted: Vec<f64> = values.collect();
    sorted.sort_by(f64::total_cmp);
    let last = sorted.len().checked_sub(1)?;
    Some((sorted[last / 2] + sorted[last.div_ceil(2)]) / 2.0)
}

pub fn print_header(titles: &[impl Borrow<str>]) {
    print_row(titles);
    println!("|{}", "---|".repeat(titles.len()));
}

pub fn print_row(cells: &[impl Borrow<str>]) {
    println!("| {} |", cells.join(" | "));
}
