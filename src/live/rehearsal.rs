//! A reach with no rows, which shows what lookups the kept tables need, and what a change of each will cost.

use std::rc::Rc;

use super::{
    patching::{Patcher, most_reached, obstacle},
    reach::{Outcome, Shelf, reach},
    schema::Schema,
    slice::{known_of, sought},
    values::Known,
};
use crate::{
    base::lists::push_new,
    index::Index,
    plan::explain::{CommitCost, Reached},
    query::statement::Statement,
    value::Type,
};

/// Of several columns, it is not known which tells most.
const MOST_NEW_LOOKUPS: usize = 2;

struct Rehearsal<'a> {
    schema: &'a Schema,
    changing: usize,
    /// Each is a table, with the slots by which its rows could be looked up.
    fetches: Vec<(usize, Vec<usize>)>,
}

impl Shelf for Rehearsal<'_> {
    fn type_of(&self, table: usize, column: usize) -> Option<Type> {
        self.schema.tables[table].type_of(column)
    }

    fn changed(&mut self, table: usize) -> Option<Known> {
        (table == self.changing).then(|| known_of(self.schema, table, Rc::new([])))
    }

    fn fetch(&mut self, table: usize, wanted: &Known) -> Outcome<Known> {
        self.fetches
            .push((table, sought(self.schema, table, wanted).into_iter().map(|(slot, _)| slot).collect()));
        Ok(known_of(self.schema, table, Rc::new([])))
    }
}

/// Those of a change of one table.
fn fetches(bound: &Statement, schema: &Schema, changing: usize) -> Option<Vec<(usize, Vec<usize>)>> {
    let mut rehearsal = Rehearsal { schema, changing, fetches: Vec::new() };
    reach(bound, &mut rehearsal).ok().map(|()| rehearsal.fetches)
}

impl Schema {
    /// Gives each table the lookup that identifies its rows, and those that the reach of a statement will use.
    pub(crate) fn choose_lookups(&mut self, bound: &Statement) {
        self.tables.iter_mut().for_each(|table| table.lookups = vec![table.identifying_slots()]);
        if obstacle(bound).is_some() {
            return;
        }
        for changing in 0..self.tables.len() {
            for (table, slots) in fetches(bound, self, changing).unwrap_or_default() {
                let lookups = &mut self.tables[table].lookups;
                if !slots.iter().any(|&slot| lookups.contains(&vec![slot])) {
                    lookups.extend(slots.into_iter().take(MOST_NEW_LOOKUPS).map(|slot| vec![slot]));
                }
            }
        }
    }
}

/// For each table of an index, which have so many `rows`.
pub(crate) fn commit_costs(
    bound: &Statement,
    schema: &Schema,
    index: &Index,
    rows: &[usize],
) -> Vec<CommitCost> {
    const UNFOLLOWED: &str =
        "the query has a sample, or an outer join that is ASOF, LATERAL or on a subquery";
    let (obstacle, most_rows) = (Patcher::new(bound, schema, index).err(), most_reached(rows.iter().sum()));
    let patch = |changing: usize| {
        obstacle.map_or(Ok(()), Err)?;
        let mut all = Vec::new();
        for (number, slots) in fetches(bound, schema, changing).ok_or(UNFOLLOWED)? {
            let table = &schema.tables[number];
            let usable = slots.into_iter().filter(|&slot| table.lookups.contains(&vec![slot]));
            let by = Vec::from_iter(usable.map(|slot| table.name_of(slot).to_owned()));
            if by.is_empty() && rows[number] > most_rows {
                return Err(format!("a row of it may bear on all of {}", table.name));
            }
            push_new(&mut all, [Reached { table: table.name.clone(), by }]);
        }
        Ok(all)
    };
    schema
        .tables
        .iter()
        .enumerate()
        .map(|(number, own)| CommitCost { table: own.name.clone(), patch: patch(number) })
        .collect()
}
