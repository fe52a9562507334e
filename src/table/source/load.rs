//! Reading the columns that a statement needs of its stored tables, each table once.

use std::{collections::BTreeMap, sync::atomic::AtomicU64};

use rayon::prelude::*;

use super::{
    Tables,
    batch::Batch,
    table::{Progress, Scan},
    tables::OpenTable,
    typing::{self, ScannedTable, TableColumn},
};
use crate::{
    base::{
        error::{Error, Result},
        files::Fingerprint,
    },
    query::statement::{Rows, Statement, TableId},
    rewrite::{needs::Needs, scan_filter::scan_filter},
    table::{
        frame::{Frame, FrameColumn},
        spill::{Held, Memory},
    },
    value::expr::subtype::ColumnType,
};

pub(crate) struct Loaded {
    pub frames: BTreeMap<TableId, Frame>,
    pub fingerprints: Vec<Fingerprint>,
}

pub(crate) fn load(
    statement: &Statement,
    needs: &Needs,
    tables: Tables<'_>,
    memory: &Memory,
) -> Result<Loaded> {
    tables.check_options_name_tables()?;
    let (observer, detail, needs_all_rows) = (tables.observer, tables.version_detail, tables.needs_all_rows);
    // The statement lists the stored tables in the order in which they were opened.
    let stored: Vec<TableId> = (0..statement.tables.len())
        .filter(|&table| matches!(statement.tables[table].rows, Rows::Stored(_)))
        .collect();
    let needed = |table: TableId| needs.columns.get(&table).into_iter().flatten().copied();
    let own_rowids: Vec<bool> = tables.open.iter().map(|open| open.table.has_own_rowid()).collect();
    let in_files = |(&table, &has_rowid): (&TableId, &bool)| {
        needed(table).filter(|&column| has_rowid || !statement.is_rowid(table, column)).collect()
    };
    let wanted: Vec<Vec<usize>> = stored.iter().zip(&own_rowids).map(in_files).collect();
    let columns = describe_columns(needs, &tables, &wanted)?;
    check_declared_types(&tables, &wanted)?;
    let total = tables.open.iter().map(|open| open.table.bytes()).sum();
    let progress = &Progress { total, done: AtomicU64::new(0) };
    let scanned = |(number, (open, columns)): (usize, (OpenTable, Vec<TableColumn>))| {
        let (OpenTable { name, options, table, is_of_a_database, .. }, wanted) = (open, &wanted[number]);
        let filter = if is_of_a_database && !needs_all_rows {
            scan_filter(statement, needs, stored[number])
        } else {
            None
        };
        // The version is taken first, so that a change during the scan counts as a change since the build.
        let version = table.version(&name, detail);
        let batches = table.scan(&Scan {
            table_name: &name,
            wanted,
            columns: &columns,
            filter: filter.as_ref(),
            dialect: statement.dialect,
            observer,
            memory,
            progress,
        })?;
        Ok((ScannedTable { name, columns, batches, options }, version))
    };
    let tables_a_thread =
        if tables.open.iter().any(|open| open.table.scans_alone()) { usize::MAX } else { 1 };
    let read =
        tables.open.into_par_iter().with_min_len(tables_a_thread).zip(columns).enumerate().map(scanned);
    let (mut tables, fingerprints): (Vec<ScannedTable>, Vec<Fingerprint>) =
        read.collect::<Vec<_>>().into_iter().collect::<Result<_>>()?;
    let types = typing::settle(&mut tables, observer, memory)?;

    let mut frames = BTreeMap::new();
    for (((table, types), id), has_rowid) in tables.into_iter().zip(types).zip(stored).zip(own_rowids) {
        let mut frame = frame_of(table.batches, types).renumbered(needed(id));
        if let Some(rowid) = needed(id).find(|&column| !has_rowid && statement.is_rowid(id, column)) {
            frame.columns.insert(rowid, frame.row_numbers(memory)?);
        }
        frames.insert(id, frame);
    }
    Ok(Loaded { frames, fingerprints })
}

/// Those who read an index rely on its types, so a refresh does not change them.
fn check_declared_types(tables: &Tables<'_>, wanted: &[Vec<usize>]) -> Result<()> {
    for (open, wanted) in tables.open.iter().zip(wanted) {
        for &column in wanted {
            let Some(now) = open.table.declared_type(column) else { continue };
            let name = format!("{}.{}", open.name, open.table.columns()[column]);
            if let Some(then) =
                tables.sources.earlier_types.get(&name).filter(|then| **then != now.to_string())
            {
                return Err(Error::bad_source(format!(
                    "the schema has changed: {name} was {then}, and is now {now}; `build --replace` takes it as it is"
                )));
            }
        }
    }
    Ok(())
}

fn frame_of(batches: Vec<Batch<Held>>, types: Vec<ColumnType>) -> Frame {
    let lens = batches.iter().map(|batch| batch.rows).collect();
    let mut columns: Vec<FrameColumn> =
        types.into_iter().map(|about| FrameColumn { about, chunks: Vec::new() }).collect();
    for batch in batches {
        columns.iter_mut().zip(batch.columns).for_each(|(column, (_, chunk))| column.chunks.push(chunk));
    }
    Frame { lens, columns: columns.into_iter().enumerate().collect() }
}

/// `wanted` is sorted, so that a column's slot in a batch can be found by search.
fn describe_columns(
    needs: &Needs,
    tables: &Tables<'_>,
    wanted: &[Vec<usize>],
) -> Result<Vec<Vec<TableColumn>>> {
    let forced = tables.forced_types()?;
    let mut groups = 0..;
    let mut described: Vec<Vec<TableColumn>> = Vec::new();
    for (table, open) in tables.open.iter().enumerate() {
        let describe = |(&column, group): (&usize, usize)| TableColumn {
            name: open.table.columns().get(column).map_or("rowid", String::as_str).to_owned(),
            forced: forced.get(&(table, column)).copied(),
            is_added_up: needs.added_up.contains(&(table, column)),
            is_tested: needs.tested.contains(&(table, column)),
            group,
            has_values_elsewhere: tables.rows_are_elsewhere,
        };
        described.push(wanted[table].iter().zip(&mut groups).map(describe).collect());
    }
    for joined in &needs.joined {
        let group = |&(table, column): &(usize, usize)| {
            Some(described[table][wanted[table].binary_search(&column).ok()?].group)
        };
        let merged: Vec<usize> = joined.iter().filter_map(group).collect();
        described
            .iter_mut()
            .flatten()
            .filter(|column| merged.contains(&column.group))
            .for_each(|column| column.group = merged[0]);
    }
    Ok(described)
}
