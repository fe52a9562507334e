//! CSV as RFC 4180 has it, with LF line ends.

use arrow_array::RecordBatch;
use arrow_schema::Schema;

use super::{
    Encoder, Out,
    cells::{Cell, Cells},
};
use crate::{Result, Value};

pub(super) struct Csv {
    out: Out,
    /// The header stays here until there is a row or an end to go with it.
    buffer: Vec<u8>,
    escapes_formulas: bool,
}

impl Csv {
    pub(super) fn new(out: Out, schema: &Schema, escapes_formulas: bool) -> Self {
        let mut csv = Self { out, buffer: Vec::new(), escapes_formulas };
        csv.line(schema.fields().iter().map(|field| Cell::Value(Value::Text(field.name()))));
        csv
    }

    #[inline]
    fn line<'a>(&mut self, cells: impl Iterator<Item = Cell<'a>>) {
        let start = self.buffer.len();
        for cell in cells {
            match cell {
                Cell::Value(Value::Text(text)) => self.text(text),
                cell => cell.print(&mut self.buffer),
            }
            self.buffer.push(b',');
        }
        match self.buffer.len() - start {
            0 => {}
            // A lone empty field would look like a blank line.
            1 => self.buffer.splice(start.., *b"\"\"").for_each(drop),
            _ => drop(self.buffer.pop()),
        }
        self.buffer.push(b'\n');
    }

    fn text(&mut self, text: &str) {
        let is_formula = self.escapes_formulas
            && (text.trim_start().starts_with(['=', '+', '-', '@']) || text.starts_with(['\t', '\r']));
        // Quotes around outer spaces keep any reader from trimming them.
        let needs_quotes = is_formula
            || text.bytes().any(|byte| matches!(byte, b',' | b'"' | b'\n' | b'\r'))
            || text.trim().len() < text.len();
        if !needs_quotes {
            return self.buffer.extend_from_slice(text.as_bytes());
        }
        self.buffer.extend_from_slice(if is_formula { b"\"'" } else { b"\"" });
        self.buffer.extend_from_slice(text.replace('"', "\"\"").as_bytes());
        self.buffer.push(b'"');
    }
}

impl Encoder for Csv {
    fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        let columns = Cells::of(batch)?;
        (0..batch.num_rows()).for_each(|row| self.line(columns.iter().map(|cells| cells.get(row))));
        self.out.write_all(&self.buffer)?;
        self.buffer.clear();
        Ok(())
    }

    fn finish(mut self: Box<Self>) -> Result<()> {
        self.out.write_all(&self.buffer)?;
        Ok(self.out.flush()?)
    }
}
