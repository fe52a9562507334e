//! The table of some window functions: their input, and then a stage for each order that they need.

use super::Chooser;
use crate::{
    base::{
        error::{Error, Result},
        text::quoted,
    },
    plan::node::{Node, Role, Window},
    query::{
        statement::{TableId, Windows},
        window::WindowCall,
    },
    value::expr::typing::LISTS_ONLY_RIDE_ALONG,
};

impl Chooser<'_> {
    /// Runs all stages but the last, which it returns.
    pub(super) fn windows(&mut self, table: TableId, windows: &Windows) -> Result<Node> {
        let width = self.statement.tables[windows.input].columns.len();
        // The keys that the input has past its columns must make room for the calls.
        let renumber = |column: usize| if column < width { column } else { column + windows.calls.len() };
        let mut calls: Vec<(usize, WindowCall)> = (width..).zip(windows.calls.iter().cloned()).collect();
        calls.retain(|(column, _)| self.wanted[&table].contains(column));
        let mut node = self.wanted_answers(windows.input, renumber)?;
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
}
