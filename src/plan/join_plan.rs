//! The plan of one conjunctive query: the FDs to rely on, the types of its sums, and the order of elimination.

use super::{
    conjunctive::{Fd, Query, Var, VarSet},
    cost::Cost,
    elimination::{Elimination, Goal, Layout, Statistics, Step, discovery},
    facts::{self, Facts},
    formulas::{Formulas, type_sums},
};
use crate::{
    base::{error::Result, work::observer::Observer},
    value::Type,
};

/// It holds no rows, so the same plan serves a build in memory, each shard of a larger one, and a cluster.
#[derive(Clone, Debug)]
pub(crate) struct JoinPlan {
    /// The query as it was asked.
    pub written: Query,
    pub goal: Goal,
    /// The query as the goal and the halvings restate it. Its first variables are those of `written`.
    pub query: Query,
    pub elimination: Elimination,
    pub formulas: Formulas,
    /// The FDs that the plan relies on and that the user did not declare. They hold in the rows that semi-joins leave.
    pub found_fds: Vec<Fd>,
}

impl JoinPlan {
    /// A query that is tractable as written and has no sum asks nothing of `facts`.
    pub(crate) fn new(
        written: Query,
        goal: Goal,
        facts: &mut dyn Facts,
        observer: &dyn Observer,
    ) -> Result<Self> {
        let mut formulas = Vec::new();
        type_sums(&written, facts, &mut formulas)?;
        let mut fds = written.fds.clone();
        let mut statistics = Statistics::default();
        // Once the work is cancelled, every search below ends at its next step.
        let is_tractable = |fds: &[Fd]| observer.is_cancelled() || goal.obstacle(&written, fds).is_none();
        if !is_tractable(&fds) {
            facts.reduce()?;
            let determined = |atom: usize, from: VarSet, candidates: VarSet| {
                observer.keep_going()?;
                facts.determined(atom, from, candidates)
            };
            discovery::discover(&written, &mut fds, determined, is_tractable)?;
            // Only the choice among joins depends on them.
            if goal.planned(&written, &fds, &statistics).cost().joins_rows() {
                statistics = facts::statistics(&written, facts)?;
            }
        }
        let cost = |fds: &[Fd]| {
            if observer.is_cancelled() { Cost::FREE } else { goal.planned(&written, fds, &statistics).cost() }
        };
        discovery::minimize(&mut fds, cost);
        for at in 0..fds.len() {
            if !written.fds.contains(&fds[at]) {
                shorten(&mut fds, at, facts, cost)?;
            }
        }
        observer.keep_going()?;
        let (query, elimination) = goal.plan(&written, &fds, &statistics);
        type_sums(&query, facts, &mut formulas)?;
        fds.retain(|fd| !written.fds.contains(fd));
        Ok(Self { written, goal, query, elimination, formulas, found_fds: fds })
    }

    pub(crate) fn cost(&self) -> Cost {
        self.elimination.cost()
    }

    /// Whether some atom has all these variables, with those that FDs and expressions add to it.
    pub(crate) fn has_in_one_atom(&self, variables: VarSet) -> bool {
        self.elimination.shape.edges.iter().any(|edge| variables.is_subset(edge))
    }

    /// The variables that could do without codes: each stays in the rows of its atom until these are its layer.
    pub(crate) fn may_ride(&self) -> VarSet {
        if !self.elimination.halvings.is_empty() {
            return VarSet::EMPTY;
        }
        let needs_codes = |step: &Step| -> VarSet {
            let own = if step.is_joined() { &step.own[..] } else { &[] };
            let key = if step.is_joined() || step.is_layer { &step.key[..] } else { &[] };
            own.iter().chain(key).copied().collect()
        };
        let in_fds = self.found_fds.iter().map(|fd| fd.from.with(fd.to));
        discovery::only_shown(&self.query)
            - VarSet::union(self.elimination.steps.iter().map(needs_codes).chain(in_fds))
    }

    pub(crate) fn layout(&self) -> Layout {
        Layout::new(&self.query, &self.elimination, &[&self.written.fds[..], &self.found_fds].concat())
    }

    /// The type of a variable, which for a sum follows from the rows.
    pub(crate) fn value_type(&self, variable: Var) -> Type {
        self.formulas[variable].as_ref().map_or(self.query.variables[variable].value_type, |sum| sum.result)
    }

    /// The FDs that were found, as the user would declare them.
    pub(crate) fn found_fd_texts(&self) -> impl Iterator<Item = String> {
        self.found_fds.iter().map(|fd| self.written.fd_text(fd))
    }
}

/// Drops from an FD's left side what it does not need, so that it reads as the user knows it.
fn shorten(fds: &mut [Fd], at: usize, facts: &mut dyn Facts, cost: impl Fn(&[Fd]) -> Cost) -> Result<()> {
    let best = cost(fds);
    for variable in fds[at].from.iter() {
        let longer = fds[at];
        fds[at].from = longer.from.without(variable);
        if cost(fds) > best || facts.determined(longer.atom, fds[at].from, VarSet::of(longer.to))?.is_empty()
        {
            fds[at] = longer;
        }
    }
    Ok(())
}
