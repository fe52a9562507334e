//! Opening one source, whatever its format. Its first bytes say which that is, not its name.

use std::{
    collections::BTreeMap,
    fs::File,
    io::{self, Cursor, Read},
    ops::Range,
    path::Path,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
};

use arrow_array::RecordBatch;
use arrow_ipc::reader::FileReader;
use arrow_schema::{ArrowError, SchemaRef};
use rayon::prelude::*;

use super::{
    CsvOptions, arrow,
    batch::{Batch, Origin},
    cells::CellTable,
    csv::CsvFile,
    ipc::Streams,
    json,
    meanings::Meaning,
    parquet::{Content, ParquetFile},
    stream::{Batches, Bytes, Counted, Opener, decoding, no_rows, peek},
    structs::{ColumnPath, extracted, paths},
    unpack::{SIGNATURE_BYTES, Unpacked, foreign_format, unpack},
    workbook,
};
use crate::{
    base::{
        error::{Error, Result},
        files::unreadable,
        text::{counted, quoted},
        work::{limits, observer::Observer},
    },
    table::spill::{Held, Memory},
};

const READ_AHEAD: u64 = 256 << 20;

/// A source whose header has been read, and whose rows can be read once.
pub(super) struct SourceFile {
    pub label: String,
    pub columns: Vec<String>,
    /// Those of them that are fields of others.
    pub struct_fields: Range<usize>,
    /// The columns that are to be read by their meanings.
    pub meanings: BTreeMap<usize, Meaning>,
    /// About how many bytes may be decoded before they are handed on.
    pub read_ahead: u64,
    format: Format,
    pub size: u64,
    consumed: Arc<AtomicU64>,
}

enum Format {
    Csv(Box<CsvFile>),
    Parquet(ParquetFile),
    Arrow(SchemaRef, Batches),
    Json(CellTable),
    Workbook(CellTable),
}

impl SourceFile {
    /// `-` is standard input. A CSV file's first row is its header if it holds all of `expected`.
    pub(super) fn open(
        path: &Path,
        options: &CsvOptions,
        expected: &[&str],
        observer: &dyn Observer,
    ) -> Result<Self> {
        let is_stdin = path == Path::new("-");
        let label = if is_stdin { "standard input".to_owned() } else { path.display().to_string() };
        let failed = |cause: io::Error| unreadable(Path::new(&label), cause);
        let size = std::fs::metadata(path)
            .ok()
            .filter(|metadata| metadata.is_file() && !is_stdin)
            .map(|metadata| metadata.len());
        let bytes: Bytes =
            if is_stdin { Box::new(io::stdin()) } else { Box::new(File::open(path).map_err(failed)?) };
        let consumed = Arc::new(AtomicU64::new(0));
        let counted = Box::new(Counted { bytes, consumed: consumed.clone() });
        let (bytes, is_seekable) = match unpack(counted).map_err(failed)? {
            Unpacked::Same(bytes) => (bytes, size.is_some()),
            Unpacked::Stream(bytes) => (bytes, false),
            Unpacked::Workbook(content) => {
                let sheet = workbook::read(&label, content, options, observer)?;
                return Self::new(label, Format::Workbook(sheet), size.unwrap_or(0), consumed)?
                    .named(options);
            }
        };
        let (start, mut bytes) = peek(bytes, SIGNATURE_BYTES).map_err(failed)?;
        if let Some(format) = foreign_format(&start) {
            return Err(Error::bad_source(format!(
                "{label} is {format}; rows are read from CSV, Parquet, Arrow, JSON or xlsx, or from a table in Python"
            )));
        }
        let mut whole = || {
            let mut content = Vec::new();
            bytes.read_to_end(&mut content).map(|_| content).map_err(failed)
        };
        // A header may well start with these letters, but not with the byte that follows them here.
        let format = match start[..] {
            [b'P', b'A', b'R', b'1', ..0x20, ..] if !b"\t\r\n".contains(&start[4]) => {
                let content = if is_seekable {
                    Content::File(path.to_owned())
                } else {
                    Content::Memory(whole()?.into())
                };
                Format::Parquet(ParquetFile::open(label.clone(), content)?)
            }
            [b'A', b'R', b'R', b'O', b'W', b'1', 0, ..] if is_seekable => {
                let reader =
                    decoding(&label, "Arrow", || FileReader::try_new_buffered(File::open(path)?, None))?;
                Format::Arrow(reader.schema(), Box::new(reader))
            }
            [b'A', b'R', b'R', b'O', b'W', b'1', 0, ..] => {
                let content = Cursor::new(whole()?);
                let reader = decoding(&label, "Arrow", || FileReader::try_new(content, None))?;
                Format::Arrow(reader.schema(), Box::new(reader))
            }
            [0xff, 0xff, 0xff, 0xff, ..] => {
                let streams = decoding(&label, "Arrow", || Streams::open(bytes))?;
                Format::Arrow(streams.schema.clone(), Box::new(streams))
            }
            _ if json::is_json(&label, &start) => {
                Format::Json(json::read(&label, &whole()?, options, observer)?)
            }
            _ => {
                let mut csv = CsvFile::open(label.clone(), bytes, options, expected, observer)?;
                csv.keeps_empty_rows |= !expected.is_empty();
                Format::Csv(Box::new(csv))
            }
        };
        Self::new(label, format, size.unwrap_or(0), consumed)?.named(options)
    }

