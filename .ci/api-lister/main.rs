//! Prints the public items in a file of rustdoc's JSON, but for blanket implementations, or those
//! in a listing that it printed before.

use std::{env, error::Error, fs, path::PathBuf};

fn main() -> Result<(), Box<dyn Error>> {
    let file = PathBuf::from(env::args_os().nth(1).ok_or("usage: api-lister FILE")?);
    let listing = if file.extension().is_some_and(|extension| extension == "json") {
        public_api::Builder::from_rustdoc_json(file).omit_blanket_impls(true).build()?.to_string()
    } else {
        fs::read_to_string(file)?
    };
    listing.lines().for_each(|item| println!("{}", with_sorted_bounds(item)));
    Ok(())
}

/// rustdoc gives the bounds that it infers for an auto trait in an order that varies by build.
fn with_sorted_bounds(item: &str) -> String {
    let is_auto = |head: &&str| head.contains("> core::marker::") || head.contains("UnwindSafe for");
    let Some((head, clause)) = item.split_once(" where ").filter(|(head, _)| is_auto(head)) else {
        return item.to_owned();
    };
    let mut predicates: Vec<_> = clause.split(", ").map(sorted_predicate).collect();
    predicates.sort();
    format!("{head} where {}", predicates.join(", "))
}

fn sorted_predicate(predicate: &str) -> String {
    let Some((subject, bounds)) = predicate.split_once(": ") else {
        return predicate.to_owned();
    };
    let mut bounds: Vec<_> = bounds.split(" + ").collect();
    bounds.sort();
    format!("{subject}: {}", bounds.join(" + "))
}
