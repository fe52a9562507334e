//! Reading all that a query needs: each table once, then the rows of each of its atoms.

use std::sync::atomic::{AtomicU64, Ordering};

use rayon::prelude::*;

use super::{
    Chunk, CsvOptions, Tables,
    batch::Batch,
    file::SourceFile,
    filter::Test,
    tables::OpenTable,
    typing::{self, Settled, Table, TableColumn},
};
use crate::{
    Error, Observer, Result, Stage,
    files::Fingerprint,
    limits,
    query::{Atom, Definition, Query, VarSet},
    text::{find_name, quoted, suggestion},
    value::Type,
};

pub(crate) struct Loaded {
    pub atoms: Vec<AtomRows>,
    /// The rows of all tables, before any filter.
    pub input_rows: u64,
    pub fingerprints: Vec<Fingerprint>,
}

/// The rows of an atom that pass its filters.
pub(crate) struct AtomRows {
    pub rows: usize,
    /// One for each of the atom's bindings.
    pub columns: Vec<(Type, Vec<Chunk>)>,
}

pub(crate) fn load(query: &Query, tables: Tables<'_>) -> Result<Loaded> {
    let (options, observer) = (&tables.sources.csv, tables.observer);
    let wanted: Vec<Vec<usize>> = (0..tables.open.len()).map(|table| wanted_columns(query, table)).collect();
    let columns = describe_columns(query, &tables, &wanted)?;
    let sizes = tables.open.iter().flat_map(|open| &open.files).filter_map(|path| path.metadata().ok());
    let reader = Reader {
        options,
        observer,
        total: sizes.map(|metadata| metadata.len()).sum(),
        done: AtomicU64::new(0),
    };
    let read = tables
        .open
        .into_par_iter()
        .zip(&wanted)
        .zip(columns)
        .map(|((open, wanted), columns)| reader.table(open, wanted, columns));
    let (mut tables, fingerprints): (Vec<Table>, Vec<Fingerprint>) =
        read.collect::<Vec<_>>().into_iter().collect::<Result<_>>()?;
    let types = typing::settle(&mut tables, options, observer)?;

    let input_rows = tables.iter().flat_map(|table| &table.batches).map(|batch| batch.rows as u64).sum();
    let mut atoms = Vec::new();
    for (at, atom) in query.atoms.iter().enumerate() {
        observer.keep_going()?;
        let batches = &mut tables[atom.table].batches;
        let is_last_use = query.atoms[at + 1..].iter().all(|later| later.table != atom.table);
        let batches = if is_last_use { std::mem::take(batches) } else { batches.clone() };
        atoms.push(atom_rows(query, atom, batches, &wanted[atom.table], &types[atom.table])?);
    }
    Ok(Loaded { atoms, input_rows, fingerprints })
}

/// Sorted, so that a column's slot in a batch can be found by search.
fn wanted_columns(query: &Query, table: usize) -> Vec<usize> {
    let mut columns = Vec::new();
    for atom in query.atoms.iter().filter(|atom| atom.table == table) {
        columns.extend(atom.bindings.iter().map(|binding| binding.0));
        columns.extend(atom.filters.iter().flat_map(|filter| filter.predicate.columns()));
    }
    columns.sort_unstable();
    columns.dedup();
    columns
}

fn slot(wanted: &[usize], column: usize) -> usize {
    wanted.partition_point(|&other| other < column)
}

