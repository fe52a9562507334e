//! Rows in a reply: JSON objects, CSV or Arrow, of a bounded size.

use std::{
    io::{self, Write},
    sync::{Arc, Mutex, PoisonError},
};

use joindex::{
    Format, Index, TextBuffer, Value, Writer, arrow_array::RecordBatch, arrow_schema::SchemaRef,
    with_positions,
};

use super::{
    parameters::Parameters,
    reply::{Failure, Reply},
};

pub(super) const MOST_ROWS: u128 = 100_000;
/// Up to so many rows take less time than handing them to another thread would cost others.
pub(super) const SMALL_ROWS: u128 = 500;
const MOST_BYTES: usize = 128 << 20;
/// The parameters that say how rows are written.
pub(super) const OUTPUT: &[&str] = &["format", "positions", "all_columns", "as_text", "escape_formulas"];

pub(super) fn check_rows(name: &str, rows: u128) -> Result<(), Failure> {
    if rows > MOST_ROWS {
        Err(Failure::bad_request(format!("{name} is at most {MOST_ROWS}")))
    } else {
        Ok(())
    }
}

fn check_bytes(bytes: usize) -> Result<(), Failure> {
    if bytes > MOST_BYTES {
        Err(Failure::bad_request("the reply would pass 128 MiB; ask for fewer rows"))
    } else {
        Ok(())
    }
}

/// An array of objects that all have the same names.
pub(super) struct JsonRows {
    out: Vec<u8>,
    /// Each with what stands before and after it.
    names: Vec<String>,
    /// Whether every value but NULL is a string, which no client rounds.
    as_text: bool,
}

impl JsonRows {
    /// `start` is what comes before the array.
    pub(super) fn new<'n>(
        start: &str,
        names: impl Iterator<Item = &'n str>,
        parameters: &Parameters,
    ) -> Result<Self, Failure> {
        let mut out = Vec::with_capacity(4096);
        out.extend_from_slice(start.as_bytes());
        out.push(b'[');
        let names = names
            .enumerate()
            .map(|(at, name)| format!("{}{}:", if at > 0 { "," } else { "" }, serde_json::Value::from(name)));
        Ok(Self { out, names: names.collect(), as_text: parameters.flag("as_text")? })
    }

    pub(super) fn push<'v>(
        &mut self,
        values: impl IntoIterator<Item = &'v Value<'v>>,
    ) -> Result<(), Failure> {
        self.out.extend_from_slice(if self.out.ends_with(b"[") { b"{" } else { b",{" });
        for (name, value) in self.names.iter().zip(values) {
            self.out.extend_from_slice(name.as_bytes());
            if self.as_text && !value.is_null() {
                Value::Text(&value.to_string()).write_json(&mut self.out);
            } else {
                value.write_json(&mut self.out);
            }
        }
        self.out.push(b'}');
        check_bytes(self.out.len())
    }

    pub(super) fn finish(mut self, end: &str) -> Reply {
        self.out.push(b']');
        self.out.extend_from_slice(end.as_bytes());
        Reply::json(self.out)
    }
}

/// `None` for JSON.
pub(super) fn file_format(parameters: &Parameters) -> Result<Option<Format>, Failure> {
    match parameters.text("format") {
        None | Some("json") => Ok(None),
        Some("csv") if parameters.flag("escape_formulas")? => Ok(Some(Format::CsvForSpreadsheets)),
        Some("csv") => Ok(Some(Format::Csv)),
        Some("arrow") => Ok(Some(Format::Arrow)),
        Some(other) => Err(Failure::bad_request(format!("format is json, csv or arrow, not {other:?}"))),
    }
}

#[derive(Clone, Default)]
struct Buffer(Arc<Mutex<Vec<u8>>>);

impl Buffer {
    fn with<T>(&self, work: impl FnOnce(&mut Vec<u8>) -> T) -> T {
        work(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner))
    }
}

impl Write for Buffer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.with(|buffer| buffer.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub(super) fn file<E>(
    format: Format,
    schema: SchemaRef,
    batches: impl Iterator<Item = Result<RecordBatch, E>>,
) -> Result<Reply, Failure>
where
    Failure: From<E>,
{
    let buffer = Buffer::default();
    let mut writer = Writer::new(buffer.clone(), format, schema)?;
    for batch in batches {
        writer.write(&batch?)?;
        check_bytes(buffer.with(|bytes| bytes.len()))?;
    }
    writer.finish()?;
    let content_type =
        if format == Format::Arrow { "application/vnd.apache.arrow.file" } else { "text/csv; charset=utf-8" };
    Ok(Reply::new(content_type, buffer.with(std::mem::take)))
}

/// The answers at some positions. In JSON, their array stands between `start` and `end`.
pub(super) fn answers(
    index: &Index,
    positions: &[u128],
    parameters: &Parameters,
    [start, end]: [&str; 2],
) -> Result<Reply, Failure> {
    let index = &if parameters.flag("all_columns")? { index.with_hidden_columns() } else { index.clone() };
    let shows_positions = parameters.flag("positions")?;
    let batch = |positions: &[u128]| -> joindex::Result<RecordBatch> {
        let batch = index.take(positions)?;
        if shows_positions { with_positions(&batch, positions, index.count()) } else { Ok(batch) }
    };
    if let Some(format) = file_format(parameters)? {
        return file(format, batch(&[])?.schema(), positions.chunks(index.batch_rows()).map(batch));
    }
    let first_name = shows_positions
        .then(|| batch(&[]).map(|empty| empty.schema().field(0).name().clone()))
        .transpose()?;
    let names =
        first_name.as_deref().into_iter().chain(index.columns().iter().map(|column| column.name.as_str()));
    let mut json = JsonRows::new(start, names, parameters)?;
    let mut buffer = TextBuffer::default();
    let mut cursor = index.iter(0..0);
    let mut next = None;
    for &position in positions {
        if next != Some(position) {
            cursor = index.iter(position..position.saturating_add(positions.len() as u128));
        }
        next = Some(position + 1);
        buffer.clear();
        let row = cursor.next_with(&buffer)?.unwrap_or_default();
        let digits = shows_positions.then(|| position.to_string());
        json.push(digits.as_deref().map(Value::Text).iter().chain(row.iter()))?;
    }
    Ok(json.finish(end))
}
