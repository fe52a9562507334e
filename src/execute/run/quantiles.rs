//! Medians and quantiles: of a distribution, or by selection on a sum across two tables.

use super::{Run, Tables};
use crate::{
    base::{
        error::{Error, Result},
        work::limits,
    },
    execute::{aggregate::Totals, select::Selector},
    plan::{
        elimination::Goal,
        lower::ranked_sums::{ranked_sum, unscaled},
    },
    query::statement::{Aggregate, Expression, Interpolation, Item, Percentile, Select, SortKey, Source},
    table::{chunk::Chunk, frame::FrameColumn},
    value::{
        Direction, Type, Value,
        expr::{Comparison, subtype::Subtype},
    },
};

fn quantile_column(result: Type, argument: (Type, Subtype), values: Vec<Value<'_>>) -> FrameColumn {
    let subtype = Subtype::of_result(result, [argument]);
    let chunk = Chunk::of_values(result, values.into_iter().map(|value| subtype.rounded(value)));
    FrameColumn::new(result, vec![chunk]).with_subtype(subtype)
}

impl Run<'_> {
    /// DuckDB cuts an interpolated decimal to its scale, but reads the decimals of a CSV file as floats.
    fn quantile_type(&self, percentile: Percentile, of: Type) -> Result<Type, String> {
        let is_decimal = |own: Type| matches!(own, Type::Decimal { .. });
        let mut columns = self.frames.values().flat_map(|frame| frame.columns.values());
        let is_float = is_decimal(of)
            && percentile.interpolation != Interpolation::Never
            && (of.scale() == 0
                || columns.any(|column| column.about.is_inferred && is_decimal(column.about.value_type)));
        percentile.result_type(if is_float { Type::Float } else { of })
    }

    /// One for each group of all keys but the last, which is the argument.
    pub(super) fn quantiles_of(
        &self,
        distribution: &Totals,
        aggregate: &Aggregate,
        percentile: Percentile,
    ) -> Result<FrameColumn> {
        let groups = distribution.distributions();
        let (argument, subtype) = distribution.last_key_type();
        let own = if groups.iter().all(|rows| rows.is_empty()) { Type::Integer } else { argument };
        let result = self.quantile_type(percentile, argument);
        let result = result.or_else(|_| percentile.result_type(own));
        let result = result.map_err(|problem| self.failure_in(aggregate, problem))?;
        let counts = distribution.counts().map_err(|problem| self.failure_in(aggregate, problem))?;
        let copies = |row: usize| if aggregate.is_distinct { 1 } else { counts[row] as u128 };
        let quantile = |rows: std::ops::Range<usize>| {
            let mut ends = Vec::with_capacity(rows.len());
            for row in rows.clone() {
                ends.push(
                    copies(row)
                        .checked_add(ends.last().copied().unwrap_or(0))
                        .ok_or_else(Error::too_many_answers)?,
                );
            }
            let value = |position: u128| {
                Ok(distribution.last_key(rows.start + ends.partition_point(|&end| end <= position)))
            };
            percentile.of(ends.last().copied().unwrap_or(0), result, value)
        };
        let values = groups.into_iter().map(quantile).collect::<Result<Vec<_>>>()?;
        Ok(quantile_column(result, (argument, subtype), values))
    }

    /// `None` unless the argument is a sum across tables, perhaps scaled or within `abs`.
    pub(super) fn quantile_of_sum(
        &mut self,
        input: &Select,
        aggregate: &Aggregate,
        percentile: Percentile,
    ) -> Result<Option<FrameColumn>> {
        let output = &input.outputs[aggregate.argument.unwrap_or_default()];
        if output.expression.sources().len() < 2 {
            return Ok(None);
        }
        let mut select =
            self.typed(Select { outputs: vec![output.clone()], keys: Vec::new(), ..input.clone() })?;
        let argument = select.outputs[0].expression.clone();
        let (core, falls) = unscaled(&argument);
        let (key, is_mirrored) = match core.as_call() {
            Some(("abs", [inner])) => (self.mirror(&mut select, inner)?, true),
            _ => (ranked_sum(&argument).map(|_| argument.clone()), false),
        };
        let Some(expression) = key else { return Ok(None) };
        select.keys.push(SortKey { expression, direction: Direction::default() });
        let query = self.conjunctive(&select, Goal::Selection)?;
        let planned = self.plan(query, Goal::Selection, Tables::Keep)?;
        let selector = Selector::new(self.answers_of(planned, &select)?)?;

        let len = selector.known() / if is_mirrored { 2 } else { 1 };
        let first = if is_mirrored && !falls { len } else { 0 };
        let result = self
            .quantile_type(percentile, argument.column_type())
            .map_err(|problem| self.failure_in(aggregate, problem))?;
        let value = percentile.of(len, result, |position| {
            self.observer.keep_going()?;
            Ok(selector.checked_get(first + position)?[0])
        })?;
        Ok(Some(quantile_column(
            result,
            (argument.column_type(), argument.subtype),
            vec![result.cast(value)],
        )))
    }

    /// Makes each answer come twice, and returns a key that is a sum in one and its negative in the other.
    /// The upper half of that order is the order of the sum's absolute value.
    fn mirror(&mut self, select: &mut Select, inner: &Expression) -> Result<Option<Expression>> {
        let Some((sum, _)) = ranked_sum(inner) else { return Ok(None) };
        let [left, right] = inner.sources()[..] else { return Ok(None) };
        let signs = [self.add_signs(select, left)?, self.add_signs(select, right)?];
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
        let outputs = vec![Item::unnamed(key.written_as(inner.written.clone()))];
        let mut typed =
            self.typed(Select { sources: select.sources.clone(), outputs, ..Select::default() })?;
        Ok(typed.outputs.pop().map(|output| output.expression))
    }

    /// Replaces a source by its rows with 1 and with -1 in a further column, and returns that column.
    fn add_signs(&mut self, select: &mut Select, source: usize) -> Result<Expression> {
        let Source { table, alias, .. } = select.sources[source].clone();
        let mut frame = self.frames[&table].clone();
        limits::ROWS.check(2 * frame.rows())?;
        let signs = [1, -1]
            .into_iter()
            .flat_map(|sign| frame.lens.iter().map(move |&len| Chunk::of_ordinals(&vec![Some(sign); len])));
        let signs = FrameColumn::new(Type::Integer, signs.collect());
        frame.lens.extend_from_within(..);
        frame.columns.values_mut().for_each(|column| column.chunks.extend_from_within(..));
        let column = self.statement.tables[table].columns.len();
        frame.columns.insert(column, signs);
        select.sources[source] = Source::new(self.add_frame(frame)?, alias);
        Ok(Expression::column(source, column).with_type(Some(Type::Integer)))
    }
}
