//! Single answers by position, with no store.

use std::fmt;

use arrow_array::RecordBatch;

use super::Selector;
use crate::{
    base::error::Result,
    index::{Bounds, Index, Quantile},
    value::{Column, Row},
};

/// A query's rows, loaded once, from which the answer at any position can be computed.
///
/// Each position takes time linear in the input, or O(n log n) for a sum that spans two tables. Ties
/// break the same way whichever positions are asked for. See [`Join::select`](crate::Join::select).
pub struct Selection {
    method: Method,
    found_fds: Vec<String>,
}

enum Method {
    Selector(Box<Selector>),
    Index(Index),
}

impl Selection {
    pub(crate) fn of_selector(selector: Selector, found_fds: Vec<String>) -> Self {
        Self { method: Method::Selector(Box::new(selector)), found_fds }
    }

    pub(crate) fn of_index(index: Index, found_fds: Vec<String>) -> Self {
        Self { method: Method::Index(index), found_fds }
    }

    /// The number of answers.
    pub fn count(&self) -> u128 {
        match &self.method {
            Method::Selector(selector) => selector.count(),
            Method::Index(index) => index.count(),
        }
    }

    /// The selected columns.
    pub fn columns(&self) -> &[Column] {
        match &self.method {
            Method::Selector(selector) => selector.columns(),
            Method::Index(index) => index.columns(),
        }
    }

    /// The FDs that were found in the data and relied on.
    pub fn found_fds(&self) -> &[String] {
        &self.found_fds
    }

    /// The answer at a position, or `None` past the end.
    ///
    /// An expression across tables that fails on it is NULL here, and an error in [`Self::take`].
    pub fn get(&self, position: u128) -> Option<Row<'_>> {
        match &self.method {
            Method::Selector(selector) => selector.get(position),
            Method::Index(index) => index.get_leniently(position),
        }
    }

    /// The answers at these positions, as one record batch. A position past the end is an error.
    pub fn take(&self, positions: &[u128]) -> Result<RecordBatch> {
        match &self.method {
            Method::Selector(selector) => selector.take(positions),
            Method::Index(index) => index.take(positions),
        }
    }

    /// The position of a quantile among the answers whose first key is not NULL; `None` if there are none.
    pub fn quantile(&self, quantile: Quantile) -> Option<u128> {
        match &self.method {
            Method::Selector(selector) => selector.quantile(quantile),
            Method::Index(index) => index.quantile(quantile, &Bounds::default()).ok()?,
        }
    }
}

impl fmt::Debug for Selection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Selection").field("count", &self.count()).finish_non_exhaustive()
    }
}
