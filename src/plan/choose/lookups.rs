//! How `IN` and `EXISTS` look a row up in the table of their subquery.
//!
//! A *mark* is a further column of the table that asks, which a stage of its own fills. It works on any number of
//! rows. Otherwise the subquery's rows become a set within the expression, as those of an `IN` list do. A set must fit
//! in memory, but it can read several tables, cut a layer, and be stored for the reader to compute with.

use std::sync::Arc;

use super::Chooser;
use crate::{
    base::error::Result,
    plan::node::{Lookup, Mark, Node, Role, Values},
    query::statement::{Expression, Rows, Select, Source, TableId},
    value::{
        Type,
        expr::{
            Operation,
            row_set::{LARGEST_STORED_SET, RowSet},
        },
    },
};
use std::collections::BTreeMap;

/// A filter keeps a small set only if its table has so many times the set's rows. A set is asked once for each
/// distinct value, and a mark once for each row.
const ROWS_A_MEMBER: u64 = 4;

/// Where in a `SELECT` a lookup stands.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Position {
    /// In a condition on one table.
    Filter,
    /// In an output, a key or a condition on several tables, where a small set has its uses.
    Elsewhere,
    /// Where a mark cannot stand: its source is no table, or under `DISTINCT` a key would need a column that is not selected.
    WithoutMarks,
}

fn has_lookup(expression: &Expression) -> bool {
    expression.nodes().any(|node| node.as_lookup().is_some())
}

impl Chooser<'_> {
    /// Replaces each lookup of a typed `SELECT` by a mark or a set.
    pub(super) fn without_lookups(&mut self, select: Select) -> Result<Select> {
        let mut select = self.without_lookups_in_columns(select)?;
        let mut done = Vec::new();
        for condition in &mut select.conditions {
            let position = if condition.sources().len() < 2 { Position::Filter } else { Position::Elsewhere };
            self.replace_lookups(condition, position, &mut select.sources, &mut done)?;
        }
        Ok(select)
    }

    /// The same for just the outputs and keys.
    pub(super) fn without_lookups_in_columns(&mut self, mut select: Select) -> Result<Select> {
        let sorts_by_lookup = select.keys.iter().any(|key| has_lookup(&key.expression));
        let position =
            if select.is_distinct && sorts_by_lookup { Position::WithoutMarks } else { Position::Elsewhere };
        let mut done = Vec::new();
        let outputs = select.outputs.iter_mut().map(|output| &mut output.expression);
        for expression in outputs.chain(select.keys.iter_mut().map(|key| &mut key.expression)) {
            self.replace_lookups(expression, position, &mut select.sources, &mut done)?;
        }
        Ok(select)
    }

    /// `done` has the lookups that were replaced before, so that an output and the key that names it stay equal.
    fn replace_lookups(
        &mut self,
        expression: &mut Expression,
        position: Position,
        sources: &mut [Source],
        done: &mut Vec<(Expression, Expression)>,
    ) -> Result<()> {
        for argument in &mut expression.arguments {
            self.replace_lookups(argument, position, sources, done)?;
        }
        let Some(number) = expression.as_lookup() else { return Ok(()) };
        if let Some((_, replacement)) = done.iter().find(|(lookup, _)| lookup == expression) {
            *expression = replacement.clone();
            return Ok(());
        }
        let lookup = self.lookups[number].clone();
        let replacement = self.replacement(lookup, expression, position, sources)?;
        let replacement = replacement.written_as(expression.written.clone());
        done.push((std::mem::replace(expression, replacement.clone()), replacement));
        Ok(())
    }

    fn replacement(
        &mut self,
        lookup: Lookup,
        node: &Expression,
        position: Position,
        sources: &mut [Source],
    ) -> Result<Expression> {
        let members = self.place.rows(lookup.table)?;
        let is_small = members <= LARGEST_STORED_SET as u64;
        let keys = &node.arguments;
        match node.sources()[..] {
            [] if keys.is_empty() => return Ok(Expression::constant((members > 0).into())),
            [] if !is_small && keys.iter().all(|key| key.as_constant().is_some()) => {
                let one_row =
                    self.run_new(Node::Values(Values { rows: 1, columns: BTreeMap::new() }), Role::Needed)?;
                let (marked, column) = self.mark(one_row, keys, lookup)?;
                return self.scalar(marked, column);
            }
            [source] if self.schemas.contains_key(&sources[source].table) => {
                let input = sources[source].table;
                let is_marked = match position {
                    Position::Filter => !is_small || self.place.rows(input)? < ROWS_A_MEMBER * members,
                    Position::Elsewhere => !is_small,
                    Position::WithoutMarks => false,
                };
                if is_marked {
                    let types = lookup.columns.iter().map(|&(_, value_type, _)| value_type).collect();
                    let (marked, column) = self.mark(input, keys, lookup)?;
                    sources[source].table = marked;
                    let mark = self.column(marked, source, column);
                    let never_fails = self.schemas[&marked].without_nulls.contains(&column);
                    return Ok(if never_fails { mark } else { or_failure(mark, keys, types) });
                }
            }
            _ => {}
        }
        Ok(Expression::new(Operation::Member(self.place.row_set(&lookup)?), keys.clone()))
    }

    /// The table with the mark, and the mark's column.
    fn mark(&mut self, input: TableId, keys: &[Expression], lookup: Lookup) -> Result<(TableId, usize)> {
        let names = self.statement.tables[input].columns.clone();
        let column = self.unused_column(input);
        let mark = Mark { input, keys: keys.iter().map(Expression::within_table).collect(), lookup, column };
        if let Some(&(_, table)) = self.marks.iter().find(|(known, _)| *known == mark) {
            return Ok((table, column));
        }
        let table = self.statement.add(names, Rows::Marked(input))?;
        self.run(table, Node::Mark(mark.clone()), Role::Needed)?;
        self.marks.push((mark, table));
        Ok((table, column))
    }
}

/// Where a key failed, the mark is NULL. Computing the keys again there fails only for a row that gets so far.
fn or_failure(mark: Expression, keys: &[Expression], types: Vec<Type>) -> Expression {
    let failure = Expression::new(Operation::Member(Arc::new(RowSet::new(types))), keys.to_vec());
    Expression::new(Operation::Coalesce, vec![mark, failure]).with_type(Some(Type::Boolean))
}
