//! Giving the atoms of a planned join the columns that its plan relies on.

use std::sync::Arc;

use super::Database;
use crate::{
    base::{error::Result, work::observer::Observer},
    execute::relation::{MISSING, gather},
    plan::{
        conjunctive::{Query, VarSet},
        elimination::Extension,
        join_plan::JoinPlan,
    },
};

/// A plan, and rows that are ready for its first step.
pub(crate) struct Prepared {
    pub plan: Arc<JoinPlan>,
    pub database: Database,
}

impl Prepared {
    /// Gives the atoms the columns and filters that the plan relies on, and halves them.
    ///
    /// Only those variables that `may_ride` stay riders.
    pub(crate) fn new(
        plan: Arc<JoinPlan>,
        mut database: Database,
        may_ride: VarSet,
        observer: &dyn Observer,
    ) -> Result<Self> {
        database.encode_riders(database.riders.keys().copied().collect::<VarSet>() - may_ride)?;
        database.formulas.clone_from(&plan.formulas);
        database.domains.resize(plan.formulas.len(), None);
        for &extension in &plan.elimination.shape.extensions {
            observer.keep_going()?;
            if database.extend(&plan.query, extension, observer).is_err() {
                // The rows that it failed on may join with nothing.
                database.reduce();
                database.extend(&plan.query, extension, observer)?;
            }
        }
        for halving in &plan.elimination.halvings {
            observer.keep_going()?;
            database.halve(&plan.query, halving, observer)?;
        }
        Ok(Self { plan, database })
    }
}

impl Database {
    fn extend(&mut self, query: &Query, extension: Extension, observer: &dyn Observer) -> Result<()> {
        let (Extension::Perform { atom, .. } | Extension::Copy { atom, .. }) = extension;
        let mut relation = std::mem::take(&mut self.relations[atom]);
        let outcome = match extension {
            Extension::Perform { task, .. } => self.perform(query, task, &mut relation, observer),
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
