//! The paper's selection: one key after another, find the wanted answer's value and keep only that.

use std::{borrow::Cow, ops::Range};

use arrow_array::RecordBatch;

use super::{
    Answers,
    candidates::{Candidates, SplitSum},
};
use crate::{
    base::{
        error::{Error, Result},
        work::observer::Observer,
    },
    index::Quantile,
    plan::conjunctive::{Key, Var},
    value::{Column, Row, Value},
};

pub(crate) struct Selector {
    answers: Answers,
    /// The number of all answers, and the positions of the page among them.
    total: u128,
    page: Range<u128>,
    sum: Option<SplitSum>,
    /// The keys, then every other stored variable.
    order: Vec<Var>,
    all: Candidates,
}

impl Selector {
    pub(crate) fn new(answers: Answers) -> Result<Self> {
        let total = answers.layers.exact_count()?;
        let keys = || answers.query.keys.iter().map(|key| key.variable);
        let sum = keys().find(|&key| answers.stored(key).is_none()).map(|sum| SplitSum::new(&answers, sum));
        let stored =
            (0..answers.database.domains.len()).filter(|&variable| answers.stored(variable).is_some());
        let mut order: Vec<Var> = Vec::new();
        for variable in keys().chain(stored) {
            if !order.contains(&variable) {
                order.push(variable);
            }
        }
        Ok(Self {
            all: Candidates::all(&answers, sum.is_some()),
            page: answers.page.within(total),
            answers,
            total,
            sum,
            order,
        })
    }

    /// The number of answers.
    pub(crate) fn count(&self) -> u128 {
        self.page.end - self.page.start
    }

    /// The selected columns.
    pub(crate) fn columns(&self) -> &[Column] {
        &self.answers.columns
    }

