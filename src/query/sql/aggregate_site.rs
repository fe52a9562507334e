//! What a call of an aggregate says besides its function and its arguments: `DISTINCT`, `FILTER` and `OVER`.

use sqlparser::ast::{DuplicateTreatment, Expr, Function, FunctionArguments};

use super::{Binder, window::Over};
use crate::{
    base::error::Result,
    query::{
        aggregate::{Aggregate, AggregateFunction},
        statement::{Expression, OUTER},
        window::WindowFunction,
    },
    value::expr::Written,
};

pub(super) struct Site {
    pub is_distinct: bool,
    filter: Option<Expression>,
    over: Option<Over>,
    written: Written,
}

impl Site {
    pub(super) fn is_window(&self) -> bool {
        self.over.is_some()
    }
}

impl Binder<'_> {
    pub(super) fn site(&mut self, expr: &Expr, call: &Function) -> Result<Site> {
        Ok(Site {
            is_distinct: matches!(
                &call.args,
                FunctionArguments::List(list) if list.duplicate_treatment == Some(DuplicateTreatment::Distinct)
            ),
            filter: call.filter.as_ref().map(|filter| self.expression(filter)).transpose()?,
            over: call.over.as_ref().map(|window| self.over(expr, window)).transpose()?,
            written: self.written(expr),
        })
    }

    /// What stands for one aggregate of the groups, or of the window. Its argument is NULL where the filter is not true.
    pub(super) fn aggregated(
        &mut self,
        site: &Site,
        function: AggregateFunction,
        mut argument: Option<Expression>,
    ) -> Expression {
        if let Some(filter) = &site.filter {
            let value = argument.unwrap_or(Expression::constant(true.into()));
            argument = Some(value.only_where(filter.clone()).written_as(filter.written.clone()));
        }
        let compares =
            site.is_distinct || !matches!(function, AggregateFunction::Count | AggregateFunction::Any);
        if compares && argument.as_ref().is_some_and(Expression::is_nocase) {
            self.refuse(site.written.place, "COLLATE in an aggregate is not supported; use lower(…)");
        }
        let aggregate = Aggregate {
            function,
            argument: None,
            is_distinct: site.is_distinct,
            written: site.written.clone(),
        };
        let Some(mut over) = site.over.clone() else {
            if argument.as_ref().is_some_and(|own| own.sources() == [OUTER]) {
                let problem = "an aggregate of an outer query's columns is not supported within a subquery";
                self.refuse(site.written.place, problem);
            }
            return self.frame.grouping.aggregate(aggregate, argument);
        };
        let aggregate = Aggregate { argument: argument.map(|argument| over.column(argument)), ..aggregate };
        self.window_node(over, WindowFunction::Aggregate(aggregate))
    }
}
