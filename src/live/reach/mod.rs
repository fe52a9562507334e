//! From the changed rows to a slice of the tables on which the query changes by just the same answers.
//!
//! Two steps call each other down the statement, as it was bound.
//!
//! - To *touch* a table is to fetch all that its changes depend on. It returns what is known of its changed rows.
//! - To *complete* a table is to fetch all that those of its rows depend on which have some values. It returns what is known of those.
//!
//! So a changed row of `games` in `players JOIN games … GROUP BY players.id` completes `players` by the join, which gives an id,
//! and then the group completes the join by that id, which fetches the player's other games. The slice gives other answers too,
//! and some are wrong, but those are the same before and after.

mod outer_joins;
mod selects;

use std::collections::BTreeMap;

use super::values::{Known, Port, spell_alike, united, up_to};
use crate::{
    query::statement::{Rows, Statement, TableId},
    value::Type,
};

/// Tables that read each other twice could otherwise take for ever.
const MOST_STEPS: usize = 10_000;

/// The kept tables, by their numbers.
pub(super) trait Shelf {
    /// `None` if it is not kept.
    fn type_of(&self, table: usize, column: usize) -> Option<Type>;

    /// What is known of the rows that change, if any do.
    fn changed(&mut self, table: usize) -> Option<Known>;

    /// Adds to the slice at least the rows that have those values.
    fn fetch(&mut self, table: usize, wanted: &Known) -> Outcome<Known>;
}

/// The slice would be too large, or the query has something that depends on all rows or on their order.
pub(super) struct TooFar;
pub(super) type Outcome<T> = Result<T, TooFar>;

struct Reach<'a> {
    statement: &'a Statement,
    shelf: &'a mut dyn Shelf,
    touched: BTreeMap<TableId, Option<Known>>,
    types: BTreeMap<(TableId, usize), Option<Type>>,
    steps: usize,
}

/// It takes no notice of the calls of windows, so those must be left to the reader.
pub(super) fn reach(statement: &Statement, shelf: &mut dyn Shelf) -> Outcome<()> {
    let mut reach = Reach { statement, shelf, touched: BTreeMap::new(), types: BTreeMap::new(), steps: 0 };
    reach.touch_select(&statement.root).map(drop)
}

impl Reach<'_> {
    /// `None` if it does not change.
    fn touch(&mut self, table: TableId) -> Outcome<Option<Known>> {
        if let Some(known) = self.touched.get(&table) {
            return Ok(known.clone());
        }
        let changed = match &self.statement.tables[table].rows {
            &Rows::Stored(number) => self.shelf.changed(number),
            Rows::Unit | Rows::Values(_) | Rows::Series(_) => None,
            Rows::Select(select) => self.touch_select(select)?,
            Rows::Outer(join) => self.touch_outer_join(join)?,
            Rows::Groups(groups) => {
                let keys = self.touch(groups.input)?.map(|changed| up_to(groups.keys, changed));
                keys.iter().try_for_each(|keys| self.complete(groups.input, keys).map(drop))?;
                keys
            }
            Rows::Set { operator, branches } => {
                let changed =
                    branches.iter().map(|&branch| self.touch(branch)).collect::<Outcome<Vec<_>>>()?;
                let changed =
                    united(changed.into_iter().flatten()).map(|own| self.without_converted(table, own));
                changed
                    .iter()
                    .filter(|_| !operator.is_union_all())
                    .try_for_each(|own| self.complete(table, own).map(drop))?;
                changed
            }
            Rows::Windows(windows) => self.touch(windows.input)?,
            Rows::Sampled(_) | Rows::Marked(_) | Rows::Staged => return Err(TooFar),
        };
        self.touched.insert(table, changed.clone());
        Ok(changed)
    }

    fn complete(&mut self, table: TableId, wanted: &Known) -> Outcome<Known> {
        self.steps += 1;
        match &self.statement.tables[table].rows {
            _ if self.steps > MOST_STEPS => Err(TooFar),
            &Rows::Stored(number) => self.shelf.fetch(number, wanted),
            Rows::Unit | Rows::Values(_) | Rows::Series(_) => Ok(Known::new()),
            Rows::Select(select) => self.complete_select(select, wanted),
            Rows::Outer(join) => self.complete_outer_join(join, wanted),
            Rows::Groups(groups) => {
                let keys = up_to(groups.keys, wanted.clone());
                let found = self.complete(groups.input, &keys)?;
                // Without keys there is a row for any parameters, even where the input has none.
                Ok(if groups.keys == 0 { keys } else { up_to(groups.keys, found) })
            }
            Rows::Set { branches, .. } => {
                let wanted = self.without_converted(table, wanted.clone());
                let found = branches
                    .iter()
                    .map(|&branch| self.complete(branch, &wanted))
                    .collect::<Outcome<Vec<_>>>()?;
                Ok(self.without_converted(table, united(found).unwrap_or_default()))
            }
            Rows::Windows(windows) => self.complete(
                windows.input,
                &up_to(self.statement.tables[windows.input].columns.len(), wanted.clone()),
            ),
            Rows::Sampled(_) | Rows::Marked(_) | Rows::Staged => Err(TooFar),
        }
    }

    /// A set operation gives a column one type, in which values that differ may become equal.
    fn without_converted(&mut self, set: TableId, mut known: Known) -> Known {
        known.retain(
            |&port, _| !matches!(port, Port::Column(column) if self.stored_type(set, column).is_none()),
        );
        known
    }

    /// That of the stored columns whose values a column passes on, if they are spelled alike.
    fn stored_type(&mut self, table: TableId, column: usize) -> Option<Type> {
        if let Some(&known) = self.types.get(&(table, column)) {
            return known;
        }
        let statement = self.statement;
        let found = match &statement.tables[table].rows {
            &Rows::Stored(number) => self.shelf.type_of(number, column),
            Rows::Select(select) => {
                let passed_on = select.outputs.get(column)?.expression.as_leaf()?;
                self.stored_type(select.sources.get(passed_on.source)?.table, passed_on.column)
            }
            Rows::Outer(join) => match column.checked_sub(statement.tables[join.sides[0]].columns.len()) {
                Some(of_second) => self.stored_type(join.sides[1], of_second),
                None => self.stored_type(join.sides[0], column),
            },
            Rows::Groups(groups) if column < groups.keys => self.stored_type(groups.input, column),
            Rows::Set { branches, .. } => {
                let types = branches.iter().map(|&branch| self.stored_type(branch, column));
                types.reduce(|a, b| a.filter(|&a| b.is_some_and(|b| spell_alike(a, b)))).flatten()
            }
            _ => None,
        };
        self.types.insert((table, column), found);
        found
    }
}
