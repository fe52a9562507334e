//! Computing a variable as a column of a relation, and testing a condition on one.

use std::ops::Range;

use rayon::prelude::*;

use super::Database;
use crate::{
    base::{error::Result, work::observer::Observer},
    execute::relation::{Domain, PARALLEL_ROWS, Relation},
    plan::{
        conjunctive::{Definition, Query, Var},
        elimination::Task,
        formulas::overflow,
    },
    table::{
        chunk::Chunk,
        computing::{Operand, Operands},
    },
    value::{expr::Expr, sum::Overflow},
};

/// Large enough for an expression of one column to meet most of its values again.
const ROWS_A_TASK: usize = 4 * PARALLEL_ROWS;
/// A condition on several columns is tested on each row, and may be slow. Tasks of this size can still be cancelled soon.
const PAIRS_A_TASK: usize = 1 << 11;

/// The first failure is that of the first rows, whatever the threads do.
fn in_tasks<T: Send>(
    len: usize,
    rows_a_task: usize,
    observer: &dyn Observer,
    work: impl Fn(Range<usize>) -> Result<T> + Send + Sync,
) -> Result<Vec<T>> {
    let task = |start: usize| observer.keep_going().and_then(|()| work(start..len.min(start + rows_a_task)));
    (0..len).into_par_iter().step_by(rows_a_task).map(task).collect::<Vec<_>>().into_iter().collect()
}

impl Database {
    /// The relation has all that the task reads. On failure, it is as it was.
    pub(crate) fn perform(
        &mut self,
        query: &Query,
        task: Task,
        relation: &mut Relation,
        observer: &dyn Observer,
    ) -> Result<()> {
        match task {
            Task::Check(condition) => self.check(query, condition, relation, observer),
            Task::Compute(variable) => self.compute(query, variable, relation, observer),
        }
    }

    fn compute(
        &mut self,
        query: &Query,
        variable: Var,
        relation: &mut Relation,
        observer: &dyn Observer,
    ) -> Result<()> {
        let chunks = match &query.variables[variable].definition {
            Definition::Expression(expression) => {
                let operands = self.operands(expression, relation);
                in_tasks(relation.len, ROWS_A_TASK, observer, |rows| {
                    operands.slice(rows).chunk().map_err(|failure| failure.located(&query.text))
                })?
            }
            _ => self.add_up(query, variable, relation, observer)?,
        };
        let (domain, codes) = Domain::encode(
            self.value_type(query, variable),
            query.variables[variable].direction,
            vec![chunks],
        )?;
        self.domains[variable] = Some(domain);
        codes.into_iter().for_each(|codes| relation.push_column(variable, codes));
        Ok(())
    }

    fn add_up(
        &self,
        query: &Query,
        sum: Var,
        relation: &Relation,
        observer: &dyn Observer,
    ) -> Result<Vec<Chunk>> {
        let mut formula = self.formula(sum).clone();
        let domains: Vec<&Domain> = formula.terms.iter().map(|term| self.domain(term.input)).collect();
        let codes = relation.columns_of(formula.terms.iter().map(|term| term.input));
        formula.terms.iter_mut().enumerate().for_each(|(at, term)| term.input = at);
        in_tasks(relation.len, ROWS_A_TASK, observer, |rows| {
            let ordinals = rows.map(|row| formula.evaluate(|at| domains[at].ordinal(codes[at][row])));
            Ok(Chunk::of_ordinals(
                &ordinals.collect::<Result<Vec<_>, _>>().map_err(|Overflow| overflow(query, sum))?,
            ))
        })
    }

    fn check(
        &self,
        query: &Query,
        condition: usize,
        relation: &mut Relation,
        observer: &dyn Observer,
    ) -> Result<()> {
        let operands = self.operands(&query.conditions[condition], relation);
        let rows_a_task =
            if query.conditions[condition].leaves().len() > 1 { PAIRS_A_TASK } else { ROWS_A_TASK };
        let passing = in_tasks(relation.len, rows_a_task, observer, |rows| {
            let passing =
                operands.slice(rows.clone()).passing().map_err(|failure| failure.located(&query.text))?;
            Ok(passing.into_iter().map(|row| rows.start as u32 + row).collect::<Vec<u32>>())
        });
        relation.select(&passing?.concat());
        Ok(())
    }

    fn operands<'a>(&'a self, expression: &Expr<Var>, relation: &'a Relation) -> Operands<'a> {
        Operands::new(expression, relation.len, |variable| {
            let Domain { value_type, direction, entries } = self.domain(variable);
            Operand {
                value_type: *value_type,
                entries,
                direction: *direction,
                ids: relation.column(variable),
            }
        })
    }
}
