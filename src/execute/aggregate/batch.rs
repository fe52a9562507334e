//! The partial groups of one batch of a stream. Measures stay plain arrays, and are folded as they come.

use std::{cmp::Ordering, collections::BTreeMap, sync::Arc};

use super::{
    exact_floats::limbs_by_group,
    numbering::GroupNumbers,
    partial::{count_column, measure_column, numbers_column},
    tally::plus,
};
use crate::{
    base::error::Result,
    plan::node::{MeasureKind, Tallies},
    query::statement::Expression,
    table::{
        batch::{Batch, Cells},
        chunk::{Entries, NULL},
        computing::Vector,
        frame::FrameColumn,
    },
    value::Type,
};

/// The number of groups, and their columns as [`super::partial`] has them.
pub(crate) fn of_batch(
    batch: &mut Batch<'_>,
    outputs: &[Expression],
    tallies: &Tallies,
) -> Result<(usize, BTreeMap<usize, FrameColumn>)> {
    let keys = outputs[..tallies.keys].iter().map(|key| batch.cells(key)).collect::<Result<Vec<_>>>()?;
    let groups = GroupNumbers::new(&keys, batch.len());
    let mut columns: BTreeMap<usize, FrameColumn> =
        keys.iter().map(|key| values_column(key.picked(&groups.firsts))).enumerate().collect();
    let counts = groups.totals(std::iter::repeat(1u32), 0, |total, one| total + one);
    for (output, expression) in outputs.iter().enumerate() {
        let measures = tallies.measures.iter().enumerate().filter(|(_, measure)| measure.output == output);
        let is_summed = measures.clone().any(|(_, measure)| measure.kind == MeasureKind::Sum);
        let mut sums = is_summed.then(|| groups.sums(batch, expression)).transpose()?;
        for (at, measure) in measures {
            let column = match (measure.kind, &mut sums) {
                (MeasureKind::ExactFloatSum, _) => {
                    let floats = groups.of_rows.iter().copied().zip(floats_of(batch, expression)?.or(0.0));
                    let limbs = limbs_by_group(floats, groups.firsts.len()).into_iter();
                    columns.extend(
                        limbs.map(|(limb, sums)| (measure_column(tallies, at) + limb, numbers_column(sums))),
                    );
                    continue;
                }
                (MeasureKind::Least, _) => groups.extremes(&batch.cells(expression)?, Ordering::Less),
                (MeasureKind::Greatest, _) => groups.extremes(&batch.cells(expression)?, Ordering::Greater),
                (MeasureKind::Sum, Some(sums)) => numbers_column(std::mem::take(&mut sums.values)),
                (_, Some(sums)) => groups.known(&counts, sums.nulls.as_deref()),
                (_, None) => groups.known(&counts, Some(&nulls_of(&batch.cells(expression)?))),
            };
            columns.insert(measure_column(tallies, at), column);
        }
    }
    columns.insert(count_column(tallies), groups.known(&counts, None));
    Ok((groups.firsts.len(), columns))
}

/// The sum of each group, as an integer or as the bits of a float, and which rows were NULL.
struct Sums {
    values: Vec<i128>,
    nulls: Option<Vec<bool>>,
}

impl GroupNumbers {
    fn totals<T, S: Copy>(
        &self,
        cells: impl IntoIterator<Item = T>,
        zero: S,
        add: impl Fn(S, T) -> S,
    ) -> Vec<S> {
        let cells = self.of_rows.iter().zip(cells);
        if self.firsts.len() == 1 {
            return vec![cells.fold(zero, |total, (_, cell)| add(total, cell))];
        }
        let mut totals = vec![zero; self.firsts.len()];
        cells.for_each(|(&group, cell)| totals[group as usize] = add(totals[group as usize], cell));
        totals
    }

    /// How many rows of each group are not NULL, given how many it has.
    fn known(&self, counts: &[u32], nulls: Option<&[bool]>) -> FrameColumn {
        let known = nulls.map(|nulls| self.totals(nulls, 0, |known, &is_null| known + u32::from(!is_null)));
        numbers_column(known.as_deref().unwrap_or(counts).iter().map(|&count| count.into()).collect())
    }

    fn sums(&self, batch: &mut Batch<'_>, expression: &Expression) -> Result<Sums> {
        if expression.column_type() == Type::Float {
            let floats = floats_of(batch, expression)?;
            let nulls = floats.nulls.clone();
            let sums = self.totals(floats.or(0.0), 0.0, |sum: f64, float| sum + float);
            return Ok(Sums { values: sums.iter().map(|sum| sum.to_bits().into()).collect(), nulls });
        }
        if let Some(ordinals) = batch.operands(expression)?.exact() {
            let nulls = ordinals.nulls.clone();
            return Ok(Sums {
                values: self.totals(ordinals.or(0), 0, |sum, own| sum + i128::from(own)),
                nulls,
            });
        }
        let cells = batch.cells(expression)?;
        let ordinals = cells.ids().iter().map(|&id| cells.entries().ordinal(id).unwrap_or(0));
        Ok(Sums { values: self.totals(ordinals, 0, plus), nulls: Some(nulls_of(&cells)) })
    }

    /// The value of each group that is `wanted` when compared with any other.
    fn extremes(&self, cells: &Cells, wanted: Ordering) -> FrameColumn {
        let ids = cells.ids().iter().copied();
        let best_ids = match cells.entries() {
            // NULL is the greatest id, and wraps round to the least when 1 is added.
            Entries::Range { .. } if wanted.is_lt() => self.totals(ids, NULL, u32::min),
            Entries::Range { .. } => self
                .totals(ids, NULL, |best, id| best.wrapping_add(1).max(id.wrapping_add(1)).wrapping_sub(1)),
            entries => {
                let is_better =
                    |id: u32, best: u32| id != NULL && (best == NULL || entries.compare(id, best) == wanted);
                self.totals(ids, NULL, |best, id| if is_better(id, best) { id } else { best })
            }
        };
        FrameColumn::new(cells.value_type, vec![cells.entries().only_those_of(best_ids)])
    }
}

fn floats_of(batch: &mut Batch<'_>, expression: &Expression) -> Result<Vector<f64>> {
    if let Some(floats) = batch.operands(expression)?.floats() {
        return Ok(floats);
    }
    let cells = batch.cells(expression)?;
    let float = |row: usize| cells.operand().value(row).as_float().unwrap_or(0.0);
    Ok(Vector { values: (0..batch.len()).map(float).collect(), nulls: Some(nulls_of(&cells)) })
}

fn nulls_of(cells: &Cells) -> Vec<bool> {
    cells.ids().iter().map(|&id| id == NULL).collect()
}

fn values_column(cells: Cells) -> FrameColumn {
    FrameColumn::new(cells.value_type, vec![Arc::unwrap_or_clone(cells.into_chunk())])
}
