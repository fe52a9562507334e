//! The table of some window functions: their input, and then a stage for each order that they need.

use super::{Chooser, tables::list};
use crate::{
    base::{
        error::{Error, Result},
        text::quoted,
    },
    plan::node::{Indexing, List, Listed, ListedHeads, Node, Role, Window},
    query::{
        statement::{Select, SortKey, TableId, Windows},
        window::{ColumnKey, FEW_ROWS, WindowCall},
    },
    value::{Direction, expr::typing::LISTS_ONLY_RIDE_ALONG, ranking::Ranking},
};

impl Chooser<'_> {
    /// Runs all stages but the last, which it returns.
    pub(super) fn windows(&mut self, table: TableId, windows: &Windows) -> Result<Node> {
        let width = self.statement.tables[windows.input].columns.len();
        // The keys that the input has past its columns must make room for the calls.
        let renumber = |column: usize| if column < width { column } else { column + windows.calls.len() };
        let mut calls: Vec<(usize, WindowCall)> = (width..).zip(windows.calls.iter().cloned()).collect();
        calls.retain(|(column, _)| self.wanted[&table].contains(column));
        let mut node = match self.only_heads(windows, renumber)? {
            Some(list) => Node::List(list),
            None => self.wanted_answers(windows.input, renumber)?,
        };
        while let Some((_, first)) = calls.first().cloned() {
            let input = self.run_new(node, Role::Needed)?;
            let mut keys = first.partition.iter().chain(first.order.iter().map(|(column, _)| column));
            if let Some(&list) = keys.find(|key| self.schemas[&input].columns[key].value_type.is_list()) {
                let name = quoted(&self.statement.tables[table].columns[list]);
                return Err(Error::query(format!("{name} is a list, and {LISTS_ONLY_RIDE_ALONG}")));
            }
            let own: Vec<_> = calls.extract_if(.., |(_, call)| call.sorts_like(&first)).collect();
            node = Node::Window(Window {
                input,
                names: own
                    .iter()
                    .map(|&(column, _)| self.statement.tables[table].columns[column].clone())
                    .collect(),
                calls: own,
                tie_breakers: windows.tie_breakers.iter().map(|&(key, way)| (renumber(key), way)).collect(),
                interpolates_as_float: self.reads_decimals_from_text(),
            });
        }
        Ok(node)
    }

    /// The input as the first answers of each partition, if it is a join, and an index finds those for less than all.
    fn only_heads(&mut self, windows: &Windows, renumber: impl Fn(usize) -> usize) -> Result<Option<List>> {
        let (Some(heads), Some(input)) = (windows.heads, self.statement.select_of(windows.input)) else {
            return Ok(None);
        };
        if input.sources.len() < 2 || !input.page.is_all() || !self.sources_to_spread(input).is_empty() {
            return Ok(None);
        }
        let WindowCall { partition, order, .. } = &windows.calls[0];
        let columns = partition.iter().map(|&column| (column, Direction::default()));
        let key = |(column, direction): ColumnKey| SortKey {
            expression: input.outputs[column].expression.clone(),
            direction,
        };
        let keys: Vec<SortKey> =
            columns.chain(order.iter().chain(&windows.tie_breakers).copied()).map(key).collect();
        let mut read: Vec<usize> =
            keys[..partition.len()].iter().flat_map(|key| key.expression.sources()).collect();
        read.dedup();
        let are_few = heads.ranking == Ranking::RowNumber && heads.last <= FEW_ROWS && read.len() <= 1;

        let (select, columns) = self.wanted_select(windows.input);
        let typed = self.make_inputs_and_type(&Select { keys, ..select })?;
        let joins = self.joins(&typed)?;
        if joins.cost().joins_rows() {
            let (count, budget) = (self.count(&typed)?, self.place.budget()?);
            if budget.charge_for(count) <= budget.remaining().into() {
                return Ok(None);
            }
        }
        let all = list(
            Indexing::new(joins, typed.page),
            &typed,
            &Vec::from_iter(columns.into_iter().map(renumber)),
        );
        let (partition_keys, peer_keys) = (partition.len(), partition.len() + order.len());
        Ok(Some(List {
            listed: Listed::Heads(ListedHeads { heads, partition_keys, peer_keys, are_few }),
            ..all
        }))
    }
}
