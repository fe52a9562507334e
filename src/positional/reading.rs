//! The rows of one index that pass some conditions, in some order.

use smallvec::smallvec;

use super::{
    filter::Filter,
    limits::Limits,
    narrow::Narrower,
    order::Order,
    runs::{Run, Runs},
    scope::{Columns, Template},
};
use crate::{
    base::{error::Result, text::shortened},
    index::{Index, sequence::Sequence},
    query::statement::{Statement, TableId},
    value::{Direction, Value},
};

pub(super) struct Reading {
    pub index: Index,
    pub name: String,
    pub columns: Columns,
    pub filter: Filter,
    /// `None` if the rows would have to be sorted.
    order: Option<Order>,
}

impl Reading {
    /// The table is an index. The `keys` are `None` if one is no expression of its columns.
    pub(super) fn new(
        statement: &Statement,
        table: TableId,
        conditions: Vec<Template>,
        keys: Option<&[(Template, Direction)]>,
    ) -> Self {
        let (name, index) = (statement.indexes[&table].name.clone(), statement.indexes[&table].index.clone());
        let columns = Columns::of_index(&index, &statement.tables[table].columns, statement);
        let filter = Filter::new(&index, conditions);
        let order = keys.and_then(|keys| Order::new(&index, &filter, keys));
        Self { index, name, columns, filter, order }
    }

    pub(super) fn is_in_order(&self) -> bool {
        self.order.is_some()
    }

    pub(super) fn narrower<'a>(&'a self, parameters: &'a [Value<'a>], limits: &'a Limits) -> Narrower<'a> {
        Narrower { splitter: limits.splitter(&self.index), columns: &self.columns, parameters }
    }

    /// Runs that have all its rows, and the conditions that others in them fail.
    pub(super) fn narrow<'a>(
        &'a self,
        parameters: &'a [Value<'a>],
        limits: &'a Limits,
    ) -> Result<(Runs, Vec<&'a Template>)> {
        let all = Run { positions: 0..self.index.count(), depth: 0 };
        let runs = if all.positions.is_empty() { Runs::new() } else { smallvec![all] };
        let (runs, rest) = self.narrower(parameters, limits).narrow(&self.filter, runs)?;
        if !runs.is_empty() {
            return Ok((runs, rest));
        }
        rest.into_iter()
            .try_for_each(|condition| self.columns.typed_condition(condition, parameters).map(drop))?;
        Ok((runs, Vec::new()))
    }

    /// `None` if the rows of the runs would have to be sorted.
    pub(super) fn in_order(&self, runs: &[Run], limits: &Limits) -> Result<Option<Sequence>> {
        self.order.as_ref().map_or(Ok(None), |order| order.sequence(limits.splitter(&self.index), runs))
    }
}

/// Why rows are read, where this condition is left for them.
pub(super) fn needs_rows(condition: &Template) -> String {
    format!("positions do not tell where {} holds", shortened(&condition.text()))
}
