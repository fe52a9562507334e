//! Aggregates over a join that is never computed.
//!
//! The plan of an index that is sorted by the groups' keys is followed until only the keys are left, with counts, sums
//! and extremes in place of the weights. What needs each value's frequency, as a quantile does, is read off the groups
//! of the keys and that value together.

mod eliminate;
mod fold;
pub(crate) mod quantile;
mod tallied;
mod tally;
mod totals;

pub(crate) use eliminate::eliminate;
pub(crate) use totals::{Partial, Totals};

use crate::value::{Type, expr::subtype::Subtype};

/// What is added up for each group, of one output of the query.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Measure {
    pub kind: Kind,
    pub output: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    /// The answers in which it is not NULL.
    Known,
    Sum,
    Least,
    Greatest,
}

/// What is wanted of a query whose first outputs are the keys of its groups.
pub(crate) struct Request {
    pub keys: usize,
    pub measures: Vec<Measure>,
    /// By output.
    pub types: Vec<Type>,
    pub subtypes: Vec<Subtype>,
}
