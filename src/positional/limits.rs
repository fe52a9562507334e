//! What one run of a query may spend on the rows of indexes.

use std::sync::Arc;

use super::runs::{MOST_FACETS, Splitter};
use crate::{
    base::{
        error::Error,
        text::{counted, quoted},
        work::observer::Observer,
    },
    index::Index,
};

/// So many facets are found and merged in about a millisecond.
const MOST_FACETS_IN_A_HURRY: usize = 512;

#[derive(Clone)]
pub(crate) struct Limits {
    pub max_rows: u64,
    /// The rows that have been read so far, other than by position.
    pub spent: u64,
    /// 0 is one a core.
    pub threads: usize,
    pub observer: Arc<dyn Observer>,
    /// Whether the run is given up where it would take more than a moment.
    pub is_hurried: bool,
}

impl Limits {
    pub(super) fn remaining(&self) -> u64 {
        self.max_rows - self.spent
    }

    pub(super) fn splitter<'a>(&'a self, index: &'a Index) -> Splitter<'a> {
        Splitter {
            index,
            most_facets: if self.is_hurried { MOST_FACETS_IN_A_HURRY } else { MOST_FACETS },
            budget: self.remaining(),
            observer: &*self.observer,
        }
    }

    /// For reading up to so many rows of an index.
    pub(super) fn refusal(&self, name: &str, rows: u128, why: &str) -> Error {
        let earlier = if self.spent > 0 {
            format!(" on top of {} before", counted(self.spent.into(), "row"))
        } else {
            String::new()
        };
        Error::refused(format!(
            "this reads up to {} of the index {}{earlier}, which is over the budget of {}.\n\
             Why: {why}.\n\
             Ways out:\n  - Build an index whose order starts with the columns that are filtered, and goes on with those that are sorted by.\n  \
             - Pay for it with --max-rows {} or more.",
            counted(rows, "row"),
            quoted(name),
            counted(self.max_rows.into(), "row"),
            rows.saturating_add(self.spent.into()),
        ))
    }
}
