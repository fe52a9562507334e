//! A quantile of a sum across two tables, by selection rather than from the distribution of all its values.

use super::{Chooser, groups::Grouped};
use crate::{
    base::error::Result,
    plan::{
        elimination::Goal,
        lower::{
            parts::has_rules,
            ranked_sums::{ranked_sum, unscaled},
        },
        node::{Concatenate, Half, Node, Project, Quantiles, Role},
    },
    query::{
        aggregate::{Aggregate, AggregateFunction},
        statement::{Expression, Select, SortKey, Source, TableId},
    },
    value::{
        Type, Value,
        expr::{Comparison, subtype::Subtype},
    },
};

/// Selection visits each row of the input for each group. Joining a row and sorting it costs about so many visits.
const VISITS_A_JOINED_ROW: u128 = 8;
/// More would take many minutes, so the query is then left to the budget.
const MOST_VISITS: u128 = 10_000_000_000;

impl Chooser<'_> {
    /// DuckDB cuts an interpolated decimal to its scale, but reads the decimals of a CSV file as floats.
    pub(super) fn reads_decimals_from_text(&self) -> bool {
        let mut columns = self.schemas.values().flat_map(|schema| schema.columns.values());
        columns.any(|column| column.is_inferred && matches!(column.value_type, Type::Decimal { .. }))
    }

    /// A table of each group's keys and quantile, if the aggregate is a quantile of a sum across tables.
    ///
    /// The sum may be scaled, or within `abs`.
    pub(super) fn quantiles_by_selection(
        &mut self,
        input: &Select,
        keys: usize,
        aggregate: &Aggregate,
    ) -> Result<Option<TableId>> {
        let AggregateFunction::Percentile(percentile) = aggregate.function else { return Ok(None) };
        let output = &input.outputs[aggregate.argument.unwrap_or_default()];
        if aggregate.is_distinct || input.is_distinct || output.expression.sources().len() < 2 {
            return Ok(None);
        }
        let outputs = input.outputs[..keys].iter().chain([output]).cloned().collect();
        let mut select = self.make_inputs_and_type(&Select { outputs, keys: Vec::new(), ..input.clone() })?;
        let argument = select.outputs[keys].expression.clone();
        let (core, falls) = unscaled(&argument);
        let inner = if let Some(("abs", [inner])) = core.as_call() { inner } else { &argument };
        if ranked_sum(inner).is_none() || (keys > 0 && !self.selects_in_each_group(&select, keys)?) {
            return Ok(None);
        }
        let (sum, half) = match core.as_call() {
            Some(("abs", [inner])) => {
                (self.mirror(&mut select, inner)?, Some(if falls { Half::Lower } else { Half::Upper }))
            }
            _ => (Some(argument.clone()), None),
        };
        let Some(sum) = sum else { return Ok(None) };
        select.keys = select.output_expressions().take(keys).chain([sum]).map(SortKey::ascending).collect();

        let result = percentile.result_type(argument.column_type(), self.reads_decimals_from_text());
        let result = result.map_err(|problem| aggregate.failure(&self.statement.text, problem))?;
        let mut types: Vec<_> =
            select.output_expressions().take(keys).map(|key| (key.column_type(), key.subtype)).collect();
        types.push((result, Subtype::of_result(result, [(argument.column_type(), argument.subtype)])));
        let join = self.plan(&select, Goal::Selection)?;
        // Selection would join all pairs, where a distribution joins only those of each rule.
        if join.cost().joins_rows() && has_rules(&select) {
            return Ok(None);
        }
        let quantiles = Quantiles { join, percentile, half, types };
        self.run_new(Node::Quantiles(quantiles), Role::Needed).map(Some)
    }

    /// Whether a selection for each group is better than the distribution of all. The `SELECT` has the keys and the argument.
    fn selects_in_each_group(&mut self, typed: &Select, keys: usize) -> Result<bool> {
        let keys_only =
            Select { is_distinct: true, ..typed.selecting(typed.output_expressions().take(keys)) };
        let mut sources: Vec<usize> =
            keys_only.outputs.iter().flat_map(|key| key.expression.sources()).collect();
        sources.dedup();
        let distribution = self.distribution(&Grouped::Typed(typed), keys, keys)?;
        if sources.len() != 1
            || !distribution.cost().joins_rows()
            || self.plan(&keys_only, Goal::Selection)?.cost().joins_rows()
        {
            return Ok(false);
        }
        let budget = self.place.budget()?;
        let visits = self.count(&keys_only)?.saturating_mul(budget.free_rows.into());
        let answers = self.count(typed)?;
        let is_join_worse = answers > budget.remaining().into() || answers > visits / VISITS_A_JOINED_ROW;
        Ok(visits <= MOST_VISITS && is_join_worse)
    }

    /// Makes each answer come twice, and returns a key that is a sum in one and its negative in the other.
    /// The upper half of that order is the order of the sum's absolute value.
    fn mirror(&mut self, select: &mut Select, inner: &Expression) -> Result<Option<Expression>> {
        let Some((sum, _)) = ranked_sum(inner) else { return Ok(None) };
        let [left, right] = inner.sources()[..] else { return Ok(None) };
        let signs = [
            self.add_signs(&mut select.sources[left], left)?,
            self.add_signs(&mut select.sources[right], right)?,
        ];
        select.conditions.push(signs[0].clone().compared(Comparison::Equal, signs[1].clone()));
        let times = |a: Expression, b: Expression| Expression::call("*", vec![a, b]);
        let mut key = times(
            Expression::constant(Value::exact(sum.constant)),
            times(signs[0].clone(), Expression::constant(1.into())),
        );
        for &(coefficient, term) in &sum.terms {
            let signed = times(term.clone(), signs[usize::from(term.only_source() == Some(right))].clone());
            key = Expression::call(
                "+",
                vec![key, times(Expression::constant(Value::exact(coefficient)), signed)],
            );
        }
        let untyped =
            Select { conditions: Vec::new(), ..select.selecting([key.written_as(inner.written.clone())]) };
        Ok(self.make_inputs_and_type(&untyped)?.output_expressions().next())
    }

    /// Gives the source with this number each of its rows twice, with 1 and with -1 in a further column, which it returns.
    fn add_signs(&mut self, source: &mut Source, number: usize) -> Result<Expression> {
        let input = source.table;
        let columns = || self.schemas[&input].columns.keys().copied();
        let sign_column = self.unused_column(input);
        let with_sign = |sign: i64| {
            let columns = columns().map(|column| (column, self.column(input, 0, column)));
            let columns = columns.chain([(sign_column, Expression::constant(sign.into()))]);
            Project {
                input,
                filters: Vec::new(),
                columns: columns.map(|(at, own)| (at, own.within_table())).collect(),
            }
        };
        let both = Concatenate { branches: vec![with_sign(1), with_sign(-1)], is_charged: false };
        let table = self.run_new(Node::Concatenate(both), Role::Needed)?;
        *source = Source::new(table, source.alias.clone());
        Ok(self.column(table, number, sign_column))
    }
}
