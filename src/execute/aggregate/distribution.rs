//! Quantiles of *distributions*: totals whose last key is the argument, which say how often each value occurs in a group.

use std::ops::Range;

use super::totals::Totals;
use crate::{
    base::error::{Error, Result},
    plan::node::GroupColumn,
    query::aggregate::Percentile,
    table::{chunk::Chunk, frame::FrameColumn},
    value::{
        Type, Value,
        expr::{datum::Datum, subtype::Subtype},
    },
};

/// The values of one group in ascending order, each as often as it counts.
struct Values<'a> {
    distribution: &'a Totals,
    first_row: usize,
    /// For each row, the position after its last copy.
    ends: Vec<u128>,
}

impl<'a> Values<'a> {
    /// `counts` are by row of the distribution. Without them, each value counts once.
    fn new(distribution: &'a Totals, rows: Range<usize>, counts: Option<&[i128]>) -> Result<Self> {
        let mut ends = Vec::with_capacity(rows.len());
        let mut end = 0u128;
        for row in rows.clone() {
            end = end
                .checked_add(counts.map_or(1, |counts| counts[row] as u128))
                .ok_or_else(Error::too_many_answers)?;
            ends.push(end);
        }
        Ok(Self { distribution, first_row: rows.start, ends })
    }

    fn len(&self) -> u128 {
        self.ends.last().copied().unwrap_or(0)
    }

    fn at(&self, position: u128) -> Value<'a> {
        self.distribution.last_key(self.first_row + self.ends.partition_point(|&end| end <= position))
    }
}

/// A quantile for each group. `query` is for pointing at a failure.
pub(crate) fn quantiles(
    distribution: &Totals,
    column: &GroupColumn,
    percentile: Percentile,
    query: &str,
) -> Result<FrameColumn> {
    let groups = distribution.distributions();
    let has_values = groups.iter().any(|rows| !rows.is_empty());
    let result = result_type(distribution, has_values, column, percentile, query)?;
    let counts = counts(distribution, column, query)?;
    let quantile = |rows: Range<usize>| {
        let values = Values::new(distribution, rows, counts)?;
        percentile.of(values.len(), result.0, |position| Ok(Datum::Value(values.at(position))))
    };
    Ok(column_of(result, &groups.into_iter().map(quantile).collect::<Result<Vec<_>>>()?))
}

/// The same for at most one group, whose values lie in so many ascending `slices`, which `load` merges one at a time.
pub(crate) fn quantile_of_slices(
    groups: usize,
    slices: usize,
    load: impl Fn(usize) -> Result<Totals>,
    column: &GroupColumn,
    percentile: Percentile,
    query: &str,
) -> Result<FrameColumn> {
    fn values_of<'a>(slice: &'a Totals, column: &GroupColumn, query: &str) -> Result<Values<'a>> {
        Values::new(slice, slice.distributions().pop().unwrap_or_default(), counts(slice, column, query)?)
    }
    // For each slice and one more, the values before it.
    let mut starts = vec![0u128];
    for at in 0..slices {
        let len = values_of(&load(at)?, column, query)?.len();
        starts.push(starts[at].checked_add(len).ok_or_else(Error::too_many_answers)?);
    }
    let result = result_type(&load(0)?, starts[slices] > 0, column, percentile, query)?;
    let quantile = percentile.of(starts[slices], result.0, |position| {
        let at = starts.partition_point(|&start| start <= position) - 1;
        Ok(Datum::owning(values_of(&load(at)?, column, query)?.at(position - starts[at])))
    })?;
    Ok(column_of(result, &[quantile][..groups]))
}

fn counts<'a>(distribution: &'a Totals, column: &GroupColumn, query: &str) -> Result<Option<&'a [i128]>> {
    let counts = distribution.counts().map_err(|problem| column.aggregate.failure(query, problem))?;
    Ok((!column.aggregate.is_distinct).then_some(counts))
}

/// An argument without values has no telling type, so none is wrong.
fn result_type(
    distribution: &Totals,
    has_values: bool,
    column: &GroupColumn,
    percentile: Percentile,
    query: &str,
) -> Result<(Type, Subtype)> {
    let argument @ (argument_type, _) = distribution.last_key_type();
    let mut result = percentile.result_type(argument_type, column.interpolates_as_float);
    if !has_values {
        result = result.or_else(|_| percentile.result_type(Type::Integer, false));
    }
    let result = result.map_err(|problem| column.aggregate.failure(query, problem))?;
    Ok((result, Subtype::of_result(result, [argument])))
}

pub(crate) fn column_of((value_type, subtype): (Type, Subtype), values: &[Datum<'_>]) -> FrameColumn {
    let chunk = Chunk::of_values(
        value_type,
        values.iter().map(|value| subtype.rounded(value_type.cast(value.value()))),
    );
    FrameColumn::new(value_type, vec![chunk]).with_subtype(subtype)
}
