//! The first answers in order, with no store.

use std::{
    fmt, iter,
    ops::Range,
    panic::{RefUnwindSafe, UnwindSafe},
};

use arrow_array::RecordBatch;

use super::merge::{Merge, Merging};
use crate::{
    base::error::Result,
    index::Index,
    value::{Column, Row},
};

/// A query's rows, prepared so that its answers can be listed in order, each after a logarithmic delay.
///
/// See [`Join::top`](crate::Join::top).
pub struct Ranking {
    method: Method,
    found_fds: Vec<String>,
}

enum Method {
    Ranker(Merge),
    Index(Index),
}

/// The answers of a [`Ranking`], in order.
pub struct Ranked<'a>(Source<'a>);

enum Source<'a> {
    Ranker(Merging<'a>),
    Index(&'a Index, Range<u128>),
}

impl Ranking {
    pub(crate) fn of_rankers(merge: Merge, found_fds: Vec<String>) -> Self {
        Self { method: Method::Ranker(merge), found_fds }
    }

    pub(crate) fn of_index(index: Index, found_fds: Vec<String>) -> Self {
        Self { method: Method::Index(index), found_fds }
    }

    /// The selected columns.
    pub fn columns(&self) -> &[Column] {
        match &self.method {
            Method::Ranker(ranker) => &ranker.columns,
            Method::Index(index) => index.columns(),
        }
    }

    /// The FDs that were found in the data and relied on.
    pub fn found_fds(&self) -> &[String] {
        &self.found_fds
    }

    /// The answers in order, lazily. Memory grows with the number of answers taken.
    ///
    /// An expression across tables that fails on an answer is NULL here, and an error in [`Self::batches`].
    pub fn iter(&self) -> Ranked<'_> {
        Ranked(match &self.method {
            Method::Ranker(ranker) => Source::Ranker(ranker.iter()),
            Method::Index(index) => Source::Index(index, 0..index.count()),
        })
    }

    /// The first `limit` answers, lazily, as record batches. There is always at least one batch.
    pub fn batches(&self, limit: u128) -> impl Iterator<Item = Result<RecordBatch>> + '_ {
        let batches: Box<dyn Iterator<Item = _> + Send + Sync + UnwindSafe + RefUnwindSafe> =
            match &self.method {
                Method::Ranker(ranker) => Box::new(ranker.batches(limit)),
                Method::Index(index) if index.count().min(limit) == 0 => {
                    Box::new(iter::once_with(|| index.take(&[])))
                }
                Method::Index(index) => Box::new(index.batches(..limit)),
            };
        batches
    }
}

impl fmt::Debug for Ranking {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Ranking").field("columns", &self.columns()).finish_non_exhaustive()
    }
}

impl<'a> Iterator for Ranked<'a> {
    type Item = Row<'a>;

    fn next(&mut self) -> Option<Row<'a>> {
        match &mut self.0 {
            Source::Ranker(ranked) => ranked.next().map(|(row, _)| row),
            Source::Index(index, positions) => index.get_leniently(positions.next()?),
        }
    }
}
