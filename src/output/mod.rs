//! Writing answers as a table, CSV, JSON, Parquet or Arrow, in constant memory.

mod cells;
mod columnar;
mod csv;
mod json;
mod pieces;
mod table;

use std::{io::Write, path::Path, str::FromStr, sync::Arc};

use arrow_array::RecordBatch;
use arrow_schema::{Field, Schema, SchemaRef};

use self::pieces::{Encode, Encoded};
use crate::{
    base::{
        error::{Error, Result},
        text::{quoted, unused_name},
    },
    store::atomic_file::AtomicFile,
    value::arrow,
};

/// A way to write answers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// Aligned columns for a terminal, with control characters escaped.
    Table,
    /// With a header. NULL and the empty string are both an empty field.
    Csv,
    /// CSV in which text that a spreadsheet would run as a formula starts with `'`.
    CsvForSpreadsheets,
    /// One array of objects.
    Json,
    /// One object a line.
    JsonLines,
    /// Compressed with Snappy.
    Parquet,
    /// The Arrow IPC file format.
    Arrow,
    /// As [`Self::Csv`], with tabs between the fields.
    Tsv,
}

impl Format {
    /// The format that a file's extension stands for. A file with none, or `.txt`, is CSV.
    pub fn of_path(path: impl AsRef<Path>) -> Result<Self> {
        let extension = path.as_ref().extension().unwrap_or_default().to_string_lossy().to_lowercase();
        match extension.as_str() {
            "" | "txt" => Ok(Self::Csv),
            "ndjson" => Ok(Self::JsonLines),
            "pq" => Ok(Self::Parquet),
            "feather" | "ipc" => Ok(Self::Arrow),
            other => other.parse().map_err(|_| {
                let advice = "use .csv, .tsv, .json, .jsonl, .parquet or .arrow, or pass --format";
                Error::usage(format!("the extension {} names no format; {advice}", quoted(other)))
            }),
        }
    }
}

/// Reads `table`, `csv`, `tsv`, `json`, `jsonl`, `parquet` and `arrow`.
impl FromStr for Format {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Ok(match name {
            "table" => Self::Table,
            "csv" => Self::Csv,
            "tsv" => Self::Tsv,
            "json" => Self::Json,
            "jsonl" => Self::JsonLines,
            "parquet" => Self::Parquet,
            "arrow" => Self::Arrow,
            _ => {
                return Err(Error::usage(format!(
                    "{} is not a format; use table, csv, tsv, json, jsonl, parquet or arrow",
                    quoted(name)
                )));
            }
        })
    }
}

type Out = Box<dyn Write + Send>;

/// One format's way from batches to bytes.
trait Encoder: Send {
    fn write(&mut self, batch: &RecordBatch) -> Result<()>;
    fn write_gap(&mut self) {}

    fn piece_bytes(&self) -> usize {
        2 << 20
    }

    /// What it can do to a piece on another thread. Whatever it has been given so far comes first.
    fn piece_encoder(&mut self) -> Result<Encode> {
        Ok(Box::new(|batches| batches.collect::<Result<_>>().map(Encoded::Batches)))
    }

    /// Adds a piece that its own [`Self::piece_encoder`] made.
    fn append(&mut self, piece: Encoded) -> Result<()> {
        let Encoded::Batches(batches) = piece else { unreachable!("the format encodes no pieces") };
        batches.iter().try_for_each(|batch| self.write(batch))
    }

    fn finish(self: Box<Self>) -> Result<()>;
}

/// Writes record batches of answers in some [`Format`].
///
/// ```
/// use joindex::{Format, Writer};
/// # let (folder, store) = include!(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/support/doc_example.rs"));
/// # let (index, path) = (store.index("pairs")?, folder.path().join("page.csv"));
/// let mut writer = Writer::create(&path, Format::Csv, index.schema())?;
/// for batch in index.batches(0..2) {
///     writer.write(&batch?)?;
/// }
/// writer.finish()?;
/// assert_eq!(std::fs::read_to_string(path)?, "x,y,z\n1,2,5\n1,5,3\n");
/// # Ok::<(), joindex::Error>(())
/// ```
pub struct Writer {
    encoder: Box<dyn Encoder>,
    schema: SchemaRef,
    file: Option<AtomicFile>,
}

impl Writer {
    /// Writes to a stream.
    pub fn new(out: impl Write + Send + 'static, format: Format, schema: SchemaRef) -> Result<Self> {
        let out: Out = Box::new(out);
        let encoder: Box<dyn Encoder> = match format {
            Format::Table => Box::new(table::Grid::new(out, &schema)),
            Format::Csv | Format::CsvForSpreadsheets => {
                Box::new(csv::Csv::new(out, &schema, b',', format == Format::CsvForSpreadsheets))
            }
            Format::Tsv => Box::new(csv::Csv::new(out, &schema, b'\t', false)),
            Format::Json | Format::JsonLines => {
                Box::new(json::Json::new(out, &schema, format == Format::Json))
            }
            Format::Parquet => Box::new(columnar::Parquet::new(out, &schema)?),
            Format::Arrow => Box::new(columnar::Arrow::new(out, &schema)?),
        };
        Ok(Self { encoder, schema, file: None })
    }

    /// Writes to a file, which appears only when [`Self::finish`] succeeds.
    pub fn create(path: impl AsRef<Path>, format: Format, schema: SchemaRef) -> Result<Self> {
        let (out, file) = AtomicFile::create(path.as_ref())?;
        Ok(Self { file: Some(file), ..Self::new(out, format, schema)? })
    }

    /// The unfinished file, which dropping the writer removes. A signal handler may remove it too.
    pub fn temporary_path(&self) -> Option<&Path> {
        self.file.as_ref()?.temporary_path()
    }

    /// Writes a batch that has the writer's schema.
    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        check_schema(batch, &self.schema)?;
        self.encoder.write(batch)
    }

    /// In a table, shows that rows are left out here. The other formats have no such mark.
    pub fn write_gap(&mut self) {
        self.encoder.write_gap();
    }

    /// Ends the output.
    pub fn finish(self) -> Result<()> {
        self.encoder.finish()?;
        self.file.map_or(Ok(()), AtomicFile::commit)
    }
}

fn check_schema(batch: &RecordBatch, schema: &Schema) -> Result<()> {
    if batch.schema_ref().fields() == schema.fields() {
        Ok(())
    } else {
        Err(Error::usage("the batch does not have the columns that the writer was made for"))
    }
}

/// Puts a column of `positions` before the answers in a batch, which come from a query with `count` answers.
///
/// Its type is `uint64`, or a 256-bit decimal when the count needs it.
pub fn with_positions(batch: &RecordBatch, positions: &[u128], count: u128) -> Result<RecordBatch> {
    let array = arrow::array_of_counts(count, positions.iter().copied());
    let fields = batch.schema_ref().fields();
    let name =
        unused_name("position", |name| fields.iter().any(|field| field.name().eq_ignore_ascii_case(name)));
    let fields = [Arc::new(Field::new(name, array.data_type().clone(), false))]
        .into_iter()
        .chain(fields.iter().cloned());
    arrow::batch(
        Arc::new(Schema::new(fields.collect::<Vec<_>>())),
        [&[array], batch.columns()].concat(),
        batch.num_rows(),
    )
}
