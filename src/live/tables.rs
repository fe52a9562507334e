//! All tables of a live index, through the steps of a commit: changes are staged, and then settled and recorded.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use super::{
    file,
    schema::Schema,
    table::{Delta, KeptTable, Row},
};
use crate::{
    base::{
        error::{Error, Result},
        text::quoted,
        work::limits,
    },
    format::{
        Mapped,
        rows::{self, Bytes, push_bytes, push_number},
    },
    value::expr::datum::shown,
};

pub(crate) struct KeptTables {
    pub schema: Schema,
    pub(super) tables: Vec<KeptTable>,
    /// Those of the file.
    pub bytes: u64,
}

/// For each table, the ids of the rows that a compaction leaves out, in ascending order. Those after them move up.
pub(crate) struct Renumbering(Vec<Vec<u32>>);

impl KeptTables {
    pub(crate) fn open(file: Mapped) -> Result<Self> {
        let file = Arc::new(file);
        let (schema, packed) = file::open(&file)?;
        let tables = packed
            .into_iter()
            .zip(&schema.tables)
            .map(|(packed, about)| KeptTable::new(packed, about))
            .collect();
        Ok(Self { schema, tables, bytes: file.bytes().len() as u64 })
    }

    /// That none of these rows of a table has the key of another, if those that are `gone` are left out.
    pub(crate) fn check_keys_of(
        &self,
        number: usize,
        suspects: impl Iterator<Item = u32>,
        gone: &HashSet<u32>,
    ) -> Result<()> {
        let (table, about) = (&self.tables[number], &self.schema.tables[number]);
        if about.key.is_empty() {
            return Ok(());
        }
        let (reader, mut key) = (table.reader(), Vec::new());
        for id in suspects.filter(|id| !gone.contains(id)) {
            table.project(&reader, id, &about.lookups[0], &mut key);
            if table.find(&reader, 0, &key).filter(|id| !gone.contains(id)).nth(1).is_some() {
                let types = Vec::from_iter(about.lookups[0].iter().map(|&slot| table.types[slot]));
                let key = Vec::from_iter(rows::values(&key, &types).map(|own| shown(&own))).join(", ");
                return Err(Error::bad_source(format!(
                    "{} has several rows with the primary key {key}",
                    quoted(&about.name)
                )));
            }
        }
        reader.finish(())
    }

    /// `deletes` have the cells of the first lookup, and `upserts` all.
    pub(super) fn stage(&mut self, number: usize, deletes: &[Row], upserts: Vec<Row>) -> Result<Delta> {
        let (table, about) = (&mut self.tables[number], &self.schema.tables[number]);
        limits::ROWS.check(table.ids() as usize + upserts.len())?;
        let (packed, mut key, mut old) = (table.packed.clone(), Vec::new(), Vec::new());
        let (reader, mut delta) = (packed.file.reader(), Delta::none(table));
        let mut copies: HashMap<&[u8], usize> = HashMap::default();
        deletes.iter().for_each(|key| *copies.entry(key).or_default() += 1);
        for (key, copies) in copies {
            delta.removed.extend(table.find(&reader, 0, key).take(copies));
        }
        for row in upserts {
            delta.take_note_of(&row, about)?;
            if !about.key.is_empty() {
                rows::project(&row, &table.types, &about.lookups[0], &mut key);
                let found = table.find(&reader, 0, &key).find(|id| !delta.removed.contains(id));
                if let Some(id) = found {
                    table.read_row(&reader, id, &mut old);
                    if *old == *row {
                        continue;
                    }
                    table.stage_removal(id, &mut delta);
                }
            }
            table.stage_addition(row, &mut delta);
        }
        reader.finish(delta)
    }

    /// Lets go of the rows that are removed, and returns what the log is to say.
    pub(crate) fn settle(&mut self, deltas: &[Delta]) -> Vec<u8> {
        let mut record = Vec::new();
        for (table, delta) in self.tables.iter_mut().zip(deltas) {
            push_number(&mut record, delta.added.len() as u64);
            delta
                .added
                .clone()
                .filter_map(|id| table.added_row(id))
                .for_each(|row| push_bytes(&mut record, row));
            push_number(&mut record, delta.removed.len() as u64);
            let mut removed = Vec::from_iter(delta.removed.iter().copied());
            removed.sort_unstable();
            for id in removed {
                push_number(&mut record, id);
                table.remove(id);
            }
        }
        record
    }

    /// Does again what [`Self::settle`] has recorded. `None` if that does not fit.
    pub(crate) fn replay(&mut self, record: &[u8]) -> Option<()> {
        let mut rest = Bytes(record);
        for table in &mut self.tables {
            for _ in 0..rest.number()? {
                table.add(rest.bytes()?.into());
            }
            for _ in 0..rest.number()? {
                table.remove(rest.number()?.try_into().ok().filter(|&id| id < table.ids())?);
            }
        }
        rest.0.is_empty().then_some(())
    }

    /// The ids that the rows will have in a file of all that are there now.
    pub(crate) fn renumbering(&self) -> Renumbering {
        Renumbering(self.tables.iter().map(KeptTable::removed).collect())
    }

    /// Stages as one commit some that the log of the file before this one has recorded. `None` if they do not fit.
    pub(crate) fn stage_again<'r>(
        &mut self,
        records: impl Iterator<Item = &'r [u8]>,
        renumbering: &Renumbering,
    ) -> Option<Vec<Delta>> {
        let mut deltas = Vec::from_iter(self.tables.iter().map(Delta::none));
        for record in records {
            let mut rest = Bytes(record);
            for ((table, delta), gone) in self.tables.iter_mut().zip(&mut deltas).zip(&renumbering.0) {
                for _ in 0..rest.number()? {
                    table.stage_addition(rest.bytes()?.into(), delta);
                }
                for _ in 0..rest.number()? {
                    let old = u32::try_from(rest.number()?).ok()?;
                    let id = old - gone.binary_search(&old).err()? as u32;
                    (id < table.ids()).then(|| table.stage_removal(id, delta))?;
                }
            }
        }
        Some(deltas)
    }

    /// Takes back what is staged.
    pub(crate) fn unstage(&mut self, deltas: &[Delta]) {
        self.tables.iter_mut().zip(deltas).for_each(|(table, delta)| table.unstage(delta));
    }

    pub(super) fn rows(&self) -> usize {
        self.tables.iter().map(KeptTable::rows).sum()
    }
}
