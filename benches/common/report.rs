//! Markdown tables, printed a row at a time as results arrive.

use std::borrow::Borrow;

use clap::ValueEnum;

pub use super::measuring::median;

/// The name that selects `choice` on the command line.
pub fn name(choice: impl ValueEnum) -> String {
    choice.to_possible_value().expect("no choice is skipped").get_name().to_owned()
}

/// Two decimals, or a dash for what was not measured.
pub fn figure(value: Option<f64>) -> String {
    value.map_or_else(|| "-".to_owned(), |value| format!("{value:.2}"))
}

pub fn print_header(titles: &[impl Borrow<str>]) {
    print_row(titles);
    println!("|{}", "---|".repeat(titles.len()));
}

pub fn print_row(cells: &[impl Borrow<str>]) {
    println!("| {} |", cells.join(" | "));
}
