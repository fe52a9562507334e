//! Aggregates over the frames of a window.

use std::{cmp::Ordering, ops::Range};

use super::{
    frames::Frames,
    sliding::{Bag, Slide},
    sorted::{Cells, NO_ORDINAL, Results, Sorted, Spot},
};
use crate::{
    base::error::Result,
    execute::aggregate::{Concatenation, SumType, plus},
    query::aggregate::{Aggregate, AggregateFunction, Percentile},
    table::{
        chunk::{Chunk, NULL},
        frame::FrameColumn,
    },
    value::{
        Type, Value,
        expr::{datum::Datum, subtype::Subtype, typing::LISTS_ONLY_RIDE_ALONG},
        float_ordinal, ordinal_float,
        precise::Precise,
    },
};

/// What stands for a sum that overflows. No type has this ordinal.
const TOO_LARGE: i128 = i128::MAX;

/// The argument of an aggregate, in the order of the window.
struct Argument<'a> {
    sorted: &'a Sorted<'a>,
    frames: &'a Frames,
    column: &'a FrameColumn,
    values: Chunk,
    is_distinct: bool,
}

/// `query` is for pointing at a failure.
pub(super) fn aggregate(
    sorted: &Sorted<'_>,
    frames: &Frames,
    aggregate: &Aggregate,
    interpolates_as_float: bool,
    query: &str,
) -> Result<Results> {
    let Some(column) = aggregate.argument else {
        let counts = sorted.map(Range::default, |last, spot| frames.at(spot, last).len() as u32);
        return Ok(Results::of_counts(counts, sorted.len()));
    };
    let is_ranked = aggregate.needs_distribution();
    let argument = Argument {
        sorted,
        frames,
        column: &sorted.table.columns[&column],
        values: if is_ranked { sorted.ranked_column(column)? } else { sorted.column(column)? },
        is_distinct: is_ranked && aggregate.is_distinct,
    };
    let results = match aggregate.function {
        AggregateFunction::Count => {
            Ok(Results::of_counts(argument.fold(0, |_| 1, |a, b| a + b, |n| n), sorted.len()))
        }
        AggregateFunction::Sum => argument.sums(false),
        AggregateFunction::Average => argument.sums(true),
        AggregateFunction::Min | AggregateFunction::Max if argument.column.about.value_type.is_list() => {
            Err(LISTS_ONLY_RIDE_ALONG.to_owned())
        }
        AggregateFunction::Min | AggregateFunction::Any | AggregateFunction::Only => {
            Ok(argument.extremes(Ordering::Less))
        }
        AggregateFunction::Max => Ok(argument.extremes(Ordering::Greater)),
        AggregateFunction::Percentile(percentile) => argument.quantiles(percentile, interpolates_as_float),
        AggregateFunction::PreciseSum { is_remainder } => Ok(argument.precise_sums(is_remainder)),
        AggregateFunction::Concatenation { separator_bytes } => argument.concatenations(separator_bytes),
    };
    results.map_err(|problem| aggregate.failure(query, problem))
}

