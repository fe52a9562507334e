//! Writing rows as JSON, CSV or Arrow. Each is measured before it is written, so that a piece has a bounded size.

use std::{
    io::{self, Write},
    ops::Range,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use joindex::{Format, Value, Writer, arrow_array::RecordBatch};

use super::{
    failure::{Failure, Outcome},
    outlet::Outlet,
    parameters::Parameters,
};

pub(super) const MOST_ROWS: u128 = 100_000;
/// Up to so many rows take less time than handing them to another thread would cost others.
pub(super) const SMALL_ROWS: u128 = 500;
/// The parameters that say how rows are written.
pub(super) const OUTPUT: &[&str] = &["format", "as_text", "cut", "escape_formulas"];
/// About what a number takes in JSON, with what surrounds it.
const VALUE_BYTES: usize = 24;

pub(super) type Visit<'v> = dyn FnMut(&[Value<'_>]) -> Outcome + 'v;

/// What a reply lists. Rows are numbered from 0, and are asked for in order.
pub(super) trait Rows: Send {
    fn names(&self) -> Outcome<Vec<String>>;

    /// Goes on from a row until `visit` fails, or there are no more.
    fn for_each(&mut self, first: usize, visit: &mut Visit<'_>) -> Outcome;

    /// Rows that the last [`Self::for_each`] has visited.
    fn batch(&self, rows: Range<usize>) -> Outcome<RecordBatch>;
}

pub(super) fn check_rows(name: &str, rows: u128) -> Outcome {
    if rows > MOST_ROWS {
        Err(Failure::bad_request(format!("{name} is at most {MOST_ROWS}")))
    } else {
        Ok(())
    }
}

pub(super) struct Output<'o> {
    pub outlet: &'o mut Outlet,
    /// `None` for JSON.
    format: Option<Format>,
    /// If every value but NULL is a string, which no client rounds: how many characters it has at most.
    longest_text: Option<usize>,
}

impl<'o> Output<'o> {
    pub(super) fn new(parameters: &Parameters, outlet: &'o mut Outlet) -> Outcome<Self> {
        let format = match parameters.text("format") {
            None | Some("json") => None,
            Some("csv") if parameters.flag("escape_formulas")? => Some(Format::CsvForSpreadsheets),
            Some("csv") => Some(Format::Csv),
            Some("arrow") => Some(Format::Arrow),
            Some(other) => {
                return Err(Failure::bad_request(format!("format is json, csv or arrow, not {other:?}")));
            }
        };
        match format {
            Some(Format::Arrow) => outlet.content_type = "application/vnd.apache.arrow.file",
            Some(_) => outlet.content_type = "text/csv; charset=utf-8",
            None => {}
        }
        let (as_text, cut) = (format.is_none() && parameters.flag("as_text")?, parameters.number("cut")?);
        if cut.is_some() && !as_text {
            return Err(Failure::bad_request("cut needs as_text=true, and JSON"));
        }
        Ok(Self { outlet, format, longest_text: as_text.then_some(cut.unwrap_or(usize::MAX)) })
    }

    /// For a reply that has no rows.
    pub(super) fn write_object(&mut self, json: impl ToString) -> Outcome {
        self.outlet.write(&json.to_string());
        Ok(())
    }

