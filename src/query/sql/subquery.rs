//! Subqueries within expressions: `EXISTS`, `IN`, `ANY`, `ALL`, and those that stand for one value.

use sqlparser::ast::{self, Expr};

use super::{Binder, expression::unparenthesized};
use crate::{
    base::{error::Result, lists::place_of, text::counted},
    query::{
        aggregate::{Aggregate, AggregateFunction},
        statement::{Expression, Groups, Rows, Select, Subquery, SubqueryKind, TableId},
    },
    value::expr::{Comparison, Operation, functions::ONLY_ROW},
};

impl Binder<'_> {
    pub(super) fn exists(&mut self, query: &ast::Query) -> Result<Expression> {
        let (select, parameters) = self.correlated_query(query)?;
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
        let (select, parameters) = self.correlated_query(query)?;
        self.check_width(query, &select, compared)?;
        let select = self.comparable_with(select, &mut arguments, false)?;
        arguments.extend(parameters);
        self.subquery(SubqueryKind::In { compared }, select, arguments)
    }

    /// A subquery of what is compared for each of its columns, which changes the `sought` values to match.
    fn comparable_with(
        &mut self,
        select: Select,
        sought: &mut [Expression],
        is_order: bool,
    ) -> Result<Select> {
        let mut columns = Vec::new();
        for (at, (value, output)) in sought.iter_mut().zip(&select.outputs).enumerate() {
            let column = Expression::column(0, at).with_collation(output.expression.collation());
            let mut sides = [value.clone(), column.written_as(output.expression.written.clone())];
            self.make_comparable(&mut sides, is_order);
            let [left, right] = sides;
            *value = left;
            columns.push(right);
        }
        if columns.iter().all(|column| column.as_leaf().is_some()) {
            return Ok(select);
        }
        let table = self.statement.add_select(select)?;
        Ok(self.statement.select_from(table, columns))
    }

    pub(super) fn scalar_subquery(&mut self, expr: &Expr, query: &ast::Query) -> Result<Expression> {
        let (select, parameters) = self.correlated_query(query)?;
        self.check_width(query, &select, 1)?;
        let has_one_row = self.has_one_row(&select);
        let has_at_most_one = select.page.limit.is_some_and(|limit| limit <= 1);
        let table = self.statement.add_select(select)?;
        let value = if parameters.is_empty() || has_one_row {
            self.scalar(table, 0, &parameters)
        } else {
            let [rows, value] =
                self.aggregates_of(table, [None, Some(AggregateFunction::Any)], &parameters, expr)?;
            if has_at_most_one { value } else { value.only_where(Expression::call(ONLY_ROW, vec![rows])) }
        };
        let collated = self.collation_of_choice(&self.collated_column(table, 0));
        Ok(value.with_collation(collated).nocase_if(self.statement.is_nocase(table, 0)))
    }

    /// Whether a comparison holds with all rows of a subquery. That follows from their extremes, and from their NULLs.
    pub(super) fn compared_with_all(
        &mut self,
        expr: &Expr,
        left: &Expr,
        comparison: Comparison,
        query: &ast::Query,
    ) -> Result<Expression> {
        use AggregateFunction::{Count, Max, Min};
        let mut left = self.expression(left)?;
        let (select, parameters) = self.correlated_query(query)?;
        self.check_width(query, &select, 1)?;
        let select = self.comparable_with(select, std::slice::from_mut(&mut left), comparison.is_order())?;
        let table = self.statement.add_select(select)?;
        if left.is_nocase() || self.statement.is_nocase(table, 0) {
            return Ok(self.refuse_expression(
                expr,
                "COLLATE with ANY or ALL is not supported; use lower(…)".to_owned(),
            ));
        }
        let extremes = match comparison {
            Comparison::Less | Comparison::LessOrEqual => [Min, Min],
            Comparison::Greater | Comparison::GreaterOrEqual => [Max, Max],
            _ => [Min, Max],
        };
        let [rows, known, one, other] = self.aggregates_of(
            table,
            [None, Some(Count), Some(extremes[0]), Some(extremes[1])],
            &parameters,
            expr,
        )?;
        let written = self.written(expr);
        let with =
            |extreme: Expression| left.clone().compared(comparison, extreme).written_as(written.clone());
        let is_empty = rows.clone().compared(Comparison::Equal, Expression::constant(0.into()));
        let all_are_known =
            Expression::constant(true.into()).only_where(rows.compared(Comparison::Equal, known));
        let holds = Expression::new(Operation::And, vec![with(one), with(other), all_are_known]);
        Ok(Expression::new(Operation::Or, vec![is_empty, holds]))
    }

    /// Whether it aggregates all its rows to one, and keeps that.
    fn has_one_row(&self, select: &Select) -> bool {
        let [source] = &select.sources[..] else { return false };
        let is_one_group = matches!(
            self.statement.tables[source.table].rows,
            Rows::Groups(Groups { keys: 0, .. }) | Rows::Unit
        );
        is_one_group && select.conditions.is_empty() && select.page.is_all()
    }

    /// Aggregates of the first column of a subquery, as values. `None` counts its rows.
    fn aggregates_of<const N: usize>(
        &mut self,
        table: TableId,
        functions: [Option<AggregateFunction>; N],
        parameters: &[Expression],
        expr: &Expr,
    ) -> Result<[Expression; N]> {
        let mut aggregates = Vec::new();
        let columns = functions.map(|function| {
            let rows = Aggregate { written: self.written(expr), ..Aggregate::count_of_rows() };
            let own = function.map(|function| Aggregate { function, argument: Some(0), ..rows.clone() });
            place_of(&mut aggregates, own.unwrap_or(rows))
        });
        let input = self.statement.select_from(table, [Expression::column(0, 0)]);
        let input = self.statement.add_select(input)?;
        let names = vec![String::new(); aggregates.len()];
        let groups = self.statement.add(names, Rows::Groups(Groups { input, keys: 0, aggregates }))?;
        Ok(columns.map(|column| self.scalar(groups, column, parameters)))
    }

    fn scalar(&mut self, table: TableId, column: usize, parameters: &[Expression]) -> Expression {
        let subquery =
            Subquery { kind: SubqueryKind::Scalar { column }, table, is_closed: parameters.is_empty() };
        self.statement.add_subquery(subquery, parameters.to_vec())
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
        Ok(self.statement.add_subquery(Subquery { kind, table, is_closed: false }, arguments))
    }
}
