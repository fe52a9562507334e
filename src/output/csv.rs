//! CSV as RFC 4180 has it, with LF line ends.

use arrow_array::{Array, RecordBatch};
use arrow_schema::Schema;

use super::{
    Encoder, Out,
    cells::{Cells, print_integer},
    pieces::{Encode, Encoded},
};
use crate::base::error::Result;

pub(super) struct Csv {
    out: Out,
    /// The header stays here until there is a row or an end to go with it.
    buffer: Vec<u8>,
    delimiter: u8,
    escapes_formulas: bool,
}

impl Csv {
    pub(super) fn new(out: Out, schema: &Schema, delimiter: u8, escapes_formulas: bool) -> Self {
        let mut buffer = Vec::new();
        line(&mut buffer, schema.fields(), delimiter, |field, out| {
            text(field.name(), delimiter, escapes_formulas, out)
        });
        Self { out, buffer, delimiter, escapes_formulas }
    }
}

#[inline(always)]
fn line<T>(out: &mut Vec<u8>, fields: &[T], delimiter: u8, print: impl Fn(&T, &mut Vec<u8>)) {
    let start = out.len();
    for field in fields {
        print(field, out);
        out.push(delimiter);
    }
    out.truncate(out.len() - usize::from(!fields.is_empty()));
    // A lone empty field would look like a blank line.
    if fields.len() == 1 && out.len() == start {
        out.extend_from_slice(b"\"\"");
    }
    out.push(b'\n');
}

fn text(text: &str, delimiter: u8, escapes_formulas: bool, out: &mut Vec<u8>) {
    let is_formula = escapes_formulas
        && (text.trim_start().starts_with(['=', '+', '-', '@']) || text.starts_with(['\t', '\r']));
    // Quotes around outer spaces keep any reader from trimming them.
    let needs_quotes = is_formula
        || text.bytes().any(|byte| byte == delimiter || matches!(byte, b'"' | b'\n' | b'\r'))
        || text.trim().len() < text.len();
    if !needs_quotes {
        return out.extend_from_slice(text.as_bytes());
    }
    out.extend_from_slice(if is_formula { b"\"'" } else { b"\"" });
    out.extend_from_slice(text.replace('"', "\"\"").as_bytes());
    out.push(b'"');
}

fn rows(batch: &RecordBatch, delimiter: u8, escapes_formulas: bool, out: &mut Vec<u8>) -> Result<()> {
    let columns = Cells::of(batch)?;
    for row in 0..batch.num_rows() {
        line(out, &columns, delimiter, |cells, out| match cells {
            Cells::Integer(integers) if integers.is_valid(row) => print_integer(integers.value(row), out),
            Cells::Text(texts) if texts.is_valid(row) => {
                text(texts.value(row), delimiter, escapes_formulas, out)
            }
            Cells::Binary(_) | Cells::List(..) => {
                let mut printed = Vec::new();
                cells.get(row).print(&mut printed);
                text(&String::from_utf8_lossy(&printed), delimiter, escapes_formulas, out)
            }
            _ => cells.get(row).print(out),
        });
    }
    Ok(())
}

impl Encoder for Csv {
    fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        rows(batch, self.delimiter, self.escapes_formulas, &mut self.buffer)?;
        self.append(Encoded::Bytes(Vec::new()))
    }

    fn piece_encoder(&mut self) -> Result<Encode> {
        let Self { delimiter, escapes_formulas, .. } = *self;
        let usual_bytes = self.piece_bytes();
        Ok(Box::new(move |batches| {
            let mut bytes = Vec::with_capacity(usual_bytes);
            for batch in batches {
                rows(&batch?, delimiter, escapes_formulas, &mut bytes)?;
            }
            Ok(Encoded::Bytes(bytes))
        }))
    }

    fn append(&mut self, piece: Encoded) -> Result<()> {
        let Encoded::Bytes(bytes) = piece else { unreachable!("its pieces are bytes") };
        self.out.write_all(&self.buffer)?;
        self.buffer.clear();
        Ok(self.out.write_all(&bytes)?)
    }

    fn finish(mut self: Box<Self>) -> Result<()> {
        self.out.write_all(&self.buffer)?;
        Ok(self.out.flush()?)
    }
}
