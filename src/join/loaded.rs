//! From a parsed statement to the chooser's input: it is rewritten, and the columns that it needs are read.

use std::collections::BTreeMap;

use crate::{
    base::{error::Result, files::Fingerprint},
    execute::{cluster::StoredTable, local::schema_of},
    plan::{choose::Input, place::Budget},
    query::statement::{Rows, Statement, TableId},
    rewrite::{needs::Needs, rewrite},
    table::{
        frame::Frame,
        source::{self, Tables},
        spill::Memory,
    },
};

pub(super) struct Loaded {
    pub input: Input,
    pub stored: BTreeMap<TableId, StoredTable>,
    pub fingerprints: Vec<Fingerprint>,
}

/// Also returns the rows of the stored tables, and the budget that follows from them.
pub(super) fn load(
    mut statement: Statement,
    tables: Tables<'_>,
    max_rows: Option<u64>,
    memory: &Memory,
) -> Result<(Loaded, BTreeMap<TableId, Frame>, Budget)> {
    // The rewrites read some tables more often than the user wrote, which must not raise the budget.
    let uses = statement.uses();
    let mut free_rows = 0;
    let mut stored = BTreeMap::new();
    for (table, about) in statement.tables.iter().enumerate() {
        match &about.rows {
            &Rows::Stored(number) => {
                let name = tables.open[number].name.clone();
                stored.insert(table, StoredTable { name, uses: uses[table] as u64 });
            }
            Rows::Unit => free_rows += uses[table] as u64,
            Rows::Values(rows) => free_rows += (uses[table] * rows.len()) as u64,
            Rows::Series(rows) => free_rows += (uses[table] * rows) as u64,
            _ => {}
        }
    }
    rewrite(&mut statement)?;
    let needs = Needs::of(&mut statement);
    let source::Loaded { frames, fingerprints } = source::load(&statement, &needs, tables, memory)?;
    let input_rows = frames.values().map(|frame| frame.rows() as u64).sum();
    free_rows += frames.iter().map(|(&table, frame)| (uses[table] * frame.rows()) as u64).sum::<u64>();
    let schemas = frames.iter().map(|(&table, frame)| (table, schema_of(frame))).collect();
    let loaded = Loaded { input: Input { statement, wanted: needs.columns, schemas }, stored, fingerprints };
    Ok((loaded, frames, Budget::new(input_rows, free_rows, max_rows)))
}
