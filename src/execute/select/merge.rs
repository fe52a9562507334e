//! The rankings of the branches of a union, merged by their keys. One ranking by itself is such a merge too.

use std::cmp::Ordering;

use arrow_array::RecordBatch;

use super::{
    answers::batches,
    ranker::{Enumeration, Ranker},
};
use crate::{
    base::error::Result,
    query::statement::Page,
    value::{Column, Direction, Row, expr::evaluate::Failure},
};

pub(crate) struct Merge {
    /// If there are several, the rows of each have the `columns`, and then a key for each direction.
    rankers: Vec<Ranker>,
    pub(super) columns: Vec<Column>,
    directions: Vec<Direction>,
    page: Page,
}

impl Merge {
    pub(crate) fn of_one(ranker: Ranker) -> Self {
        Self {
            columns: ranker.columns().to_vec(),
            rankers: vec![ranker],
            directions: Vec::new(),
            page: Page::default(),
        }
    }

    pub(crate) fn new(
        rankers: Vec<Ranker>,
        names: &[String],
        directions: Vec<Direction>,
        page: Page,
    ) -> Self {
        let column = |(at, name): (usize, &String)| {
            // A sum may need more digits in one branch than in another.
            let types = rankers.iter().map(|ranker| ranker.columns()[at].value_type);
            let value_type = types.reduce(|wide, own| wide.common(own).unwrap_or(wide));
            Some(Column { name: name.clone(), value_type: value_type?, hidden: false })
        };
        Self { columns: names.iter().enumerate().filter_map(column).collect(), rankers, directions, page }
    }

    pub(super) fn iter(&self) -> Merging<'_> {
        let mut branches: Vec<Enumeration<'_>> = self.rankers.iter().map(Ranker::iter).collect();
        let heads = branches.iter_mut().map(Enumeration::next_with_failure).collect();
        Merging { merge: self, branches, heads, position: 0 }
    }

    /// The first `limit` answers, lazily. There is always at least one batch.
    pub(super) fn batches(&self, limit: u128) -> impl Iterator<Item = Result<RecordBatch>> + '_ {
        let located = |failure: Failure| Err(failure.located(&self.rankers[0].answers.query.text));
        let rows =
            (0..limit).zip(self.iter()).map(move |(_, (row, failure))| failure.map_or(Ok(row), located));
        batches(self.columns.clone(), rows)
    }

    fn compare(&self, a: &Row<'_>, b: &Row<'_>) -> Ordering {
        let keys = (self.columns.len()..).zip(&self.directions);
        keys.map(|(at, direction)| direction.compare(&a[at], &b[at])).fold(Ordering::Equal, Ordering::then)
    }
}

/// An answer, and the failure of an expression that is NULL in it.
type Answer<'a> = (Row<'a>, Option<Failure>);

pub(super) struct Merging<'a> {
    merge: &'a Merge,
    branches: Vec<Enumeration<'a>>,
    /// For each branch, its next answer.
    heads: Vec<Option<Answer<'a>>>,
    position: u128,
}

impl<'a> Iterator for Merging<'a> {
    type Item = Answer<'a>;

    fn next(&mut self) -> Option<Answer<'a>> {
        let Merge { columns, page, .. } = self.merge;
        while self.position < page.end() {
            let heads = self.heads.iter().enumerate().filter_map(|(at, head)| Some((at, &head.as_ref()?.0)));
            let (first, _) = heads.min_by(|(_, a), (_, b)| self.merge.compare(a, b))?;
            let (row, failure) =
                std::mem::replace(&mut self.heads[first], self.branches[first].next_with_failure())?;
            self.position += 1;
            if self.position > page.offset {
                let mut selected = Row::default();
                for ((cell, &value), column) in
                    selected.resize(columns.len()).iter_mut().zip(row.iter()).zip(columns)
                {
                    *cell = column.value_type.cast(value);
                }
                return Some((selected, failure));
            }
        }
        None
    }
}