    /// In JSON, the rows are the last field of an object, which `opening` starts.
    pub(super) fn write_page(&mut self, opening: &str, rows: &mut dyn Rows) -> Outcome {
        if self.format.is_some() {
            return self.write(rows);
        }
        self.outlet.write(opening);
        self.outlet.write(r#","rows":"#);
        self.write(rows)?;
        self.outlet.write("}");
        Ok(())
    }

    pub(super) fn write(&mut self, rows: &mut dyn Rows) -> Outcome {
        match self.format {
            Some(format) => self.write_file(format, rows),
            None => self.write_json(rows),
        }
    }

    fn write_json(&mut self, rows: &mut dyn Rows) -> Outcome {
        let label = |name: String| format!("{}:", serde_json::Value::from(name));
        let (labels, longest) = (Vec::from_iter(rows.names()?.into_iter().map(label)), self.longest_text);
        let mut is_first = true;
        let write_row = |row: &[Value<'_>], out: &mut Vec<u8>| {
            out.extend_from_slice(if std::mem::take(&mut is_first) { b"{" } else { b",{" });
            for (at, (label, value)) in labels.iter().zip(row).enumerate() {
                if at > 0 {
                    out.push(b',');
                }
                out.extend_from_slice(label.as_bytes());
                match (longest, value) {
                    (None, _) | (_, Value::Null) => value.write_json(out),
                    (Some(longest), Value::Text(text)) => start_of(text, longest).write_json(out),
                    (Some(longest), _) => start_of(&value.to_string(), longest).write_json(out),
                }
            }
            out.push(b'}');
        };
        self.outlet.write("[");
        self.in_pieces(rows, labels.iter().map(String::len).sum(), write_row, |_, _, _| Ok(()))?;
        self.outlet.write("]");
        Ok(())
    }

    fn write_file(&mut self, format: Format, rows: &mut dyn Rows) -> Outcome {
        let buffer = Buffer::default();
        let mut writer = Writer::new(buffer.clone(), format, rows.batch(0..0)?.schema())?;
        let write_rows = |rows: &dyn Rows, some: Range<usize>, out: &mut Vec<u8>| {
            writer.write(&rows.batch(some)?)?;
            out.extend(std::mem::take(&mut *buffer.bytes()));
            Ok(())
        };
        self.in_pieces(rows, 0, |_, _| (), write_rows)?;
        writer.finish()?;
        self.outlet.piece.append(&mut buffer.bytes());
        Ok(())
    }

    /// Calls `write_row` for each row that fits the piece, then `write_rows` for all those, and then makes room for more.
    fn in_pieces(
        &mut self,
        rows: &mut dyn Rows,
        label_bytes: usize,
        mut write_row: impl FnMut(&[Value<'_>], &mut Vec<u8>) + Send,
        mut write_rows: impl FnMut(&dyn Rows, Range<usize>, &mut Vec<u8>) -> Outcome + Send,
    ) -> Outcome {
        let mut written = 0;
        // It gives the size of the first row that does not fit.
        let mut fill = |outlet: &mut Outlet| {
            let (first, mut left, mut wanted) = (written, outlet.room_left(), 0);
            let visited = rows.for_each(first, &mut |row| {
                outlet.keep_going()?;
                wanted = VALUE_BYTES + label_bytes + row.iter().map(bytes_of).sum::<usize>();
                left = left.checked_sub(wanted).ok_or(Failure::PieceIsFull)?;
                write_row(row, &mut outlet.piece);
                written += 1;
                Ok(())
            });
            let next = match visited {
                Ok(()) => None,
                Err(Failure::PieceIsFull) => Some(wanted),
                Err(failure) => return Err(failure),
            };
            if written > first {
                write_rows(rows, first..written, &mut outlet.piece)?;
            }
            Ok(next)
        };
        while let Some(bytes) = self.outlet.fill(&mut fill)? {
            self.outlet.make_room(bytes)?;
        }
        Ok(())
    }
}

fn start_of(text: &str, characters: usize) -> Value<'_> {
    let end = if text.len() > characters { text.char_indices().nth(characters) } else { None };
    Value::Text(end.map_or(text, |(end, _)| &text[..end]))
}

/// About what it takes in a reply.
fn bytes_of(value: &Value<'_>) -> usize {
    const ESCAPED_BYTES: usize = r"\\x00".len();
    VALUE_BYTES
        + match value {
            Value::Text(text) => text.len(),
            Value::Binary(binary) => ESCAPED_BYTES * binary.bytes().len(),
            Value::List(list) => list.items().map(|item| bytes_of(&item.value())).sum(),
            _ => 0,
        }
}

/// A [`Writer`] owns what it writes to.
#[derive(Clone, Default)]
struct Buffer(Arc<Mutex<Vec<u8>>>);

impl Buffer {
    fn bytes(&self) -> MutexGuard<'_, Vec<u8>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Write for Buffer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.bytes().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
