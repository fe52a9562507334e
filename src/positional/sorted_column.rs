//! Where a comparison holds, within a run in which its column is sorted.

use std::{cmp::Ordering, ops::Range};

use smallvec::SmallVec;

use super::{filter::Bound, runs::Run};
use crate::{
    base::error::Result,
    index::{Index, Sorting, first_where},
    value::{
        Direction, Value,
        expr::{Comparison, datum::Datum},
    },
};

pub(super) struct SortedColumn<'a> {
    index: &'a Index,
    column: usize,
    within: Range<u128>,
    direction: Direction,
    /// If it is a key, the values of those before it.
    prefix: Option<SmallVec<[Value<'a>; 2]>>,
}

impl<'a> SortedColumn<'a> {
    pub(super) fn new(index: &'a Index, column: usize, sorting: Sorting, run: &Run) -> Result<Self> {
        let within = run.positions.clone();
        let (direction, prefix) = match sorting {
            Sorting::Key(key) => {
                (index.keys()[key].direction(), Some(index.first_keys_at(within.start, key)?))
            }
            _ => (Direction::default(), None),
        };
        Ok(Self { index, column, within, direction, prefix })
    }

    /// Where the rows end that sort before a value, or with `or_equal`, no later than it.
    fn edge(&self, value: Value<'_>, or_equal: bool) -> Result<u128> {
        let index = self.index;
        let Some(prefix) = &self.prefix else {
            return first_where(self.within.clone(), |position| {
                let ordering = self.direction.compare(&index.table_value(self.column, position)?, &value);
                Ok(ordering.is_gt() || (ordering.is_eq() && !or_equal))
            });
        };
        let bounds: SmallVec<[Value<'_>; 4]> = prefix.iter().copied().chain([value]).collect();
        Ok(index.answers_before(&bounds, or_equal)?.clamp(self.within.start, self.within.end))
    }

    fn first_value(&self) -> Result<u128> {
        if self.direction.nulls_first { self.edge(Value::Null, true) } else { Ok(self.within.start) }
    }

    fn end_of_values(&self) -> Result<u128> {
        if self.direction.nulls_first { Ok(self.within.end) } else { self.edge(Value::Null, false) }
    }

    /// Some of the ranges may be empty, or the same.
    pub(super) fn where_it_holds(
        &self,
        bound: &Bound,
        operands: &[Datum<'_>],
    ) -> Result<SmallVec<[Range<u128>; 2]>> {
        let matches_null = bound.comparison == Comparison::Same;
        let values = || operands.iter().map(Datum::value);
        let mut ranges = SmallVec::new();
        if !bound.lists_values() && !matches_null && values().any(|value| value.is_null()) {
            return Ok(ranges);
        }
        if bound.comparison.is_order() {
            let or_equal = bound.comparison.accepts(Ordering::Equal);
            let keeps_first = bound.comparison.accepts(Ordering::Less) != self.direction.descending;
            let edge = self.edge(operands[0].value(), or_equal == keeps_first)?;
            ranges.push(if keeps_first { self.first_value()?..edge } else { edge..self.end_of_values()? });
            return Ok(ranges);
        }
        for value in values().filter(|value| matches_null || !value.is_null()) {
            ranges.push(self.edge(value, false)?..self.edge(value, true)?);
        }
        if !bound.is_negated {
            return Ok(ranges);
        }
        let all =
            if matches_null { self.within.clone() } else { self.first_value()?..self.end_of_values()? };
        ranges.sort_unstable_by_key(|own| (own.start, own.end));
        let starts = [all.start].into_iter().chain(ranges.iter().map(|own| own.end));
        Ok(starts
            .zip(ranges.iter().map(|own| own.start).chain([all.end]))
            .map(|(start, end)| start..end)
            .collect())
    }
}
