//! Changes as a database makes them: one row after another, of which a key need hold only at the end.

use foldhash::HashMap;

use super::{
    schema::TableSchema,
    table::{Delta, KeptTable},
    tables::KeptTables,
};
use crate::{
    base::{error::Result, work::limits},
    format::rows::{self, PartialRow},
};

pub(crate) struct Staging<'k> {
    kept: &'k mut KeptTables,
    deltas: Vec<Delta>,
    copies: Vec<Copies>,
}

/// In a table with no key, for some rows, further ones that are equal to it. Each search would pass all that are already removed.
type Copies = HashMap<Vec<u8>, Vec<u32>>;

impl<'k> Staging<'k> {
    pub(crate) fn new(kept: &'k mut KeptTables) -> Self {
        Self {
            deltas: kept.tables.iter().map(Delta::none).collect(),
            copies: vec![Copies::default(); kept.tables.len()],
            kept,
        }
    }

    /// Removes a row that has all that is known of `old`, and adds `new` with what it lacks from that. Returns whether there was one.
    pub(crate) fn change(
        &mut self,
        number: usize,
        old: Option<PartialRow>,
        new: Option<PartialRow>,
    ) -> Result<bool> {
        let (table, delta) = (&mut self.kept.tables[number], &mut self.deltas[number]);
        let (about, mut old_row) = (&self.kept.schema.tables[number], Vec::new());
        let removed = match &old {
            Some(old) => match find(table, about, delta, old, &mut self.copies[number], &mut old_row)? {
                None => return Ok(false),
                found => found,
            },
            None if new.as_ref().is_some_and(|new| !new.is_whole()) => return Ok(false),
            None => None,
        };
        let added = new.map(|new| new.filled_from(&old_row, &table.types));
        if removed.is_some() && added.as_ref() == Some(&old_row) {
            return Ok(true);
        }
        removed.into_iter().for_each(|id| table.stage_removal(id, delta));
        if let Some(row) = added {
            limits::ROWS.check(delta.added.end as usize + 1)?;
            delta.take_note_of(&row, about)?;
            table.stage_addition(row.into(), delta);
        }
        Ok(true)
    }

    pub(crate) fn finish(self) -> Result<Vec<Delta>> {
        for (number, delta) in self.deltas.iter().enumerate() {
            self.kept.check_keys_of(number, delta.added.clone(), &delta.removed)?;
        }
        Ok(self.deltas)
    }
}

/// The id of a row that has all that is known of `old`, and is not removed yet. Its cells are put into `row`.
fn find(
    table: &KeptTable,
    about: &TableSchema,
    delta: &Delta,
    old: &PartialRow,
    copies: &mut Copies,
    row: &mut Vec<u8>,
) -> Result<Option<u32>> {
    let (reader, mut key) = (table.reader(), Vec::new());
    rows::project(&old.cells, &table.types, &about.lookups[0], &mut key);
    let is_there = |id: &u32| !delta.removed.contains(id);
    let mut is_that_row = |&id: &u32| {
        table.read_row(&reader, id, row);
        old.filled_from(row, &table.types) == *row
    };
    if !about.key.is_empty() {
        return reader.finish(table.find(&reader, 0, &key).filter(is_there).find(is_that_row));
    }
    let known = copies.entry(key.clone()).or_default();
    while known.pop_if(|id| !is_there(id)).is_some() {}
    if known.is_empty() {
        // As many are listed as had to be passed, so the searches together take linear time.
        let mut all = table.find(&reader, 0, &key).enumerate().filter(|(_, id)| is_there(id));
        if let Some((passed, first)) = all.next() {
            known.extend(all.take(passed).map(|(_, id)| id).chain([first]));
        }
    }
    reader.finish(known.last().copied().filter(&mut is_that_row))
}
