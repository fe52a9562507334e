//! Choosing a plan with the rows in hand, and giving the atoms the columns that it relies on.

use super::{Database, Facts, facts, formulas::type_sums};
use crate::{
    base::{error::Result, work::observer::Observer},
    execute::relation::{MISSING, gather},
    plan::{
        conjunctive::{Fd, Query, VarSet},
        elimination::{Extension, Goal, Plan, Statistics, discovery},
    },
};

pub(crate) struct Prepared {
    /// The query as the goal restates it.
    pub query: Query,
    pub plan: Plan,
    pub database: Database,
    /// The FDs that the plan relies on and that the user did not declare.
    pub found_fds: Vec<Fd>,
}

impl Prepared {
    pub(crate) fn new(
        query: &Query,
        goal: Goal,
        mut database: Database,
        observer: &dyn Observer,
    ) -> Result<Self> {
        Ok(Self::without_rows(query, goal, &mut database, observer)?.with_rows(database))
    }

    /// For rows that are not in memory. If it finds FDs, they hold on the rows that `facts` has left.
    pub(crate) fn without_rows(
        query: &Query,
        goal: Goal,
        facts: &mut dyn Facts,
        observer: &dyn Observer,
    ) -> Result<Self> {
        let mut formulas = Vec::new();
        type_sums(query, facts, &mut formulas)?;
        let mut fds = query.fds.clone();
        let mut statistics = Statistics::default();
        let is_tractable = |fds: &[Fd]| goal.obstacle(query, fds).is_none();
        if !is_tractable(&fds) {
            facts.reduce()?;
            let determined = |atom: usize, from: VarSet, candidates: VarSet| {
                observer.keep_going()?;
                facts.determined(atom, from, candidates)
            };
            discovery::discover(query, &mut fds, determined, is_tractable)?;
            // Only the choice among joins depends on them.
            if goal.planned(query, &fds, &statistics).cost > 0.0 {
                statistics = facts::statistics(query, facts)?;
            }
        }
        let cost = |fds: &[Fd]| goal.planned(query, fds, &statistics).price();
        discovery::minimize(&mut fds, cost);
        for at in (0..fds.len()).filter(|&at| !query.fds.contains(&fds[at])).collect::<Vec<_>>() {
            shorten(&mut fds, at, facts, cost)?;
        }
        let (restated, plan) = goal.plan(query, &fds, &statistics);
        type_sums(&restated, facts, &mut formulas)?;
        fds.retain(|fd| !query.fds.contains(fd));
        let mut database = Database::of_domains(&restated, vec![None; formulas.len()]);
        database.formulas = formulas;
        Ok(Self { query: restated, plan, database, found_fds: fds })
    }

    /// The same plan, for these rows.
    pub(crate) fn with_rows(&self, mut database: Database) -> Self {
        database.formulas.clone_from(&self.database.formulas);
        database.domains.resize(database.formulas.len(), None);
        Self {
            query: self.query.clone(),
            plan: self.plan.clone(),
            database,
            found_fds: self.found_fds.clone(),
        }
    }

    /// Gives the atoms the columns and filters that the plan relies on. It is done once, before anything else.
    pub(crate) fn extend(&mut self, observer: &dyn Observer) -> Result<()> {
        let Self { query, plan, database, .. } = self;
        for &extension in &plan.shape.extensions {
            observer.keep_going()?;
            if database.extend(query, extension).is_err() {
                // The rows that it failed on may join with nothing.
                database.reduce();
                database.extend(query, extension)?;
            }
        }
        plan.halvings
            .iter()
            .try_for_each(|halving| observer.keep_going().and_then(|()| database.halve(query, halving)))
    }
}

/// Drops from an FD's left side what it does not need, so that it reads as the user knows it.
fn shorten(fds: &mut [Fd], at: usize, facts: &mut dyn Facts, cost: impl Fn(&[Fd]) -> f64) -> Result<()> {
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

impl Database {
    fn extend(&mut self, query: &Query, extension: Extension) -> Result<()> {
        let (Extension::Perform { atom, .. } | Extension::Copy { atom, .. }) = extension;
        let mut relation = std::mem::take(&mut self.relations[atom]);
        let outcome = match extension {
            Extension::Perform { task, .. } => self.perform(query, task, &mut relation),
            Extension::Copy { fd, .. } => {
                let source = &self.relations[fd.atom];
                let mut matches = relation.matches_in(source, fd.from);
                relation.retain(|_, row| matches[row] != MISSING);
                matches.retain(|&row| row != MISSING);
                relation.push_column(fd.to, gather(source.column(fd.to), &matches));
                Ok(())
            }
        };
        self.relations[atom] = relation;
        outcome
    }
}
