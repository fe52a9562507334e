//! Reading the columns that a statement needs of its stored tables, each table once.

use std::{
    collections::BTreeMap,
    sync::atomic::{AtomicU64, Ordering},
};

use rayon::prelude::*;

use super::{
    Tables,
    batch::Batch,
    file::SourceFile,
    meanings::Meaning,
    tables::{Location, OpenTable},
    typing,
    typing::{Table, TableColumn},
};
use crate::{
    base::{
        error::{Error, Result},
        files::Fingerprint,
        text::{find_name, printable, quoted, same_ignoring_case, suggestion},
        work::observer::{Observer, Stage},
    },
    query::statement::{Rows, Statement, TableId},
    rewrite::needs::Needs,
    table::{
        chunk::{Chunk, Entries},
        frame::{Frame, FrameColumn},
        spill::{Held, Memory},
    },
    value::{Type, expr::typing::ColumnType},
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
    let observer = tables.observer;
    // The statement lists the stored tables in the order in which they were opened.
    let stored: Vec<TableId> = (0..statement.tables.len())
        .filter(|&table| matches!(statement.tables[table].rows, Rows::Stored(_)))
        .collect();
    let needed = |table: TableId| needs.columns.get(&table).into_iter().flatten().copied();
    let in_files =
        |&table: &TableId| needed(table).filter(|&column| !statement.is_rowid(table, column)).collect();
    let wanted: Vec<Vec<usize>> = stored.iter().map(in_files).collect();
    let columns = describe_columns(needs, &tables, &wanted)?;
    let sizes = tables.open.iter().flat_map(|open| &open.files).filter_map(|path| path.metadata().ok());
    let reader = Reader {
        observer,
        memory,
        total: sizes.map(|metadata| metadata.len()).sum(),
        done: AtomicU64::new(0),
    };
    // Two streams from one database connection cannot be open at once.
    let has_streams = tables.open.iter().any(|open| matches!(open.location, Location::Stream(..)));
    let read = tables
        .open
        .into_par_iter()
        .with_min_len(if has_streams { usize::MAX } else { 1 })
        .zip(&wanted)
        .zip(columns)
        .map(|((open, wanted), columns)| reader.table(open, wanted, columns));
    let (mut tables, fingerprints): (Vec<Table>, Vec<Fingerprint>) =
        read.collect::<Vec<_>>().into_iter().collect::<Result<_>>()?;
    let types = typing::settle(&mut tables, observer, memory)?;

    let mut frames = BTreeMap::new();
    for ((table, types), id) in tables.into_iter().zip(types).zip(stored) {
        let mut frame = frame_of(table.batches, types).renumbered(needed(id));
        if let Some(rowid) = needed(id).find(|&column| statement.is_rowid(id, column)) {
            frame.columns.insert(rowid, row_numbers(&frame.lens, memory)?);
        }
        frames.insert(id, frame);
    }
    Ok(Loaded { frames, fingerprints })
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

fn row_numbers(lens: &[usize], memory: &Memory) -> Result<FrameColumn> {
    let mut first = 0;
    let chunk = |&len: &usize| {
        let entries = Entries::Range { min: first, len: len as u32 };
        first += len as i128;
        memory.hold(Chunk { entries, ids: (0..len as u32).collect() })
    };
    Ok(FrameColumn::of_held(Type::Integer, lens.iter().map(chunk).collect::<Result<_>>()?))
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
            name: open.columns[column].clone(),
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

struct Reader<'a> {
    observer: &'a dyn Observer,
    memory: &'a Memory,
    total: u64,
    done: AtomicU64,
}

impl Reader<'_> {
    fn table(
        &self,
        open: OpenTable,
        wanted: &[usize],
        columns: Vec<TableColumn>,
    ) -> Result<(Table, Fingerprint)> {
        // Taken first, so that a change during the read counts as a change since the build.
        let fingerprint = match open.location.lasting_path() {
            Some(path) => Fingerprint::take(&open.name, path, &open.files),
            None => Fingerprint::of_stream(&open.name),
        };
        let OpenTable { name, files, options, partitions, first, .. } = open;
        let first_label = first.label.clone();
        let required = first.columns.len();
        let own_places: Vec<Option<usize>> =
            wanted.iter().map(|&column| (column < required).then_some(column)).collect();
        let meanings = self.meanings(&name, &first, &columns, &own_places);
        let completed = |at: usize, mut file: SourceFile, places: &[Option<usize>]| {
            file.meanings = places
                .iter()
                .zip(&meanings)
                .filter_map(|(place, meaning)| place.zip(meaning.clone()))
                .collect();
            let mut batches = self.file(file, &places.iter().flatten().copied().collect::<Vec<_>>())?;
            for (slot, column) in columns.iter().enumerate().filter(|&(slot, _)| places[slot].is_none()) {
                let partition =
                    partitions.iter().find(|partition| same_ignoring_case(&partition.name, &column.name));
                for batch in &mut batches {
                    let filled = partition
                        .map(|partition| partition.column(at, batch.rows, batch.origin.csv.is_some()));
                    let (value_type, chunk) =
                        filled.unwrap_or_else(|| (Type::Text, Chunk::nulls(batch.rows)));
                    batch.insert_column(slot, (value_type, self.memory.hold(chunk)?));
                }
            }
            Ok(batches)
        };
        let later_file = |(at, path): (usize, &std::path::PathBuf)| {
            let file = SourceFile::open(path, &options, &[], self.observer)?;
            let places: Vec<Option<usize>> = columns
                .iter()
                .map(|column| find_name(&column.name, &file.columns).first().copied())
                .collect();
            if !file.may_lack_columns()
                && let Some(slot) =
                    (0..places.len()).find(|&slot| places[slot].is_none() && own_places[slot].is_some())
            {
                let name = &columns[slot].name;
                let near = suggestion(name, &file.columns);
                return Err(Error::bad_source(format!(
                    "{} has no column {}, which {first_label} has{near}",
                    file.label,
                    quoted(name)
                )));
            }
            completed(at, file, &places)
        };
        let mut batches: Vec<Batch<Held>> = completed(0, first, &own_places)?;
        for later in files.par_iter().enumerate().skip(1).map(later_file).collect::<Vec<_>>() {
            batches.extend(later?);
        }
        Ok((Table { name, columns, batches, options }, fingerprint))
    }

    /// By column, its meaning if `--type` asks for that. Where no type is given, it warns of one.
    fn meanings(
        &self,
        table: &str,
        file: &SourceFile,
        columns: &[TableColumn],
        places: &[Option<usize>],
    ) -> Vec<Option<Meaning>> {
        let meaning = |(column, place): (&TableColumn, &Option<usize>)| {
            let meaning = file.meaning((*place)?)?;
            if column.forced.is_none() {
                let warning = meaning.warning(&printable(&format!("{table}.{}", column.name)));
                self.observer.warn(&format!("{}, column {}: {warning}", file.label, quoted(&column.name)));
            }
            meaning.is_asked_for_by(column.forced?).then_some(meaning)
        };
        columns.iter().zip(places).map(meaning).collect()
    }

    fn file(&self, mut file: SourceFile, wanted: &[usize]) -> Result<Vec<Batch<Held>>> {
        file.read_ahead = self.memory.room() / 16;
        let mut all: Vec<Batch<Held>> = Vec::new();
        for (scan, columns) in file.into_scans(wanted) {
            let mut at = 0;
            scan.scan(columns, self.observer, &mut |batch, bytes| {
                let batch = batch.held(self.memory)?;
                match all.get_mut(at) {
                    Some(earlier_columns) => earlier_columns.add_columns(batch)?,
                    None => all.push(batch),
                }
                at += 1;
                let done = self.done.fetch_add(bytes, Ordering::Relaxed) + bytes;
                self.observer.advance(Stage::Reading, done, self.total)
            })?;
        }
        Ok(all)
    }
}