fn describe_columns(
    query: &Query,
    tables: &Tables<'_>,
    wanted: &[Vec<usize>],
) -> Result<Vec<Vec<TableColumn>>> {
    let forced = tables.forced_types()?;
    let mut groups = 0..;
    let mut described: Vec<Vec<TableColumn>> = Vec::new();
    for (table, open) in tables.open.iter().enumerate() {
        let describe = |(&column, group): (&usize, usize)| TableColumn {
            name: open.first.columns[column].clone(),
            forced: forced
                .iter()
                .rfind(|forced| (forced.0, forced.1) == (table, column))
                .map(|forced| forced.2),
            is_added_up: false,
            group,
        };
        described.push(wanted[table].iter().zip(&mut groups).map(describe).collect());
    }
    let terms = VarSet::union(query.sums().map(|sum| query.terms(sum)));
    for (variable, definition) in query.variables.iter().map(|variable| &variable.definition).enumerate() {
        let Definition::Columns(members) = definition else { continue };
        let mut merged = Vec::new();
        for member in members {
            let table = query.atoms[member.atom].table;
            let column = &mut described[table][slot(&wanted[table], member.column)];
            column.is_added_up |= terms.contains(variable);
            merged.push(column.group);
        }
        described
            .iter_mut()
            .flatten()
            .filter(|column| merged.contains(&column.group))
            .for_each(|column| column.group = merged[0]);
    }
    Ok(described)
}

struct Reader<'a> {
    options: &'a CsvOptions,
    observer: &'a dyn Observer,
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
        let first_label = open.first.label.clone();
        let later_file = |path: &std::path::PathBuf| {
            let file = SourceFile::open(path, self.options, &[], self.observer)?;
            let find = |column: &TableColumn| {
                let problem = || {
                    format!(
                        "{} has no column {}, which {first_label} has{}",
                        file.label,
                        quoted(&column.name),
                        suggestion(&column.name, &file.columns)
                    )
                };
                find_name(&column.name, &file.columns)
                    .first()
                    .copied()
                    .ok_or_else(|| Error::bad_source(problem()))
            };
            let wanted = columns.iter().map(find).collect::<Result<Vec<_>>>()?;
            self.file(file, &wanted)
        };
        let mut batches = self.file(open.first, wanted)?;
        for later in open.files.par_iter().skip(1).map(later_file).collect::<Vec<_>>() {
            batches.extend(later?);
        }
        limits::ROWS.check(batches.iter().map(|batch| batch.rows).sum())?;
        Ok((Table { name: open.name, columns, batches }, fingerprint))
    }

    fn file(&self, file: SourceFile, wanted: &[usize]) -> Result<Vec<Batch>> {
        let (mut batches, mut rows) = (Vec::new(), 0);
        file.scan(wanted, self.observer, &mut |batch, bytes| {
            rows += batch.rows;
            limits::ROWS.check(rows)?;
            batches.push(batch);
            self.observer.advance(
                Stage::Reading,
                self.done.fetch_add(bytes, Ordering::Relaxed) + bytes,
                self.total,
            )
        })?;
        Ok(batches)
    }
}

fn atom_rows(
    query: &Query,
    atom: &Atom,
    mut batches: Vec<Batch>,
    wanted: &[usize],
    types: &[Settled],
) -> Result<AtomRows> {
    let locate = |column: usize| (slot(wanted, column), types[slot(wanted, column)]);
    let tests = atom
        .filters
        .iter()
        .map(|filter| Test::new(filter, query, atom, &locate))
        .collect::<Result<Vec<_>>>()?;
    batches.par_iter_mut().filter(|_| !tests.is_empty()).try_for_each(|batch| {
        let mut kept: Vec<usize> = (0..batch.rows).collect();
        tests.iter().try_for_each(|test| test.retain(batch, &mut kept))?;
        batch.rows = kept.len();
        batch
            .columns
            .iter_mut()
            .for_each(|(_, chunk)| chunk.ids = kept.iter().map(|&row| chunk.ids[row]).collect());
        Ok::<_, Error>(())
    })?;
    let column = |&(column, _): &(usize, usize)| {
        let (slot, settled) = locate(column);
        (
            settled.value_type,
            batches.iter_mut().map(|batch| std::mem::take(&mut batch.columns[slot].1)).collect(),
        )
    };
    let columns = atom.bindings.iter().map(column).collect();
    Ok(AtomRows { rows: batches.iter().map(|batch| batch.rows).sum(), columns })
}
