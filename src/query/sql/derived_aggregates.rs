//! Aggregates that are expressions of simpler ones, and so work wherever those do: in groups, in windows and in parts.

use sqlparser::ast::{Expr, OrderByExpr};

use super::{Binder, aggregate_site::Site};
use crate::{
    base::error::Result,
    query::{
        aggregate::AggregateFunction::{self, Any, Count, Max, Min, PreciseSum, Sum},
        statement::{Expression, SortKey},
    },
    value::{
        Type, Value,
        expr::{Comparison, Operation, cast::Cast},
    },
};

pub(super) const NAMES: [&str; 22] = [
    "arg_max",
    "arg_min",
    "argmax",
    "argmin",
    "bool_and",
    "bool_or",
    "corr",
    "count_if",
    "covar_pop",
    "covar_samp",
    "every",
    "group_concat",
    "listagg",
    "max_by",
    "min_by",
    "stddev",
    "stddev_pop",
    "stddev_samp",
    "string_agg",
    "var_pop",
    "var_samp",
    "variance",
];

impl Binder<'_> {
    /// `order` is the call's own `ORDER BY`. `None` for a form that is not known.
    pub(super) fn derived_aggregate(
        &mut self,
        site: &Site,
        name: &str,
        arguments: &[&Expr],
        order: &[OrderByExpr],
    ) -> Result<Option<Expression>> {
        if let ("string_agg" | "group_concat" | "listagg", [value, separator @ ..]) = (name, arguments) {
            return self.concatenation(site, value, separator, order);
        }
        if site.is_distinct || !order.is_empty() {
            return Ok(None);
        }
        let truth = |value: &Expression| Expression::new(Operation::And, vec![value.clone()]);
        let root = |value: Expression| Expression::call("sqrt", vec![value]);
        Ok(Some(match (name, &self.expressions(arguments.iter().copied())?[..]) {
            ("bool_and" | "every", [value]) => self.aggregated(site, Min, Some(truth(value))),
            ("bool_or", [value]) => self.aggregated(site, Max, Some(truth(value))),
            ("count_if", [value]) => self.aggregated(site, Sum, Some(cast(truth(value), Type::Integer))),
            ("arg_min" | "argmin" | "min_by", [value, key]) => self.value_at_extreme(site, Min, value, key),
            ("arg_max" | "argmax" | "max_by", [value, key]) => self.value_at_extreme(site, Max, value, key),
            ("variance" | "var_samp", [x]) => self.covariance(site, x, x, 1),
            ("var_pop", [x]) => self.covariance(site, x, x, 0),
            ("stddev" | "stddev_samp", [x]) => root(self.covariance(site, x, x, 1)),
            ("stddev_pop", [x]) => root(self.covariance(site, x, x, 0)),
            ("covar_samp", [x, y]) => self.covariance(site, x, y, 1),
            ("covar_pop", [x, y]) => self.covariance(site, x, y, 0),
            ("corr", [x, y]) => {
                let (x, y) = (&paired(x, y), &paired(y, x));
                let spreads = [x, y].map(|own| root(self.covariance(site, own, own, 0)));
                let covariance = self.covariance(site, x, y, 0);
                Expression::call("/", vec![covariance, Expression::call("*", spreads.into())])
            }
            _ => return Ok(None),
        }))
    }

    fn value_at_extreme(
        &mut self,
        site: &Site,
        extreme: AggregateFunction,
        value: &Expression,
        key: &Expression,
    ) -> Expression {
        let packed = packed(&[SortKey::ascending(self.sorting(key.clone()))], value.clone());
        let found = self.aggregated(site, extreme, Some(paired(&packed, key)));
        Expression::call("UNPACK", vec![self.aggregated(site, Any, Some(value.clone())), found])
            .with_collation(self.collation_of_choice(value))
    }

    /// The sum of the products is divided by so many `fewer` than there are rows.
    fn covariance(&mut self, site: &Site, x: &Expression, y: &Expression, fewer: i64) -> Expression {
        // A cast alone would take text too.
        let float = |own: &Expression| cast(Expression::call("+", vec![own.clone()]), Type::Float);
        let (x, y) = (paired(&float(x), &float(y)), paired(&float(y), &float(x)));
        let [product, error] =
            ["*", "PRODUCT ERROR"].map(|name| Expression::call(name, vec![x.clone(), y.clone()]));
        let count = self.aggregated(site, Count, Some(x.clone()));
        let mut sums = vec![count.clone()];
        for term in [x, y, product] {
            sums.extend(
                [false, true].map(|is_remainder| {
                    self.aggregated(site, PreciseSum { is_remainder }, Some(term.clone()))
                }),
            );
        }
        sums.push(self.aggregated(site, PreciseSum { is_remainder: false }, Some(error)));
        let fewer = Expression::constant(fewer.into());
        let divisor = Expression::call("-", vec![count.clone(), fewer.clone()]);
        Expression::call("/", vec![Expression::call("COMOMENT", sums), divisor])
            .only_where(count.compared(Comparison::Greater, fewer))
    }

    fn concatenation(
        &mut self,
        site: &Site,
        value: &Expr,
        separator: &[&Expr],
        order: &[OrderByExpr],
    ) -> Result<Option<Expression>> {
        let separator = match separator {
            [] => ",".to_owned(),
            [given] => match self.constant(given, ",".into())?.as_ref().map(|constant| constant.value()) {
                Some(Value::Text(text)) => text.to_owned(),
                _ => return Ok(None),
            },
            _ => return Ok(None),
        };
        let (value, mut keys) = (self.expression(value)?, self.sort_keys(order)?);
        let in_own_order = self.partitioning(value.clone());
        let sorts_by_others = keys.iter().any(|key| key.expression != in_own_order);
        if site.is_distinct {
            self.refuse_if_loose(&value, "DISTINCT in a concatenation");
        }
        if (site.is_distinct && sorts_by_others)
            || (site.is_window() && (site.is_distinct || !keys.is_empty()))
        {
            return Ok(None);
        }
        if keys.is_empty() {
            keys.push(SortKey::ascending(in_own_order));
        }
        let piece = Expression::call("||", vec![Expression::constant(separator.as_str().into()), value]);
        let function = AggregateFunction::Concatenation { separator_bytes: separator.len() };
        let collated = self.collation_of(&piece);
        Ok(Some(self.aggregated(site, function, Some(packed(&keys, piece))).with_collation(collated)))
    }
}

fn cast(value: Expression, to: Type) -> Expression {
    Expression::new(Operation::Cast(Cast::to(to)), vec![value])
}

/// A value, in the rows that have the other too.
fn paired(value: &Expression, other: &Expression) -> Expression {
    if value == other { value.clone() } else { value.clone().only_where(other.clone().null_test().negated()) }
}

/// A text that sorts by the keys and holds the value. It is NULL where the value is.
pub(super) fn packed(keys: &[SortKey], value: Expression) -> Expression {
    let key = |key: &SortKey| {
        let direction =
            [key.direction.descending, key.direction.nulls_first].map(|own| Expression::constant(own.into()));
        Expression::call(
            "SORT KEY",
            [key.expression.clone().collated()].into_iter().chain(direction).collect(),
        )
    };
    Expression::call("PACK", vec![Expression::call("concat", keys.iter().map(key).collect()), value])
}
