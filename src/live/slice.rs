//! Fetching from the kept tables the rows that the reach asks for.

use std::rc::Rc;

use foldhash::HashSet;

use super::{
    reach::{Outcome, Shelf, TooFar},
    schema::{KeptColumn, Schema},
    table::Delta,
    tables::KeptTables,
    values::{Known, Nulls, Origin, Port, Values, spell_alike},
};
use crate::{format::rows::Cell, value::Type};

/// What is known of some rows of a table.
pub(super) fn known_of(schema: &Schema, table: usize, rows: Rc<[u32]>) -> Known {
    let column = |(slot, column): (usize, &KeptColumn)| {
        let origins = vec![Origin { table, slot, rows: rows.clone() }];
        (Port::Column(column.number), Values { origins, nulls: Nulls::AsInTheRows })
    };
    schema.tables[table].columns.iter().enumerate().map(column).collect()
}

/// The slots of a table whose cells can be sought among what is wanted.
pub(super) fn sought<'k>(schema: &Schema, table: usize, wanted: &'k Known) -> Vec<(usize, &'k Values)> {
    let type_of = |table: usize, slot: usize| schema.tables[table].columns[slot].value_type;
    let slot = |(&port, values): (&Port, &'k Values)| {
        let Port::Column(number) = port else { return None };
        let slot = schema.tables[table].slot_of(number)?;
        values
            .origins
            .iter()
            .all(|own| spell_alike(type_of(own.table, own.slot), type_of(table, slot)))
            .then_some((slot, values))
    };
    wanted.iter().filter_map(slot).collect()
}

/// The rows that have been reached so far.
pub(super) struct Slice<'a> {
    pub kept: &'a KeptTables,
    pub deltas: &'a [Delta],
    pub rows: Vec<HashSet<u32>>,
    /// How many more may be fetched, even if they have been before.
    pub room: usize,
}

impl Slice<'_> {
    fn cells(&self, values: &Values) -> Outcome<HashSet<Vec<u8>>> {
        let (mut all, mut cell) = (HashSet::default(), Vec::new());
        for origin in &values.origins {
            let table = &self.kept.tables[origin.table];
            let reader = table.reader();
            for &id in origin.rows.iter() {
                table.project(&reader, id, &[origin.slot], &mut cell);
                if !all.contains(&cell) {
                    all.insert(cell.clone());
                }
            }
            reader.finish(()).map_err(|_| TooFar)?;
        }
        cell.clear();
        Cell::Null.push(&mut cell);
        match values.nulls {
            Nulls::Never => all.remove(&cell),
            Nulls::AsInTheRows => false,
            Nulls::Too => all.insert(cell),
        };
        Ok(all)
    }
}

impl Shelf for Slice<'_> {
    fn type_of(&self, table: usize, column: usize) -> Option<Type> {
        self.kept.schema.tables[table].type_of(column)
    }

    fn changed(&mut self, table: usize) -> Option<Known> {
        let rows: Rc<[u32]> = self.deltas[table].rows().collect();
        (!rows.is_empty()).then(|| known_of(&self.kept.schema, table, rows))
    }

    fn fetch(&mut self, number: usize, wanted: &Known) -> Outcome<Known> {
        let (schema, table) = (&self.kept.schema, &self.kept.tables[number]);
        let lookup_of = |(slot, values)| {
            Some((schema.tables[number].lookups.iter().position(|own| *own == [slot])?, values))
        };
        let (reader, mut best): (_, Option<Vec<u32>>) = (table.reader(), None);
        let mut lookups = Vec::from_iter(sought(schema, number, wanted).into_iter().filter_map(lookup_of));
        lookups.sort_by_key(|&(lookup, _)| lookup);
        for (lookup, values) in lookups {
            let (cells, most) = (self.cells(values)?, best.as_ref().map_or(self.room, Vec::len));
            let rows = Vec::from_iter(
                cells.iter().flat_map(|cell| table.find(&reader, lookup, cell)).take(most + 1),
            );
            best = Some(rows).filter(|rows| rows.len() <= most).or(best);
        }
        let rows = best.unwrap_or_else(|| table.all_from(0).take(self.room + 1).collect());
        self.room = self.room.checked_sub(rows.len()).ok_or(TooFar)?;
        self.rows[number].extend(&rows);
        // A build will report the damage.
        reader.finish(known_of(schema, number, rows.into())).map_err(|_| TooFar)
    }
}
