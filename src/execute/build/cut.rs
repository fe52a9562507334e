//! Cutting the buckets of a step: each row of the parent leads to a *view*, which is some runs of one bucket.

use super::{Allowance, Database, accept::Acceptor};
use crate::{
    base::{error::Result, work::observer::Observer},
    execute::relation::{MISSING, Relation, Runs, Weights, gather},
    plan::{
        conjunctive::{Query, Var},
        elimination::Step,
        explain::{Bag, Size},
    },
};

#[derive(Clone, Debug, Default)]
pub(crate) struct Views {
    /// The bucket of each view.
    pub buckets: Vec<u32>,
    pub runs: Runs,
}

/// The views that a step's cut will have, before their runs are sought.
pub(crate) struct Probes {
    /// One row for each view: the step's key, and the other variables of the cut's conditions.
    pub rows: Relation,
    buckets: Vec<u32>,
}

impl Probes {
    /// `guide` has the variables of a view, and `heads` one row for each bucket.
    pub(crate) fn new(step: &Step, guide: &Relation, heads: &Relation) -> Self {
        let outer = step.cut.iter().flat_map(|cut| cut.outer.iter());
        let variables: Vec<Var> = step.key.iter().copied().chain(outer).collect();
        let mut rows = guide.projected(variables.iter().copied()).grouped(&variables, false);
        let mut buckets = rows.matches_in(heads, heads.variable_set());
        if let Some(kept) = rows.retain(|_, row| buckets[row] != MISSING) {
            buckets = gather(&buckets, &kept);
        }
        Self { rows, buckets }
    }

    /// The views that have some run, and their rows; `None` if the runs are over the budget.
    /// The buckets of `host` start at `starts`, and are sorted by the compared variable.
    pub(crate) fn views(
        &self,
        query: &Query,
        database: &Database,
        step: &Step,
        (host, starts): (&Relation, &[u32]),
        budget: &mut Allowance,
        observer: &dyn Observer,
    ) -> Result<Option<(Views, Relation)>> {
        let conditions =
            step.cut.iter().flat_map(|cut| &cut.conditions).map(|&at| query.conditions[at].clone());
        let acceptor =
            Acceptor::new(query, database, &conditions.collect::<Vec<_>>(), step.own[0], &self.rows);
        let size = Size { rows: acceptor.surplus(), is_exact: true };
        if size.rows > 0
            && !budget.pay(Bag { variables: [&self.rows.variables[..], &step.own[..1]].concat(), size })?
        {
            return Ok(None);
        }
        let bucket = |view: usize| self.buckets[view] as usize;
        let runs = acceptor.runs(host.column(step.own[0]), observer, |view| {
            starts[bucket(view)] as usize..starts[bucket(view) + 1] as usize
        })?;
        let mut rows = self.rows.clone();
        let views = Views { buckets: self.buckets.clone(), runs };
        Ok(Some(match rows.retain(|_, view| !views.runs.of(view).is_empty()) {
            Some(kept) => (views.select(&kept), rows),
            None => (views, rows),
        }))
    }
}

impl Views {
    pub(super) fn select(&self, views: &[u32]) -> Self {
        Self { buckets: gather(&self.buckets, views), runs: self.runs.select(views) }
    }

    /// The weight of each view, given those of so many rows.
    pub(crate) fn weights(&self, of_rows: &Weights, len: usize) -> Weights {
        let starts = of_rows.starts(len);
        // Past the largest count, differences say nothing, and the count is refused anyway.
        let weight = |run: &std::ops::Range<u32>| match starts[run.end as usize] {
            u128::MAX => u128::MAX,
            end => end - starts[run.start as usize],
        };
        (0..self.runs.len())
            .map(|view| self.runs.of(view).iter().map(weight).fold(0, u128::saturating_add))
            .collect()
    }
}
