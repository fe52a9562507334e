//! The groups of one shard of one part as a table, so that they can be spilled or sent, and later merged with the others.
//!
//! Its columns are the keys, the count, and then the measures. Those of a part that is taken away are negative.

use super::{
    exact_floats::LIMBS,
    tallied::Tallied,
    tally::{Tally, extreme_codes},
};
use crate::{
    base::error::Result,
    execute::{build::Prepared, relation::Domain},
    plan::node::{MeasureKind, Tallies},
    table::{
        chunk::Chunk,
        frame::{Frame, FrameColumn},
    },
    value::{Direction, Type},
};
use std::collections::BTreeMap;

/// The type of the columns that hold bare numbers: counts, sums and the bits of floats.
const NUMBERS: Type = Type::Decimal { scale: 0 };

pub(super) fn count_column(tallies: &Tallies) -> usize {
    tallies.keys
}

/// An exact sum of floats has a column for each of its limbs, from this one on.
pub(super) fn measure_column(tallies: &Tallies, measure: usize) -> usize {
    tallies.keys + 1 + measure * LIMBS
}

pub(super) fn numbers_column(numbers: Vec<i128>) -> FrameColumn {
    FrameColumn::new(NUMBERS, vec![Chunk::of_numbers(numbers)])
}

impl Tallied {
    /// Its number of rows, and its columns.
    pub(crate) fn into_partial(
        mut self,
        tallies: &Tallies,
        is_negative: bool,
        prepared: Prepared,
    ) -> (usize, BTreeMap<usize, FrameColumn>) {
        let Prepared { plan, database } = prepared;
        let variable = |output: usize| plan.query.outputs[output].variable;
        let decoded = |output: usize, codes: &[u32]| {
            let (value_type, _) = tallies.types[output];
            FrameColumn::new(value_type, vec![database.domain(variable(output)).chunk(codes, value_type)])
        };

        if is_negative {
            self.counts.iter_mut().for_each(|count| *count = count.wrapping_neg());
            self.tallies.values_mut().for_each(|tally| tally.scale(|_| -1));
        }
        let mut columns: BTreeMap<usize, FrameColumn> =
            (0..tallies.keys).map(|key| (key, decoded(key, self.rows.column(variable(key))))).collect();
        columns.insert(count_column(tallies), numbers_column(self.counts));
        for (at, tally) in self.tallies {
            let (first, measure) = (measure_column(tallies, at), tallies.measures[at]);
            columns.extend(match tally {
                Tally::Exact(cells) => vec![(first, numbers_column(cells))],
                Tally::Float(cells) => {
                    vec![(first, numbers_column(cells.iter().map(|cell| cell.to_bits().into()).collect()))]
                }
                Tally::ExactFloat(limbs) => {
                    limbs.into_iter().map(|(limb, cells)| (first + limb, numbers_column(cells))).collect()
                }
                Tally::Extreme(cells) => {
                    let domain = database.domain(variable(measure.output));
                    vec![(first, decoded(measure.output, &extreme_codes(&cells, measure.kind, domain)))]
                }
            });
        }
        (self.rows.len, columns)
    }
}

/// Takes a column of values out of the partial groups, and gives it codes.
pub(super) fn take_encoded(
    partial: &mut Frame,
    column: usize,
    value_type: Type,
) -> Result<(Domain, Vec<u32>)> {
    let chunks = partial.columns.remove(&column).into_iter().flat_map(|column| column.chunks);

    let (domain, mut codes) = Domain::encode(value_type, Direction::default(), vec![chunks.collect()])?;
    Ok((domain, codes.swap_remove(0)))
}

/// Takes a column of bare numbers out of the partial groups.
pub(super) fn take_numbers(partial: &mut Frame, column: usize) -> Result<Vec<i128>> {
    let mut numbers = Vec::with_capacity(partial.rows());
    for chunk in partial.columns.remove(&column).into_iter().flat_map(|column| column.chunks) {
        let chunk = chunk.read()?;
        numbers.extend(chunk.ids.iter().map(|&id| chunk.entries.ordinal(id).unwrap_or(0)));
    }
    Ok(numbers)
}

/// Takes a count or a sum out of the partial groups.
pub(super) fn take_tally(partial: &mut Frame, tallies: &Tallies, at: usize) -> Result<Tally> {
    let measure = tallies.measures[at];
    let first = measure_column(tallies, at);
    if measure.kind == MeasureKind::ExactFloatSum {
        let columns: Vec<usize> =
            partial.columns.range(first..first + LIMBS).map(|(&column, _)| column).collect();
        let limb = |column: usize| Ok((column - first, take_numbers(partial, column)?));
        return columns.into_iter().map(limb).collect::<Result<_>>().map(Tally::ExactFloat);
    }
    let numbers = take_numbers(partial, first)?;
    Ok(match (measure.kind, tallies.types[measure.output]) {
        (MeasureKind::Sum, (Type::Float, _)) => {
            Tally::Float(numbers.iter().map(|&bits| f64::from_bits(bits as u64)).collect())
        }
        _ => Tally::Exact(numbers),
    })
}
