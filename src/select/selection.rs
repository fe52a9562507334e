//! The paper's selection: one key after another, find the wanted answer's value and keep only that.

use std::fmt;

use arrow_array::RecordBatch;

use super::{
    Answers,
    candidates::{Candidates, SplitSum},
};
use crate::{Column, Error, Quantile, Result, Row, query::Var};

/// A query's rows, loaded once, from which the answer at any position can be computed.
///
/// Each position takes time linear in the input, or O(n log n) for a sum that spans two tables. Ties
/// break the same way whichever positions are asked for. See [`Join::select`](crate::Join::select).
pub struct Selection {
    answers: Answers,
    count: u128,
    sum: Option<SplitSum>,
    /// The keys, then every other stored variable.
    order: Vec<Var>,
    all: Candidates,
}

impl Selection {
    pub(crate) fn new(answers: Answers) -> Result<Self> {
        let count = answers.layers.exact_count()?;
        let keys = || answers.query.keys.iter().map(|key| key.variable);
        let sum = keys().find(|&key| answers.stored(key).is_none()).map(|sum| SplitSum::new(&answers, sum));
        let stored =
            (0..answers.database.domains.len()).filter(|&variable| answers.stored(variable).is_some());
        let mut order: Vec<Var> = Vec::new();
        for variable in keys().chain(stored) {
            order.extend(Some(variable).filter(|variable| !order.contains(variable)));
        }
        Ok(Self { all: Candidates::all(&answers, sum.is_some()), answers, count, sum, order })
    }

    /// The number of answers.
    pub fn count(&self) -> u128 {
        self.count
    }

    /// The selected columns.
    pub fn columns(&self) -> &[Column] {
        &self.answers.columns
    }

    /// The FDs that were found in the data and relied on.
    pub fn found_fds(&self) -> &[String] {
        &self.answers.found_fds
    }

    /// The answer at a position, or `None` past the end.
    pub fn get(&self, mut position: u128) -> Option<Row<'_>> {
        let mut candidates = (position < self.count).then(|| self.all.clone())?;
        for &variable in &self.order {
            match (self.answers.stored(variable), &self.sum) {
                (Some(column), _) => candidates.narrow_by_column(column, &mut position),
                (None, Some(sum)) => candidates.narrow_by_sum(&self.answers, sum, &mut position),
                (None, None) => {}
            }
            candidates.weigh(&self.answers);
        }
        candidates.settled().map(|rows| self.answers.row(&rows))
    }

    /// The answers at these positions, as one record batch. A position past the end is an error.
    pub fn take(&self, positions: &[u128]) -> Result<RecordBatch> {
        let rows = positions
            .iter()
            .map(|&position| self.get(position).ok_or_else(|| Error::past_the_end(position, self.count)));
        self.answers.batch(&rows.collect::<Result<Vec<_>>>()?)
    }

    /// The position of a quantile among the answers whose first key is not NULL; `None` if there are none.
    pub fn quantile(&self, quantile: Quantile) -> Option<u128> {
        let Some(&first) = self.order.first() else { return quantile.position(0..self.count) };
        let nulls = match (self.answers.stored(first), &self.sum) {
            (Some(column), _) => {
                self.all.answers_with(column, self.answers.database.domain(first).null_code())
            }
            (None, sum) => self.count - sum.as_ref().map_or(0, |sum| self.all.answers_with_a_sum(sum)),
        };
        let nulls_first = self.answers.query.variables[first].direction.nulls_first;
        quantile.position(if nulls_first { nulls..self.count } else { 0..self.count - nulls })
    }
}

impl fmt::Debug for Selection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Selection").field("count", &self.count).finish_non_exhaustive()
    }
}
