//! Calls of aggregate functions.

use sqlparser::ast::{
    DuplicateTreatment, Expr, Function, FunctionArg, FunctionArgExpr, FunctionArguments, OrderBySort,
};

use super::{Binder, expression::plain_arguments, grouping::AGGREGATED};
use crate::{
    base::error::Result,
    index::Quantile,
    query::{
        aggregate::{Aggregate, AggregateFunction, Interpolation, Percentile},
        statement::{Expression, OUTER},
        window::WindowFunction,
    },
};

pub(super) const NAMES: [&str; 14] = [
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

impl Binder<'_> {
    pub(super) fn aggregate(&mut self, expr: &Expr, name: &str, call: &Function) -> Result<Expression> {
        let over = call.over.as_ref().map(|window| self.over(expr, window)).transpose()?;
        let was_open = self.frame.grouping.is_open;
        if !was_open && over.is_none() {
            let message = format!(
                "{name}() cannot stand here: an aggregate belongs in SELECT, HAVING or ORDER BY, and not within another"
            );
            return Err(self.written(expr).place.error(self.text, message));
        }
        self.frame.grouping.is_open = was_open && over.is_some();
        let bound = self.aggregate_call(name, call);
        self.frame.grouping.is_open = was_open;
        let Some((function, argument)) = bound? else {
            return Ok(self.refuse_expression(
                expr,
                format!("{name}() is not supported with these arguments or clauses"),
            ));
        };
        let is_distinct = matches!(
            &call.args,
            FunctionArguments::List(list) if list.duplicate_treatment == Some(DuplicateTreatment::Distinct)
        );
        let compares = is_distinct || function != AggregateFunction::Count;
        if compares && argument.as_ref().is_some_and(Expression::is_nocase) {
            return Ok(self.refuse_expression(
                expr,
                "COLLATE in an aggregate is not supported; use lower(…)".to_owned(),
            ));
        }
        let aggregate = Aggregate { function, argument: None, is_distinct, written: self.written(expr) };
        let Some(mut over) = over else {
            if argument.as_ref().is_some_and(|own| own.sources() == [OUTER]) {
                let problem = "an aggregate of an outer query's columns is not supported within a subquery";
                return Ok(self.refuse_expression(expr, problem.to_owned()));
            }
            return Ok(Expression::column(AGGREGATED, self.frame.grouping.add(aggregate, argument)));
        };
        let aggregate = Aggregate { argument: argument.map(|argument| over.column(argument)), ..aggregate };
        Ok(self.window_node(over, WindowFunction::Aggregate(aggregate)))
    }

    /// The function and its argument, which is NULL where a `FILTER` is not true. `None` for a form that is not known.
    fn aggregate_call(
        &mut self,
        name: &str,
        call: &Function,
    ) -> Result<Option<(AggregateFunction, Option<Expression>)>> {
        let FunctionArguments::List(list) = &call.args else { return Ok(None) };
        if !list.clauses.is_empty()
            || call.null_treatment.is_some()
            || !matches!(call.parameters, FunctionArguments::None)
        {
            return Ok(None);
        }
        let is_star = matches!(list.args[..], [] | [FunctionArg::Unnamed(FunctionArgExpr::Wildcard)]);
        let interpolation =
            if name.ends_with("_cont") { Interpolation::Always } else { Interpolation::Never };
        let (function, argument) =
            match (name, &plain_arguments(call).unwrap_or_default()[..], &call.within_group[..]) {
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
        let mut argument = argument.map(|value| self.expression(value)).transpose()?;
        if let Some(filter) = &call.filter {
            let value = argument.unwrap_or(Expression::constant(true.into()));
            argument = Some(value.only_where(self.expression(filter)?).written_as(self.written(filter)));
        }
        Ok(Some((function, argument)))
    }

    fn fraction(&mut self, expr: &Expr) -> Result<Quantile> {
        let quantile = self.constant(expr)?.and_then(|constant| constant.value().to_string().parse().ok());
        quantile.ok_or_else(|| {
            self.written(expr).place.error(self.text, "a quantile is one constant number from 0 to 1")
        })
    }
}

fn percentile(quantile: Quantile, interpolation: Interpolation, descending: bool) -> AggregateFunction {
    AggregateFunction::Percentile(Percentile { quantile, interpolation, descending })
}
