//! Changes as a database makes them: one row after another, of which a key need hold only at the end.

use super::table::{Delta, KeptTables};
use crate::{
    base::{error::Result, work::limits},
    format::rows::{self, PartialRow},
};

pub(crate) struct Staging<'k> {
    kept: &'k mut KeptTables,
    deltas: Vec<Delta>,
}

impl<'k> Staging<'k> {
    pub(crate) fn new(kept: &'k mut KeptTables) -> Self {
        Self { deltas: kept.tables.iter().map(Delta::none).collect(), kept }
    }

    /// Removes a row that has all that is known of `old`, and adds `new` with what it lacks from that. Returns whether there was one.
    pub(crate) fn change(
        &mut self,
        number: usize,
        old: Option<PartialRow>,
        new: Option<PartialRow>,
    ) -> Result<bool> {
        let (table, delta) = (&mut self.kept.tables[number], &mut self.deltas[number]);
        let (about, reader, mut key) = (&self.kept.schema.tables[number], table.reader(), Vec::new());
        let found = old.as_ref().and_then(|old| {
            rows::project(&old.cells, &table.types, &about.lookups[0], &mut key);
            let rows = table.find(&reader, 0, &key).filter(|id| !delta.removed.contains(id));
            rows.map(|id| (id, table.row(&reader, id)))
                .find(|&(_, row)| old.filled_from(row, &table.types) == row)
        });
        let (removed, added) = match (found, new) {
            (None, new) if old.is_some() || new.as_ref().is_some_and(|new| !new.is_whole()) => {
                return reader.finish(false);
            }
            (None, new) => (None, new.map(|new| new.cells)),
            (Some((id, row)), new) => match new.map(|new| new.filled_from(row, &table.types)) {
                Some(new) if new == row => (None, None),
                new => (Some(id), new),
            },
        };
        reader.finish(())?;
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