impl Argument<'_> {
    /// Adds up a `cell` for each id in each frame. NULLs are skipped.
    fn fold<T: Copy + Send + Sync, R: Copy + Default + Send>(
        &self,
        zero: T,
        cell: impl Fn(u32) -> T + Send + Sync,
        add: impl Fn(T, T) -> T + Send + Sync,
        finish: impl Fn(T) -> R + Send + Sync,
    ) -> Vec<R> {
        let Chunk { entries, ids } = &self.values;
        if self.is_distinct {
            let leaf = |id: u32, copies: u32| if copies > 0 { cell(id) } else { zero };
            return self.sorted.map(
                || (0..0, Bag::new(entries.len(), zero)),
                |(last, bag), spot| finish(bag.total(self.frames.at(spot, last), ids, leaf, &add)),
            );
        }
        let at = |place: usize| if ids[place] == NULL { zero } else { cell(ids[place]) };
        self.sorted.map(
            || (0..0, Slide::new(zero)),
            |(last, slide), spot| finish(slide.total(self.frames.at(spot, last), at, &add)),
        )
    }

    fn sums(&self, is_averaged: bool) -> Result<Results, String> {
        let about = self.column.about;
        let sum_type = SumType::new((about.value_type, about.subtype), is_averaged, about.has_values)?;
        let ordinal = |id: u32| self.values.entries.ordinal(id).unwrap_or(0);
        let ordinals = if about.value_type == Type::Float {
            let finish = |(sum, count): (f64, u32)| match count {
                0 => NO_ORDINAL,
                _ => float_ordinal(sum_type.of_floats(sum, count.into())),
            };
            self.fold((0.0, 0), |id| (ordinal_float(ordinal(id)), 1), |(a, m), (b, n)| (a + b, m + n), finish)
        } else {
            let finish = |(sum, count): (i128, u32)| match count {
                0 => NO_ORDINAL,
                _ => sum_type.of_exact(sum, count.into()).unwrap_or(TOO_LARGE),
            };
            self.fold((0, 0), |id| (ordinal(id), 1), |(a, m), (b, n)| (plus(a, b), m + n), finish)
        };
        if ordinals.contains(&TOO_LARGE) {
            return Err(sum_type.overflow().to_owned());
        }
        Ok(Results {
            value_type: sum_type.value_type,
            subtype: sum_type.subtype,
            cells: Cells::Ordinals(ordinals),
        })
    }

    fn precise_sums(&self, is_remainder: bool) -> Results {
        let cell = |id: u32| Precise::from(ordinal_float(self.values.entries.ordinal(id).unwrap_or(0)));
        let part = |sum: Precise| float_ordinal(if is_remainder { sum.remainder } else { sum.rounded });
        let cells = Cells::Ordinals(self.fold(Precise::default(), cell, |a, b| a + b, part));
        Results { value_type: Type::Float, subtype: Subtype::Plain, cells }
    }

    /// Rows that follow each other often have one frame, and then share its text.
    fn concatenations(self, separator_bytes: usize) -> Result<Results, String> {
        let frames = self.sorted.map(Range::default, |last, spot| {
            let frame = self.frames.at(spot, last);
            (frame.start, frame.end)
        });
        let (mut texts, mut copies) = (Vec::new(), Vec::new());
        for run in frames.chunk_by(|a, b| a == b) {
            let mut text = Concatenation::default();
            (run[0].0..run[0].1).try_for_each(|place| text.push(self.values.value(place, Type::Text), 1))?;
            texts.push(text.finish(separator_bytes));
            copies.push(run.len());
        }
        let Chunk { entries, ids } = Chunk::of_values(Type::Text, texts.iter().map(Datum::value));
        let ids = ids.into_iter().zip(copies).flat_map(|(id, copies)| std::iter::repeat_n(id, copies));
        Ok(Results::of_ids(self.column, entries, ids.collect()))
    }

    /// The value of each frame that is `wanted` when compared with any other.
    fn extremes(self, wanted: Ordering) -> Results {
        let entries = &self.values.entries;
        let better =
            |a: u32, b: u32| if b == NULL || (a != NULL && entries.compare(a, b) == wanted) { a } else { b };
        let ids = self.fold(NULL, |id| id, better, |id| id);
        Results::of_ids(self.column, self.values.entries, ids)
    }

    fn quantiles(self, percentile: Percentile, interpolates_as_float: bool) -> Result<Results, String> {
        let about = self.column.about;
        let result = percentile.result_type(about.value_type, interpolates_as_float);
        let result = if about.has_values { result? } else { result.unwrap_or(Type::Float) };
        let Chunk { entries, ids } = &self.values;
        let leaf = |_, copies: u32| if self.is_distinct { copies.min(1) } else { copies };
        let state = || (0..0, Bag::new(entries.len(), 0));
        let moved = |(last, bag): &mut (Range<usize>, Bag<u32>), spot: Spot<'_>| {
            u128::from(bag.total(self.frames.at(spot, last), ids, leaf, |a, b| a + b))
        };
        if result.is_kept_as_text() {
            let ids = self.sorted.map(state, |state, spot| {
                let position = percentile.discrete_position(moved(state, spot));
                position.map_or(NULL, |position| state.1.nth(position as u32))
            });
            return Ok(Results::of_ids(self.column, self.values.entries, ids));
        }
        let subtype = Subtype::of_result(result, [(about.value_type, about.subtype)]);
        let ordinals = self.sorted.map(state, |state, spot| {
            let count = moved(state, spot);
            let nth = |position: u128| {
                Ok(Datum::Value(entries.value(state.1.nth(position as u32), about.value_type)))
            };
            let quantile =
                percentile.of(count, result, nth).map_or(Value::Null, |own| own.without_text(result));
            result.ordinal(&subtype.rounded(quantile)).unwrap_or(NO_ORDINAL)
        });
        Ok(Results { value_type: result, subtype, cells: Cells::Ordinals(ordinals) })
    }
}
