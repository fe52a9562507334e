//! Queries whose files use the named features of the format.

use joindex::Index;

use super::{Dice, Sandbox};

/// Each with the features that its file lists.
pub fn queries() -> impl Iterator<Item = (&'static str, &'static str)> {
    include_str!("featured.txt").lines().map(|line| line.split_once('|').unwrap())
}

pub fn weight_of(query: &str) -> Option<&str> {
    query.split_once("-- weighted by ").map(|(_, weight)| weight)
}

pub fn build(sandbox: &Sandbox, query: &str) -> Index {
    let join = weight_of(query).into_iter().fold(sandbox.join(query), |join, weight| join.weight(weight));
    sandbox.try_build(&join).unwrap()
}

pub fn write_tables(sandbox: &Sandbox, rows: usize) {
    let mut dice = Dice::new(1);
    let row = |id| format!("{id},{},{},{}", dice.below(3), dice.below(rows / 2), dice.below(rows / 2));
    sandbox.write_table("P", "id,k,x,y", (0..rows).map(row));
    // One long note, which joins nothing, has all stored by row in a file that stays small.
    let notes =
        (0..rows).map(|id| format!("{id},{}", if id % 7 == 3 { String::new() } else { format!("n{id}") }));
    sandbox.write_table("N", "id,note", notes.chain([format!("-1,{}", "x".repeat(300_000))]));
}