    /// The answer at a position, or `None` past the end.
    pub(crate) fn get(&self, position: u128) -> Option<Row<'_>> {
        let (row, _) = self.answers.row(&self.rows_at(position)?);
        Some(row)
    }

    fn rows_at(&self, position: u128) -> Option<Vec<u32>> {
        (position < self.count()).then(|| self.rows_among(&self.all, self.page.start + position))?
    }

    /// The row of each layer in the answer at a position among the candidates.
    fn rows_among(&self, candidates: &Candidates, mut position: u128) -> Option<Vec<u32>> {
        let mut candidates = candidates.clone();
        self.order.iter().for_each(|&variable| self.narrow(&mut candidates, variable, &mut position));
        candidates.settled()
    }

    /// Keeps the answers that agree in a variable with the one at `position`, which then counts among those.
    fn narrow(&self, candidates: &mut Candidates, variable: Var, position: &mut u128) {
        match (self.answers.stored(variable), &self.sum) {
            (Some(column), _) => candidates.narrow_by_column(column, position),
            (None, Some(sum)) => candidates.narrow_by_sum(&self.answers, sum, position),
            (None, None) => {}
        }
        candidates.weigh(&self.answers);
    }

    /// The answers at these positions, as one record batch. A position past the end is an error.
    pub(crate) fn take(&self, positions: &[u128]) -> Result<RecordBatch> {
        self.answers
            .batch(&positions.iter().map(|&position| self.checked_get(position)).collect::<Result<Vec<_>>>()?)
    }

    /// As [`Self::get`], where a position past the end and an expression that fails are errors.
    fn checked_get(&self, position: u128) -> Result<Row<'_>> {
        self.answers
            .checked_row(&self.rows_at(position).ok_or_else(|| Error::past_the_end(position, self.count()))?)
    }

    /// How many of so many candidates have a value for a key.
    fn known(&self, candidates: &Candidates, count: u128, key: Var) -> u128 {
        match (self.answers.stored(key), &self.sum) {
            (Some(column), _) => {
                count - candidates.answers_with(column, self.answers.database.domain(key).null_code())
            }
            (None, sum) => sum.as_ref().map_or(0, |sum| candidates.answers_with_a_sum(sum)),
        }
    }

    /// The answers that agree in the first `keys` keys, group after group. Each takes a pass over all rows.
    ///
    /// With no keys there is one group, even of no answers.
    pub(crate) fn groups(&self, keys: usize) -> impl Iterator<Item = Group<'_>> {
        let mut next = (keys == 0 || self.total > 0).then_some(0);
        std::iter::from_fn(move || {
            let start = next?;
            let mut candidates = Cow::Borrowed(&self.all);
            let mut position = start;
            for key in &self.answers.query.keys[..keys] {
                self.narrow(candidates.to_mut(), key.variable, &mut position);
            }
            let count = if keys == 0 { self.total } else { candidates.count() };
            next = Some(start + count).filter(|&end| end < self.total);
            Some(Group { selector: self, keys, candidates, count })
        })
    }

    /// All answers of the page. Those that share their first keys share the work of finding them.
    pub(crate) fn whole_page(&self, observer: &dyn Observer) -> Result<RecordBatch> {
        let mut rows = Vec::new();
        self.list(&self.all, &self.order, self.page.clone(), &mut rows, observer)?;
        self.answers.batch(&rows)
    }

    fn list<'a>(
        &'a self,
        candidates: &Candidates,
        order: &[Var],
        mut positions: Range<u128>,
        rows: &mut Vec<Row<'a>>,
        observer: &dyn Observer,
    ) -> Result<()> {
        if let Some(settled) = candidates.settled() {
            let row = self.answers.checked_row(&settled)?;
            rows.extend(positions.map(|_| row.clone()));
            return Ok(());
        }
        let Some((&variable, later)) = order.split_first() else { return Ok(()) };
        while !positions.is_empty() {
            observer.keep_going()?;
            let mut group = candidates.clone();
            let mut first = positions.start;
            self.narrow(&mut group, variable, &mut first);
            let len = (group.count() - first).min(positions.end - positions.start);
            self.list(&group, later, first..first + len, rows, observer)?;
            positions.start += len;
        }
        Ok(())
    }

    /// The position of a quantile among the answers whose first key is not NULL; `None` if there are none.
    pub(crate) fn quantile(&self, quantile: Quantile) -> Option<u128> {
        let Some(&first) = self.order.first() else { return quantile.position(0..self.count()) };
        let nulls = self.total - self.known(&self.all, self.total, first);
        let nulls_first = self.answers.query.variables[first].direction.nulls_first;
        let known = if nulls_first { nulls..self.total } else { 0..self.total - nulls };
        let position = quantile.position(known.start.max(self.page.start)..known.end.min(self.page.end))?;
        Some(position - self.page.start)
    }
}

/// The answers of a [`Selector`] that agree in its first keys, in the order of the others.
pub(crate) struct Group<'a> {
    selector: &'a Selector,
    keys: usize,
    candidates: Cow<'a, Candidates>,
    count: u128,
}

impl<'a> Group<'a> {
    /// The values that its answers agree in.
    pub(crate) fn keys(&self) -> Vec<Value<'a>> {
        let answers = &self.selector.answers;
        let value = |key: &Key| {
            let (layer, codes) = answers.stored(key.variable)?;
            Some(answers.database.domain(key.variable).value(codes[self.candidates.any_row(layer)?]))
        };
        answers.query.keys[..self.keys].iter().map(|key| value(key).unwrap_or_default()).collect()
    }

    /// How many of its answers have a value for the next key.
    pub(crate) fn known(&self) -> u128 {
        self.selector.known(
            &self.candidates,
            self.count,
            self.selector.answers.query.keys[self.keys].variable,
        )
    }

    pub(crate) fn checked_get(&self, position: u128) -> Result<Row<'a>> {
        let rows = self.selector.rows_among(&self.candidates, position);
        self.selector.answers.checked_row(&rows.ok_or_else(|| Error::past_the_end(position, self.count))?)
    }
}