    /// The same file, with the names that the options give its columns.
    fn named(mut self, options: &CsvOptions) -> Result<Self> {
        let Some(names) = &options.columns else { return Ok(self) };
        if names.len() != self.columns.len() {
            let has = counted(self.columns.len() as u128, "column");
            return Err(Error::bad_source(format!(
                "{} has {has}, but --columns names {}",
                self.label,
                names.len()
            )));
        }
        if let Some((_, name)) =
            names.iter().enumerate().find(|(at, name)| name.is_empty() || names[..*at].contains(name))
        {
            return Err(Error::usage(format!(
                "--columns needs a different name for each column, but has {}",
                quoted(name)
            )));
        }
        self.columns.clone_from(names);
        Ok(self)
    }

    /// Whether a column that it does not name is NULL, rather than a sign of some other table's file.
    pub(super) fn may_lack_columns(&self) -> bool {
        matches!(self.format, Format::Json(_))
    }

    /// Whether it is JSON or a workbook with nothing at all in it.
    pub(super) fn is_empty(&self) -> bool {
        matches!(&self.format, Format::Json(cells) | Format::Workbook(cells) if cells.rows() + cells.names.len() == 0)
    }

    /// What a column means to the program that wrote it.
    pub(super) fn meaning(&self, column: usize) -> Option<Meaning> {
        let schema = match &self.format {
            Format::Csv(_) | Format::Json(_) | Format::Workbook(_) => return None,
            Format::Parquet(parquet) => &parquet.written_schema,
            Format::Arrow(schema, _) => schema,
        };
        Meaning::of(schema.fields().get(column)?)
    }

    pub(super) fn in_memory(label: String, schema: SchemaRef, batches: Vec<RecordBatch>) -> Result<Self> {
        if batches.iter().any(|batch| batch.schema_ref().fields() != schema.fields()) {
            return Err(Error::bad_source(format!("{label} has a batch that does not match its schema")));
        }
        Self::new(label, Format::Arrow(schema, Box::new(batches.into_iter().map(Ok))), 0, Arc::default())
    }

    pub(super) fn streamed(label: String, schema: SchemaRef, opener: Opener) -> Result<Self> {
        let declared = schema.clone();
        let opened = std::iter::once_with(move || {
            opener.0()
                .unwrap_or_else(|error| Box::new([Err(ArrowError::ExternalError(error.into()))].into_iter()))
        });
        let checked = opened.flatten().map(move |batch| match batch {
            Ok(batch) if batch.schema_ref().fields() != declared.fields() => {
                Err(ArrowError::SchemaError("a batch does not match the table's schema".to_owned()))
            }
            batch => batch,
        });
        Self::new(label, Format::Arrow(schema, Box::new(checked)), 0, Arc::default())
    }

    fn new(label: String, format: Format, size: u64, consumed: Arc<AtomicU64>) -> Result<Self> {
        let names = |schema: &SchemaRef| {
            (paths(schema).into_iter().map(|path| path.name).collect(), schema.fields().len())
        };
        let (columns, roots): (Vec<String>, usize) = match &format {
            Format::Csv(csv) => (csv.columns().to_vec(), csv.columns().len()),
            Format::Json(cells) | Format::Workbook(cells) => (cells.names.clone(), cells.names.len()),
            Format::Parquet(parquet) => names(parquet.schema()),
            Format::Arrow(schema, _) => names(schema),
        };
        limits::TABLE_COLUMNS.check(columns.len())?;
        Ok(Self {
            label,
            struct_fields: roots..columns.len(),
            columns,
            meanings: BTreeMap::new(),
            read_ahead: READ_AHEAD,
            format,
            size,
            consumed,
        })
    }

