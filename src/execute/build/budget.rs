//! Paying for the rows that are joined. They are counted before they are made.

use crate::{
    base::{
        error::Result,
        work::{limits, observer::Observer},
    },
    execute::relation::{MultiwayJoin, Relation},
    plan::{conjunctive::Var, explain::Bag},
};

/// What one join may take of the budget.
pub(crate) struct Allowance {
    pub remaining: u64,
    /// Those that were paid for, and then perhaps one that was too large.
    pub bags: Vec<Bag>,
}

impl Allowance {
    pub(crate) fn new(rows: u64) -> Self {
        Self { remaining: rows, bags: Vec::new() }
    }

    /// Returns whether the bag is within the budget.
    pub(super) fn pay(&mut self, bag: Bag) -> Result<bool> {
        let rows = bag.size.rows;
        self.bags.push(bag);
        if rows > self.remaining.into() {
            return Ok(false);
        }
        limits::ROWS.check(rows as usize)?;
        self.remaining -= rows as u64;
        Ok(true)
    }

    /// The distinct rows of a join, or `None` if they are too many.
    pub(crate) fn join(
        &mut self,
        parts: Vec<Relation>,
        variables: Vec<Var>,
        observer: &dyn Observer,
    ) -> Result<Option<Relation>> {
        let join = MultiwayJoin::new(parts);
        let size = join.size(self.remaining.min(limits::ROWS.most as u64), observer)?;
        self.pay(Bag { variables, size })?.then(|| join.rows(observer)).transpose()
    }
}
