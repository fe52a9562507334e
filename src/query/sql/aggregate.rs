//! Calls of aggregate functions.

use sqlparser::ast::{
    Expr, Function, FunctionArg, FunctionArgExpr, FunctionArgumentClause, FunctionArguments, OrderBySort,
};

use super::{Binder, derived_aggregates, expression::plain_arguments};
use crate::{
    base::error::Result,
    index::Quantile,
    query::{
        aggregate::{AggregateFunction, Interpolation, Percentile},
        statement::Expression,
    },
    value::expr::dialect::Dialect,
};

const NAMES: [&str; 14] = [
    "any_value",
    "avg",
    "count",
    "count_star",
    "max",
    "mean",
    "median",
    "min",
    "percentile_cont",
    "percentile_disc",
    "quantile",
    "quantile_cont",
    "quantile_disc",
    "sum",
];

pub(super) fn names() -> Vec<&'static str> {
    [&NAMES[..], &derived_aggregates::NAMES].concat()
}

impl Binder<'_> {
    pub(super) fn aggregate(&mut self, expr: &Expr, name: &str, call: &Function) -> Result<Expression> {
        let was_open = self.frame.grouping.is_open;
        if !was_open && call.over.is_none() {
            let message = format!(
                "{name}() cannot stand here: an aggregate belongs in SELECT, HAVING or ORDER BY, and not within another"
            );
            return Err(self.written(expr).place.error(self.text, message));
        }
        self.frame.grouping.is_open = was_open && call.over.is_some();
        let bound = self.aggregate_call(expr, name, call);
        self.frame.grouping.is_open = was_open;
        let problem = || format!("{name}() is not supported with these arguments or clauses");
        Ok(bound?.unwrap_or_else(|| self.refuse_expression(expr, problem())))
    }

    /// `None` for a form that is not known.
    fn aggregate_call(&mut self, expr: &Expr, name: &str, call: &Function) -> Result<Option<Expression>> {
        let site = self.site(expr, call)?;
        let FunctionArguments::List(list) = &call.args else { return Ok(None) };
        if call.null_treatment.is_some() || !matches!(call.parameters, FunctionArguments::None) {
            return Ok(None);
        }
        let (arguments, is_derived) = (plain_arguments(call).unwrap_or_default(), !NAMES.contains(&name));
        match (&list.clauses[..], &call.within_group[..]) {
            ([FunctionArgumentClause::OrderBy(order)], []) if is_derived => {
                return self.derived_aggregate(&site, name, &arguments, order);
            }
            ([], order) if is_derived => return self.derived_aggregate(&site, name, &arguments, order),
            ([], _) => {}
            _ => return Ok(None),
        }
        let is_star = matches!(list.args[..], [] | [FunctionArg::Unnamed(FunctionArgExpr::Wildcard)]);
        let interpolation =
            if name.ends_with("_cont") { Interpolation::Always } else { Interpolation::Never };
        let (function, argument) = match (name, &arguments[..], &call.within_group[..]) {
            ("count" | "count_star", [], []) if is_star && list.duplicate_treatment.is_none() => {
                (AggregateFunction::Count, None)
            }
            ("count", &[value], []) => (AggregateFunction::Count, Some(value)),
            ("sum", &[value], []) => (AggregateFunction::Sum, Some(value)),
            ("avg" | "mean", &[value], []) => (AggregateFunction::Average, Some(value)),
            ("min", &[value], []) => (AggregateFunction::Min, Some(value)),
            ("any_value", &[value], []) => (AggregateFunction::Any, Some(value)),
            ("max", &[value], []) => (AggregateFunction::Max, Some(value)),
            ("median", &[value], []) => {
                (percentile("0.5".parse()?, Interpolation::WherePossible, false), Some(value))
            }
            ("quantile" | "quantile_disc" | "quantile_cont", &[value, fraction], []) => {
                (percentile(self.fraction(fraction)?, interpolation, false), Some(value))
            }
            ("percentile_disc" | "percentile_cont", &[fraction], [key]) => {
                let descending = matches!(key.options.sort, Some(OrderBySort::Desc));
                (percentile(self.fraction(fraction)?, interpolation, descending), Some(&key.expr))
            }
            _ => return Ok(None),
        };
        let argument = argument.map(|value| self.expression(value)).transpose()?;
        // MySQL's average has the places of its quotient.
        if function == AggregateFunction::Average && self.dialect == Dialect::MySql {
            let parts = [AggregateFunction::Sum, AggregateFunction::Count]
                .map(|own| self.aggregated(&site, own, argument.clone()));
            return Ok(Some(self.written_call(Expression::call("/", parts.into()))));
        }
        Ok(Some(match argument {
            Some(value) => self.aggregated_in_order(&site, function, value),
            None => self.aggregated(&site, function, None),
        }))
    }

    fn fraction(&mut self, expr: &Expr) -> Result<Quantile> {
        let quantile =
            self.constant(expr, 0.5.into())?.and_then(|constant| constant.value().to_string().parse().ok());
        quantile.ok_or_else(|| {
            self.written(expr).place.error(self.text, "a quantile is one constant number from 0 to 1")
        })
    }
}

fn percentile(quantile: Quantile, interpolation: Interpolation, descending: bool) -> AggregateFunction {
    AggregateFunction::Percentile(Percentile { quantile, interpolation, descending })
}
