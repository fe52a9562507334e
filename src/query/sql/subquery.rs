//! Subqueries within expressions: `EXISTS`, `IN`, and those that stand for one value.

use sqlparser::ast::{self, Expr};

use super::{Binder, expression::unparenthesized, grouping::CORRELATED_GROUPS};
use crate::{
    base::{error::Result, text::counted},
    query::statement::{Expression, Select, Subquery, SubqueryKind},
    value::expr::Operation,
};

impl Binder<'_> {
    pub(super) fn exists(&mut self, query: &ast::Query) -> Result<Expression> {
        let (select, parameters) = self.query_within_expression(query)?;
        self.subquery(SubqueryKind::Exists, select, parameters)
    }

    pub(super) fn in_subquery(&mut self, sought: &Expr, query: &ast::Query) -> Result<Expression> {
        const MOST_COMPARED: usize = 4;
        let mut arguments = match unparenthesized(sought) {
            Expr::Tuple(fields) => self.expressions(fields)?,
            single => vec![self.expression(single)?],
        };
        let compared = arguments.len();
        if compared > MOST_COMPARED {
            return Ok(self.refuse_expression(
                sought,
                format!("IN on more than {MOST_COMPARED} columns is not supported; use EXISTS"),
            ));
        }
        let (select, parameters) = self.query_within_expression(query)?;
        self.check_width(query, &select, compared)?;
        arguments.extend(parameters);
        self.subquery(SubqueryKind::In { compared }, select, arguments)
    }

    pub(super) fn scalar_subquery(&mut self, expr: &Expr, query: &ast::Query) -> Result<Expression> {
        let earlier = self.refusals.len();
        let (select, parameters) = self.query_within_expression(query)?;
        if !parameters.is_empty() {
            self.refusals.extract_if(earlier.., |(_, message)| message == CORRELATED_GROUPS).for_each(drop);
            let message = "a correlated scalar subquery is not supported; group it in FROM, and join it";
            return Ok(self.refuse_expression(expr, message.to_owned()));
        }
        self.check_width(query, &select, 1)?;
        let table = self.statement.add_select(select)?;
        self.statement.subqueries.push(Subquery { kind: SubqueryKind::Scalar, table, is_closed: true });
        let value = Expression::new(Operation::Subquery(self.statement.subqueries.len() - 1), Vec::new());
        Ok(value.nocase_if(self.statement.is_nocase(table, 0)))
    }

    pub(super) fn check_width(&self, at: &impl ast::Spanned, select: &Select, wanted: usize) -> Result<()> {
        if select.outputs.len() == wanted || !self.refusals.is_empty() {
            return Ok(());
        }
        let has = counted(select.outputs.len() as u128, "column");
        Err(self.error(at, format!("this query selects {has}, but must select {wanted} here")))
    }

    pub(super) fn subquery(
        &mut self,
        kind: SubqueryKind,
        select: Select,
        arguments: Vec<Expression>,
    ) -> Result<Expression> {
        let table = self.statement.add_select(select)?;
        self.statement.subqueries.push(Subquery { kind, table, is_closed: false });
        Ok(Expression::new(Operation::Subquery(self.statement.subqueries.len() - 1), arguments))
    }
}
