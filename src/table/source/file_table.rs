//! A table in files: one, those of a folder or a glob, or standard input.

use std::{
    ops::Range,
    path::{Path, PathBuf},
};

use rayon::prelude::*;

use super::{
    CsvOptions,
    batch::Batch,
    file::SourceFile,
    partitions::{Partition, partitions},
    table::{Scan, Table},
};
use crate::{
    base::{
        error::{Error, Result},
        files::{self, Detail, Fingerprint},
        text::{find_name, quoted, same_ignoring_case, suggestion},
        work::{limits, observer::Observer, threads},
    },
    table::{chunk::Chunk, spill::Held},
    value::Type,
};

pub(super) struct FileTable {
    /// As the user gave it, unless that is standard input.
    path: Option<PathBuf>,
    files: Vec<PathBuf>,
    /// Those of the first file, those that later files add, and then the partitions.
    columns: Vec<String>,
    options: CsvOptions,
    partitions: Vec<Partition>,
    /// It stays open, for a pipe cannot be opened twice.
    first: SourceFile,
}

impl FileTable {
    /// Reads the header of every file, on so many threads. `-` is standard input.
    pub(super) fn open(
        path: &Path,
        options: CsvOptions,
        threads: usize,
        observer: &dyn Observer,
    ) -> Result<Self> {
        let is_stdin = path == Path::new("-");
        let files = if is_stdin { vec![path.to_owned()] } else { files::expand(path, observer)? };
        let first = SourceFile::open(&files[0], &options, &[], observer)?;
        // Their warnings come when they are read.
        let header = |path: &PathBuf| Ok(SourceFile::open(path, &options, &[], &())?.columns);
        let later: Vec<Result<Vec<String>>> = match &files[1..] {
            [] => Vec::new(),
            later => threads::pool(threads)?.install(|| later.par_iter().map(header).collect()),
        };
        let partitions = if is_stdin { Vec::new() } else { partitions(path, &files) };
        let mut columns = first.columns.clone();
        let added = later.into_iter().collect::<Result<Vec<_>>>()?.into_iter().flatten();
        for column in added.chain(partitions.iter().map(|partition| partition.name.clone())) {
            if find_name(&column, &columns).is_empty() {
                columns.push(column);
            }
        }
        if columns.is_empty() && first.is_empty() {
            return Err(Error::bad_source(format!("{} is empty: it names no column", first.label)));
        }
        limits::TABLE_COLUMNS.check(columns.len())?;
        Ok(Self { path: (!is_stdin).then(|| path.to_owned()), files, columns, options, partitions, first })
    }
}

impl Table for FileTable {
    fn columns(&self) -> &[String] {
        &self.columns
    }

    fn struct_fields(&self) -> Range<usize> {
        self.first.struct_fields.clone()
    }

    fn lasting_path(&self) -> Option<&Path> {
        self.path.as_deref()
    }

    fn version(&self, name: &str, detail: Detail) -> Fingerprint {
        match &self.path {
            Some(path) => Fingerprint::take(name, path, &self.files, detail),
            None => Fingerprint::of_stream(name),
        }
    }

    fn bytes(&self) -> u64 {
        self.files.iter().filter_map(|path| path.metadata().ok()).map(|metadata| metadata.len()).sum()
    }

    fn scan(self: Box<Self>, scan: &Scan<'_>) -> Result<Vec<Batch<Held>>> {
        let Self { files, options, partitions, first, .. } = *self;
        let first_label = first.label.clone();
        let in_first: Vec<Option<usize>> =
            scan.wanted.iter().map(|&column| (column < first.columns.len()).then_some(column)).collect();
        let meanings = scan.meanings(&first);
        let read = |at: usize, file: SourceFile, places: &[Option<usize>]| {
            let mut batches = scan.read(file, places, &meanings)?;
            add_absent_columns(&mut batches, places, &partitions, at, scan)?;
            Ok(batches)
        };
        let read_later = |(at, path): (usize, &PathBuf)| {
            let file = SourceFile::open(path, &options, &[], scan.observer)?;
            let places =
                scan.columns.iter().map(|column| find_name(&column.name, &file.columns).first().copied());
            let places: Vec<Option<usize>> = places.collect();
            let lacking = (0..places.len()).find(|&slot| places[slot].is_none() && in_first[slot].is_some());
            if let Some(slot) = lacking
                && !file.may_lack_columns()
            {
                let name = &scan.columns[slot].name;
                let near = suggestion(name, &file.columns);
                return Err(Error::bad_source(format!(
                    "{} has no column {}, which {first_label} has{near}",
                    file.label,
                    quoted(name)
                )));
            }
            read(at, file, &places)
        };
        let mut batches = read(0, first, &in_first)?;
        for later in files.par_iter().enumerate().skip(1).map(read_later).collect::<Vec<_>>() {
            batches.extend(later?);
        }
        Ok(batches)
    }
}

/// A wanted column that has no place in a file has the value that the file's path gives it, or else NULL.
fn add_absent_columns(
    batches: &mut [Batch<Held>],
    places: &[Option<usize>],
    partitions: &[Partition],
    file: usize,
    scan: &Scan<'_>,
) -> Result<()> {
    for (slot, column) in scan.columns.iter().enumerate().filter(|&(slot, _)| places[slot].is_none()) {
        let partition = partitions.iter().find(|partition| same_ignoring_case(&partition.name, &column.name));
        for batch in &mut *batches {
            let (value_type, chunk) = match partition {
                Some(partition) => partition.column(file, batch.rows, batch.origin.csv.is_some()),
                None => (Type::Text, Chunk::nulls(batch.rows)),
            };
            batch.insert_column(slot, (value_type, scan.memory.hold(chunk)?));
        }
    }
    Ok(())
}
