//! From a parsed statement to the chooser's input: it is rewritten, and the columns that it needs are read.

use std::collections::BTreeMap;

use super::collations::needless_keys;
use crate::{
    base::{error::Result, files::Fingerprint},
    execute::{cluster::StoredTable, local::schema_of},
    live::Schema,
    plan::{choose::Input, explain::Access, place::Budget},
    positional::{Limits, Slicer},
    query::statement::{Rows, Statement, Table, TableId},
    rewrite::{collation_keys::drop_keys, needs::Needs, rewrite},
    table::{
        frame::Frame,
        source::{self, Tables},
        spill::Memory,
    },
};

/// Where the rows of a statement's stored tables come from.
#[allow(clippy::large_enum_variant)]
pub(super) enum Supply<'a> {
    Sources(Tables<'a>),
    Kept(Kept),
}

/// The rows of a live index, with all that is recorded of them.
#[derive(Clone)]
pub(super) struct Kept {
    pub schema: Schema,
    pub frames: Vec<Frame>,
    pub fingerprints: Vec<Fingerprint>,
}

pub(super) struct Loaded {
    pub input: Input,
    pub stored: BTreeMap<TableId, StoredTable>,
    pub fingerprints: Vec<Fingerprint>,
}

/// Also returns the rows of the stored tables, and the budget that follows from them.
///
/// `accesses` is told how indexes are read, even if that is then refused.
pub(super) fn load(
    mut statement: Statement,
    supply: Supply<'_>,
    (max_rows, limits): (Option<u64>, Limits),
    memory: &Memory,
    accesses: &mut Vec<Access>,
) -> Result<(Loaded, BTreeMap<TableId, Frame>, Budget)> {
    // The rewrites read some tables more often than the user wrote, which must not raise the budget.
    let written_uses = statement.uses();
    let uses = |table: TableId| written_uses.get(table).map_or(1, |&uses| uses as u64);
    let rows_in_query = |(table, about): (TableId, &Table)| match &about.rows {
        Rows::Unit => uses(table),
        Rows::Values(rows) => uses(table) * rows.len() as u64,
        &Rows::Series(rows) => uses(table) * rows as u64,
        _ => 0,
    };
    let mut free_rows: u64 = statement.tables.iter().enumerate().map(rows_in_query).sum();
    rewrite(&mut statement)?;
    let mut needs = Needs::of(&mut statement);
    let mut spent = 0;
    let (names, source::Loaded { frames, fingerprints }) = match supply {
        Supply::Kept(kept) => (
            Vec::from_iter(kept.schema.tables.iter().map(|own| own.name.clone())),
            kept.for_needs(&statement, &needs, memory)?,
        ),
        Supply::Sources(mut tables) => {
            let named_tables = tables.open.len();
            if !statement.indexes.is_empty() {
                let mut slicer = Slicer::new(&mut statement, &mut tables, limits.clone());
                let outcome = slicer.slice_all();
                (*accesses, spent) = (slicer.accesses, slicer.limits.spent);
                free_rows += slicer.group_rows;
                needs = outcome.map(|()| Needs::of(&mut statement))?;
            }
            let names = tables.open.iter().map(|own| own.name.clone()).collect();
            let mut loaded = source::load(&statement, &needs, tables, memory)?;
            loaded.fingerprints.truncate(named_tables);
            (names, loaded)
        }
    };
    let mut stored = BTreeMap::new();
    for (table, about) in statement.tables.iter().enumerate() {
        if let Rows::Stored(number) = about.rows {
            stored.insert(table, StoredTable { name: names[number].clone(), uses: uses(table) });
        }
    }
    let is_numbered =
        |table: TableId, number| matches!(statement.tables[table].rows, Rows::Stored(own) if own == number);
    let needless = needless_keys(&statement, |number| {
        frames.iter().find_map(|(&table, frame)| is_numbered(table, number).then_some(frame))
    })?;
    drop_keys(&mut statement, &needless);
    let input_rows = frames.values().map(|frame| frame.rows() as u64).sum();
    free_rows += frames.iter().map(|(&table, frame)| uses(table) * frame.rows() as u64).sum::<u64>();
    let schemas = frames.iter().map(|(&table, frame)| (table, schema_of(frame))).collect();
    let loaded = Loaded { input: Input { statement, wanted: needs.columns, schemas }, stored, fingerprints };
    let budget = Budget::new(input_rows, free_rows, max_rows);
    Ok((loaded, frames, Budget { max_rows: budget.max_rows.max(limits.max_rows), spent, ..budget }))
}

impl Kept {
    /// The columns that are needed. One that is not kept is the number of the row.
    fn for_needs(self, statement: &Statement, needs: &Needs, memory: &Memory) -> Result<source::Loaded> {
        let stored =
            (0..statement.tables.len()).filter(|&own| matches!(statement.tables[own].rows, Rows::Stored(_)));
        let mut frames = BTreeMap::new();
        for (table, mut frame) in stored.zip(self.frames) {
            let needed = needs.columns.get(&table).cloned().unwrap_or_default();
            frame.columns.retain(|column, _| needed.contains(column));
            if let Some(&rowid) = needed.iter().find(|own| !frame.columns.contains_key(own)) {
                frame.columns.insert(rowid, frame.row_numbers(memory)?);
            }
            frames.insert(table, frame);
        }
        Ok(source::Loaded { frames, fingerprints: self.fingerprints })
    }
}
