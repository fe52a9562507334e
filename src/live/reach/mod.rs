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

use super::values::{Known, united, up_to};
use crate::query::statement::{Rows, Statement, TableId};

/// Tables that read each other twice could otherwise take for ever.
const MOST_STEPS: usize = 10_000;

/// The kept tables, by their numbers.
pub(super) trait Shelf {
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
    steps: usize,
}

/// Any windows that the root reads must be left to the reader.
pub(super) fn reach(statement: &Statement, shelf: &mut dyn Shelf) -> Outcome<()> {
    let mut reach = Reach { statement, shelf, touched: BTreeMap::new(), steps: 0 };
    match statement.root.sources.first().map(|only| &statement.tables[only.table].rows) {
        Some(Rows::Windows(windows)) => reach.touch(windows.input).map(drop),
        _ => reach.touch_select(&statement.root).map(drop),
    }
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
                let changed = united(changed.into_iter().flatten());
                changed
                    .iter()
                    .filter(|_| !operator.is_union_all())
                    .try_for_each(|own| self.complete(table, own).map(drop))?;
                changed
            }
            Rows::Windows(_) | Rows::Sampled(_) | Rows::Marked(_) | Rows::Staged => return Err(TooFar),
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
                let found = branches.iter().map(|&branch| self.complete(branch, wanted));
                Ok(united(found.collect::<Outcome<Vec<_>>>()?).unwrap_or_default())
            }
            Rows::Windows(_) | Rows::Sampled(_) | Rows::Marked(_) | Rows::Staged => Err(TooFar),
        }
    }
}
