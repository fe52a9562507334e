//! Carrying out a halving: both atoms get a row for each range that one of their rows joins.
//!
//! The compared variable's distinct codes are the leaves of a binary tree, whose nodes are numbered as in a heap.

use super::{Database, accept::Acceptor};
use crate::{
    base::{
        error::Result,
        work::{limits, observer::Observer},
    },
    execute::relation::{Domain, Relation, cover},
    plan::{
        conjunctive::{Query, VarSet},
        elimination::Halving,
    },
    table::chunk::Entries,
    value::{Direction, Type},
};

impl Database {
    pub(super) fn halve(&mut self, query: &Query, halving: &Halving, observer: &dyn Observer) -> Result<()> {
        let compared = [halving.compared];
        let holder = &self.relations[halving.holder];
        let values = holder.projected(compared).grouped(&compared, false);
        let leaves = holder.matches_in(&values, VarSet::of(halving.compared));

        let others = VarSet::union(halving.conditions.iter().map(|condition| condition.variables()))
            .without(halving.compared);
        let prober = &self.relations[halving.prober];
        let probes = prober.projected(others.iter()).grouped(&others.iter().collect::<Vec<_>>(), false);
        let probe_of_row = prober.matches_in(&probes, others);
        let acceptor = Acceptor::new(query, self, &halving.conditions, halving.compared, &probes);
        let runs = acceptor.runs(&values.columns[0], observer, |_| 0..values.len)?;

        let first_leaf = values.len.next_power_of_two();
        limits::ROWS.check(2 * first_leaf)?;
        let mut is_probed = vec![false; 2 * first_leaf];
        expand(&mut self.relations[halving.prober], halving, |row, ranges| {
            let before = ranges.len();
            for run in runs.of(probe_of_row[row] as usize) {
                // Leaves past the last value hold nothing, and taking them along makes fewer ranges.
                let end = if run.end as usize == values.len { first_leaf } else { run.end as usize };
                cover(first_leaf + run.start as usize..first_leaf + end, |node| ranges.push(node as u32));
            }
            ranges[before..].iter().for_each(|&range| is_probed[range as usize] = true);
        })?;
        expand(&mut self.relations[halving.holder], halving, |row, ranges| {
            let ancestors = std::iter::successors(Some(first_leaf as u32 + leaves[row]), |&node| {
                (node > 1).then_some(node / 2)
            });
            ranges.extend(ancestors.filter(|&node| is_probed[node as usize]));
        })?;
        let entries = Entries::Range { min: 0, len: 2 * first_leaf as u32 };
        self.domains[halving.range] =
            Some(Domain { value_type: Type::Integer, direction: Direction::default(), entries });
        Ok(())
    }
}

/// Repeats each row for every range that `add_ranges` adds for it.
fn expand(
    relation: &mut Relation,
    halving: &Halving,
    mut add_ranges: impl FnMut(usize, &mut Vec<u32>),
) -> Result<()> {
    let mut rows = Vec::new();
    let mut ranges = Vec::new();
    for row in 0..relation.len {
        add_ranges(row, &mut ranges);
        limits::ROWS.check(ranges.len())?;
        rows.resize(ranges.len(), row as u32);
    }
    relation.select(&rows);
    relation.push_column(halving.range, ranges);
    Ok(())
}
