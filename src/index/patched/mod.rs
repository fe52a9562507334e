//! A live index after some commits: the index that was built, its *base*, with some answers removed and some added.
//!
//! An added answer stays in the log, with its place in the base. So a read is one search among the [`edits`], and then the
//! base's own. Each version shares all but what has changed with the one before.
//! [`super::patch`] has what is done with it.

pub(super) mod edits;
pub(super) mod sorted;

use std::sync::{Arc, OnceLock};

use self::{
    edits::{Added, Edits},
    sorted::Sorted,
};
use super::{Index, Key};
use crate::{format::log::Log, value::Type};

/// The hash of some columns of each added answer.
pub(super) type Hashes = Sorted<(u64, Added)>;

pub(super) struct Patch {
    /// Without and with its hidden columns. It leaves the ranks NULL.
    pub bases: [Index; 2],
    pub layout: Arc<Layout>,
    pub log: Arc<Log>,
    pub edits: Edits,
    /// For `rank` and for `find`. Each is made when it is first needed, and from then on passed from version to version.
    pub by_values: OnceLock<Hashes>,
    pub by_key: OnceLock<Hashes>,
    /// The bytes of the longest answer that has been added.
    pub longest: usize,
    /// For each column, whether one has had NULL in it.
    pub have_had_nulls: Vec<bool>,
}

/// How an added answer is stored: as a row of all columns, with NULL for the ranks.
pub(crate) struct Layout {
    pub types: Vec<Type>,
    /// Whether each column follows from positions.
    pub are_ranks: Vec<bool>,
    /// The column of each key of the order.
    pub key_columns: Vec<usize>,
    pub(super) keys: Vec<Key>,
    /// In ascending order, those that `rank` is always given, and those of the declared key.
    pub(super) ranked: Vec<usize>,
    pub(super) identifying: Vec<usize>,
}
