//! `ORDER BY`, and the clauses that take a page of the order.

use sqlparser::ast::{
    self, DataType, Expr, LimitClause, OrderBy, OrderByExpr, OrderByKind, OrderByOptions, OrderBySort,
};

use super::{Binder, expression::unparenthesized, place_of};
use crate::{
    base::{
        error::Result,
        text::{counted, same_ignoring_case},
    },
    query::{
        page::{OpenPage, RowCount},
        statement::{Expression, Page, ParameterUse, SortKey},
    },
    value::{Direction, Type},
};

impl Binder<'_> {
    pub(super) fn order_by(&mut self, order: Option<&OrderBy>) -> Result<()> {
        match order.map(|order| &order.kind) {
            Some(OrderByKind::Expressions(keys)) => {
                for key in keys {
                    let expression = self.key(&key.expr)?;
                    let key = self.sort_key(expression, &key.options);
                    self.frame.select.keys.push(key);
                }
            }
            Some(OrderByKind::All(options)) => {
                for output in self.frame.select.outputs.clone() {
                    let key = self.sort_key(output.expression, options);
                    self.frame.select.keys.push(key);
                }
            }
            None => {}
        }
        Ok(())
    }

    /// An ordinal or the name of an output comes before the tables' columns.
    pub(super) fn key(&mut self, expr: &Expr) -> Result<Expression> {
        let output = match unparenthesized(expr) {
            Expr::Identifier(name) => {
                self.frame.aliased(&name.value).cloned().or_else(|| self.only_output_called(&name.value))
            }
            Expr::Value(ast::ValueWithSpan { value: ast::Value::SingleQuotedString(_), .. }) => {
                return Err(self
                    .error(expr, "sorting by a constant text has no effect; a name goes in double quotes"));
            }
            _ => self.output_by_ordinal(expr)?,
        };
        output.map_or_else(|| self.expression(expr), Ok)
    }

    pub(super) fn output_by_ordinal(&self, expr: &Expr) -> Result<Option<Expression>> {
        let Expr::Value(ast::ValueWithSpan { value: ast::Value::Number(digits, _), .. }) =
            unparenthesized(expr)
        else {
            return Ok(None);
        };
        let outputs = &self.frame.select.outputs;
        match digits.parse::<usize>().ok().and_then(|ordinal| outputs.get(ordinal.checked_sub(1)?)) {
            Some(output) => Ok(Some(output.expression.clone())),
            None if !self.refusals.is_empty() => Ok(Some(Expression::null())),
            None => {
                let selected = counted(outputs.len() as u128, "column");
                Err(self.error(expr, format!("there is no column {digits}: the query selects {selected}")))
            }
        }
    }

    fn only_output_called(&self, name: &str) -> Option<Expression> {
        let select = &self.frame.select;
        let unaliased =
            select.outputs.iter().filter(|output| output.alias.is_none()).map(|output| &output.expression);
        let label = |output: &Expression| Some(&select.labels.get(&output.as_named_column()?)?.name);
        let called: Vec<&Expression> = unaliased
            .filter(|output| label(output).is_some_and(|own| same_ignoring_case(own, name)))
            .collect();
        called.first().filter(|first| called.iter().all(|other| other == *first)).map(|&only| only.clone())
    }

    /// The keys of a window or an aggregate, among which a number is no ordinal.
    pub(super) fn sort_keys(&mut self, keys: &[OrderByExpr]) -> Result<Vec<SortKey>> {
        keys.iter()
            .map(|key| self.expression(&key.expr).map(|own| self.sort_key(own, &key.options)))
            .collect()
    }

    fn sort_key(&mut self, expression: Expression, options: &OrderByOptions) -> SortKey {
        if let Some(OrderBySort::Using(_)) = options.sort {
            self.refuse(expression.written.place, "ORDER BY … USING is not supported");
        }
        let descending = matches!(options.sort, Some(OrderBySort::Desc));
        let nulls_first = options.nulls_first.unwrap_or(self.dialect.has_nulls_first(descending));
        let direction = Direction { descending, nulls_first };
        SortKey { expression: self.sorting(expression), direction }
    }

    pub(super) fn page(&mut self, query: &ast::Query) -> Result<Page> {
        let (limit, offset) = match &query.limit_clause {
            None => (None, None),
            Some(LimitClause::LimitOffset { limit, offset, .. }) => {
                (limit.as_ref(), offset.as_ref().map(|offset| &offset.value))
            }
            Some(LimitClause::OffsetCommaLimit { offset, limit }) => (Some(limit), Some(offset)),
        };
        let limit = match (&query.fetch, limit) {
            (Some(_), Some(limit)) => return Err(self.error(limit, "a query takes LIMIT or FETCH, not both")),
            (Some(fetch), None) if fetch.quantity.is_none() => RowCount::Known(Some(1)),
            (Some(fetch), None) => self.row_count(fetch.quantity.as_ref())?,
            (None, limit) => self.row_count(limit)?,
        };
        let page = OpenPage { offset: self.row_count(offset)?, limit };
        if let Some(known) = page.with(&[]) {
            return Ok(known);
        }
        // Only the page of the whole query can be taken after all else is planned.
        if self.outer_frames.len() > 1 || self.frame.windowing.keeps_ties {
            for parameter in page.parameters() {
                self.note_stand_in(parameter, ParameterUse::Value(Type::Integer));
            }
            return Ok(Page { offset: 0, limit: Some(1) });
        }
        self.statement.open_page = page;
        Ok(Page::default())
    }

    fn row_count(&mut self, expr: Option<&Expr>) -> Result<RowCount> {
        let Some(expr) = expr else { return Ok(RowCount::Known(None)) };
        // Drivers write `$1::integer`, which changes no whole number.
        if let Some(number) = self.expression(without_integer_cast(expr))?.as_parameter() {
            return Ok(RowCount::Parameter(number));
        }
        let expression = self.expression(expr)?;
        let expression = self.without_parameters(&expression, 1.into());
        let count = self.value_of(&expression)?.and_then(|constant| RowCount::of(constant.value()));
        let problem = "LIMIT, OFFSET and FETCH take a constant whole number that is not negative";
        count.ok_or_else(|| place_of(expr).error(self.text, problem))
    }
}

fn without_integer_cast(expr: &Expr) -> &Expr {
    use DataType::{BigInt, Int, Int4, Int8, Integer};
    match expr {
        Expr::Cast { expr, data_type: BigInt(_) | Int(_) | Int4(_) | Int8(_) | Integer(_), .. } => expr,
        other => other,
    }
}