    /// The wanted columns of a Parquet file as batches that are not yet decoded, unless they are too large for that.
    pub(super) fn deferred(
        &self,
        wanted: &[usize],
        memory: &Memory,
        observer: &dyn Observer,
    ) -> Result<Option<Vec<Batch<Held>>>> {
        let Format::Parquet(parquet) = &self.format else { return Ok(None) };
        let paths = wanted_paths(parquet.schema(), &self.meanings, wanted);
        // Slices are not read ahead, so they may take more than the batches of a scan, which wait for their turn.
        parquet.slices(&paths, 4 * self.read_ahead / rayon::current_num_threads() as u64, memory, observer)
    }

    /// Itself, or where the wanted columns are too wide to decode at once, a copy for each run of them.
    pub(super) fn into_scans(mut self, wanted: &[usize]) -> Vec<(Self, &[usize])> {
        let Format::Parquet(parquet) = &mut self.format else { return vec![(self, wanted)] };
        let runs =
            parquet.plan_scans(&wanted_paths(parquet.schema(), &self.meanings, wanted), self.read_ahead);
        let copy = |run: &Range<usize>| {
            let copy = Self {
                label: self.label.clone(),
                columns: self.columns.clone(),
                struct_fields: self.struct_fields.clone(),
                meanings: self.meanings.clone(),
                read_ahead: self.read_ahead,
                format: Format::Parquet(parquet.clone()),
                size: self.size / runs.len() as u64,
                consumed: self.consumed.clone(),
            };
            (copy, &wanted[run.clone()])
        };
        runs.iter().map(copy).collect()
    }

    /// Gives `sink` each batch of the wanted columns in order, with the bytes of the file that it accounts for.
    pub(super) fn scan(
        self,
        wanted: &[usize],
        observer: &dyn Observer,
        sink: &mut dyn FnMut(Batch, u64) -> Result<()>,
    ) -> Result<()> {
        let mut streamed = |batch| sink(batch, self.consumed.swap(0, Ordering::Relaxed));
        let wanted_paths = |schema: &SchemaRef| wanted_paths(schema, &self.meanings, wanted);
        match self.format {
            Format::Csv(csv) => csv.scan(wanted, observer, &mut streamed),
            Format::Json(cells) | Format::Workbook(cells) => cells.scan(wanted, observer, &mut streamed),
            Format::Parquet(parquet) => {
                let paths = wanted_paths(parquet.schema());
                parquet.scan(&paths, self.read_ahead, observer, &mut |batch, share| {
                    sink(batch, (share * self.size as f64) as u64)
                })
            }
            Format::Arrow(schema, mut batches) => {
                let origin = Arc::new(Origin { label: self.label, csv: None });
                let paths = wanted_paths(&schema);
                let wanted = &Vec::from_iter(0..paths.len());
                let extracted = |rows: RecordBatch| extracted(&rows, &paths, |root| root);
                let empty = extracted(no_rows(&origin.label, "Arrow", schema)?)?;
                streamed(arrow::batch(&origin, &empty, wanted, 0)?)?;
                let mut first_row = 0;
                while let Some(rows) = decoding(&origin.label, "Arrow", || batches.next().transpose())? {
                    let rows = extracted(rows)?;
                    let batch_rows =
                        arrow::batch_rows(rows.num_rows() as u64, slice_bytes(&rows), self.read_ahead / 4);
                    let slice = |&start: &usize| {
                        observer.keep_going()?;
                        let slice = rows.slice(start, batch_rows.min(rows.num_rows() - start));
                        arrow::batch(&origin, &slice, wanted, first_row + start as u64)
                    };
                    for starts in Vec::from_iter((0..rows.num_rows()).step_by(batch_rows))
                        .chunks(2 * rayon::current_num_threads())
                    {
                        starts
                            .par_iter()
                            .map(slice)
                            .collect::<Vec<_>>()
                            .into_iter()
                            .try_for_each(|batch| streamed(batch?))?;
                    }
                    first_row += rows.num_rows() as u64;
                }
                Ok(())
            }
        }
    }
}

fn wanted_paths(
    schema: &SchemaRef,
    meanings: &BTreeMap<usize, Meaning>,
    wanted: &[usize],
) -> Vec<ColumnPath> {
    let mut all = paths(schema);
    meanings.iter().for_each(|(&column, meaning)| all[column].meaning = Some(meaning.clone()));
    wanted.iter().map(|&column| all[column].clone()).collect()
}

/// What the rows take, without the rest of the buffers that they are a slice of.
fn slice_bytes(rows: &RecordBatch) -> u64 {
    rows.columns().iter().map(|column| column.to_data().get_slice_memory_size().unwrap_or(0) as u64).sum()
}
