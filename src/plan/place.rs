//! What the chooser asks of the place where the rows are: one machine, or a cluster.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use super::{
    conjunctive::Query,
    elimination::Goal,
    join_plan::JoinPlan,
    node::{Lookup, Stage},
    stream::Stream,
};
use crate::{
    base::error::Result,
    query::statement::TableId,
    value::expr::{row_set::RowSet, subtype::ColumnType},
};

/// No reply depends on the memory or on the order of the rows, so every place gets the same plan. There are two
/// exceptions. Shards change what joins have spent of the budget. And a stream needs room, but it makes the same table.
pub(crate) trait Place {
    /// Makes the stage's table. Its types may follow from the rows, so its readers are chosen only now.
    fn run(&mut self, stage: Stage) -> Result<Schema>;

    /// Plans a join with the [facts](super::facts::Facts) of its rows.
    fn plan(&mut self, query: Query, goal: Goal) -> Result<Arc<JoinPlan>>;

    /// Plans a join as a stream, if it does not grow and its smaller tables fit in one memory.
    fn stream(&mut self, query: &Query) -> Result<Option<Arc<Stream>>>;

    fn rows(&mut self, table: TableId) -> Result<u64>;

    /// The rows of a table, so that they can become part of an expression.
    fn row_set(&mut self, lookup: &Lookup) -> Result<Arc<RowSet>>;

    fn budget(&mut self) -> Result<Budget>;

    /// Whether one process packs all of the root, so that it can put a second index within it.
    fn is_one_machine(&self) -> bool;
}

/// The columns that a table has been given, by their numbers.
#[derive(Clone, Debug, Default)]
pub(crate) struct Schema {
    pub columns: BTreeMap<usize, ColumnType>,
    /// Those that are known to have no NULL.
    pub without_nulls: BTreeSet<usize>,
}

const LEAST_DEFAULT_BUDGET: u64 = 10_000_000;
const DEFAULT_BUDGET_PER_INPUT_ROW: u64 = 4;

/// How many rows a query may join or list.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Budget {
    /// The rows of the stored tables.
    pub input_rows: u64,
    /// A table of no more rows than this is not counted: the rows of the stored tables, once for each use.
    pub free_rows: u64,
    pub max_rows: u64,
    /// The rows that stages have joined or listed so far.
    pub spent: u64,
}

impl Budget {
    pub(crate) fn new(input_rows: u64, free_rows: u64, max_rows: Option<u64>) -> Self {
        let default = LEAST_DEFAULT_BUDGET.max(input_rows.saturating_mul(DEFAULT_BUDGET_PER_INPUT_ROW));
        Self { input_rows, free_rows, max_rows: max_rows.unwrap_or(default), spent: 0 }
    }

    pub(crate) fn remaining(self) -> u64 {
        self.max_rows - self.spent
    }

    /// What a table of so many rows takes of the budget: nothing if it is free, and otherwise all its rows.
    pub(crate) fn charge_for(self, rows: u128) -> u128 {
        if rows <= self.free_rows.max(1).into() { 0 } else { rows }
    }
}
