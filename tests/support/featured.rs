//! Queries whose files use the named features of the format. The fuzzer starts from them too.

use super::{Dice, Sandbox};

/// Each with the features that its file lists.
pub fn queries() -> impl Iterator<Item = (&'static str, &'static str)> {
    include_str!("featured.txt").lines().map(|line| line.split_once('|').unwrap())
}

pub fn write_tables(sandbox: &Sandbox, rows: usize) {
    let mut dice = Dice::new(1);
    let row = |id| format!("{id},{},{},{}", dice.below(3), dice.below(rows / 2), dice.below(rows / 2));
    sandbox.write_table("P", "id,k,x,y", (0..rows).map(row));
}
