//! The rows that a user wants changed, read as the types that the index keeps.

use std::{collections::BTreeSet, path::PathBuf};

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;

use super::{
    schema::TableSchema,
    table::{Delta, Row},
    tables::KeptTables,
};
use crate::{
    base::{
        error::{Error, Result},
        text::{find_name, quoted, suggestion},
        work::observer::Observer,
    },
    format::rows::Cell,
    query::{Headers, TableName, statement::Statement},
    rewrite::needs::Needs,
    table::{
        source::{self, CsvOptions, Location, Sources, Tables},
        spill::Memory,
    },
    value::{Type, expr::subtype::Subtype},
};

/// Changes to the tables of a live index, which [`Store::apply`](crate::Store::apply) makes one commit of. Deletes come first.
///
/// Columns are matched by name. Those that the index does not keep are ignored.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Changes {
    upserts: Vec<(String, Location)>,
    deletes: Vec<(String, Location)>,
    csv: CsvOptions,
}

impl Changes {
    /// None yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds the rows of a file to a table, each in place of any that has its primary key.
    pub fn upsert(mut self, table: impl Into<String>, path: impl Into<PathBuf>) -> Self {
        self.upserts.push((table.into(), Location::Path(path.into())));
        self
    }

    /// Removes the rows that have the primary keys in a file. From a table with no key, each row of the file removes one equal row.
    pub fn delete(mut self, table: impl Into<String>, path: impl Into<PathBuf>) -> Self {
        self.deletes.push((table.into(), Location::Path(path.into())));
        self
    }

    /// As [`Self::upsert`], of rows in memory.
    pub fn upsert_arrow(
        mut self,
        table: impl Into<String>,
        schema: SchemaRef,
        batches: impl IntoIterator<Item = RecordBatch>,
    ) -> Self {
        self.upserts.push((table.into(), Location::Memory(schema, batches.into_iter().collect())));
        self
    }

    /// As [`Self::delete`], of rows in memory.
    pub fn delete_arrow(
        mut self,
        table: impl Into<String>,
        schema: SchemaRef,
        batches: impl IntoIterator<Item = RecordBatch>,
    ) -> Self {
        self.deletes.push((table.into(), Location::Memory(schema, batches.into_iter().collect())));
        self
    }

    /// Sets how CSV files are read.
    pub fn csv(mut self, options: CsvOptions) -> Self {
        self.csv = options;
        self
    }

    /// Reads them, and gives the tables their new rows. After an error, those are of no more use.
    pub(crate) fn stage(
        &self,
        kept: &mut KeptTables,
        memory: &Memory,
        observer: &dyn Observer,
    ) -> Result<Vec<Delta>> {
        let rows_by_table = |given: &[(String, Location)], are_deletes: bool| {
            let mut all = vec![Vec::new(); kept.tables.len()];
            for (name, location) in given {
                let number = kept.schema.number_of(name)?;
                let table = &kept.schema.tables[number];
                let slots =
                    if are_deletes { table.lookups[0].clone() } else { (0..table.columns.len()).collect() };
                all[number].extend(self.read(table, &slots, location, memory, observer)?);
            }
            Ok::<_, Error>(all)
        };
        let both = rows_by_table(&self.deletes, true)?.into_iter().zip(rows_by_table(&self.upserts, false)?);
        both.enumerate().map(|(number, (deletes, upserts))| kept.stage(number, &deletes, upserts)).collect()
    }

    fn read(
        &self,
        table: &TableSchema,
        slots: &[usize],
        location: &Location,
        memory: &Memory,
        observer: &dyn Observer,
    ) -> Result<Vec<Row>> {
        let typed = |&slot: &usize| {
            (format!("{}.{}", table.name, table.name_of(slot)), table.columns[slot].value_type)
        };
        let sources = Sources {
            tables: vec![(table.name.clone(), location.clone())],
            types: slots.iter().map(typed).collect(),
            csv: self.csv.clone(),
            ..Sources::default()
        };
        let mut tables = Tables::new(&sources, Vec::new(), observer, 1)?;
        let (number, names) = tables.table(TableName { text: &table.name, schema: None, quoted: false })?;
        let column_of = |&slot: &usize| match find_name(table.name_of(slot), &names)[..] {
            [column] => Ok(column),
            _ => {
                let (label, name) = (location.label(&table.name), table.name_of(slot));
                Err(Error::bad_source(format!(
                    "{label} lacks the column {}{}",
                    quoted(name),
                    suggestion(name, &names)
                )))
            }
        };
        let columns = slots.iter().map(column_of).collect::<Result<Vec<usize>>>()?;
        let (mut statement, mut needs) = (Statement::default(), Needs::default());
        needs
            .columns
            .insert(statement.add_stored(number, names)?, BTreeSet::from_iter(columns.iter().copied()));
        let (mut all, mut row) = (Vec::new(), Vec::new());
        let with_advice = |error: Error| match error.to_string() {
            message if message.contains("--type") => {
                Error::new(error.kind(), format!("{message}, in a new build"))
            }
            _ => error,
        };
        for frame in
            source::load(&statement, &needs, tables, memory).map_err(with_advice)?.frames.into_values()
        {
            for (piece, &len) in frame.lens.iter().enumerate() {
                let read = frame.read_piece(piece, columns.iter().copied())?;
                let chunks = Vec::from_iter(
                    slots.iter().zip(&columns).map(|(&slot, own)| (&read[own], table.columns[slot].subtype)),
                );
                for at in 0..len {
                    row.clear();
                    for &(chunk, subtype) in &chunks {
                        stored(chunk.entries.cell(chunk.ids[at]), subtype).push(&mut row);
                    }
                    all.push(row[..].into());
                }
            }
        }
        Ok(all)
    }
}

/// A column of 32-bit floats rounds what it is given.
fn stored(cell: Cell<'_>, subtype: Subtype) -> Cell<'_> {
    let single = (subtype == Subtype::Single).then(|| cell.value(Type::Float).as_float()).flatten();
    single.and_then(|own| Type::Float.ordinal(&f64::from(own as f32).into())).map_or(cell, Cell::Ordinal)
}
