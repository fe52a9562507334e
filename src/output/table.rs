//! Aligned columns for a terminal.

use arrow_array::RecordBatch;
use arrow_schema::Schema;
use unicode_width::UnicodeWidthStr;

use super::{
    Encoder, Out,
    cells::{Cell, Cells},
};
use crate::{
    base::{error::Result, text::printable},
    value::Value,
};

/// Rows are held back until there are this many, and the columns are then as wide as those need.
const ROWS_TO_MEASURE: usize = 1000;
/// A longer cell sticks out, rather than widening every row.
const WIDEST_COLUMN: usize = 80;

pub(super) struct Grid {
    out: Out,
    /// `None` once it is written.
    header: Option<Vec<String>>,
    is_numeric: Vec<bool>,
    widths: Vec<usize>,
    rows: Vec<Vec<String>>,
}

impl Grid {
    pub(super) fn new(out: Out, schema: &Schema) -> Self {
        let header: Vec<String> =
            schema.fields().iter().map(|field| printable(field.name()).into_owned()).collect();
        let is_numeric = schema.fields().iter().map(|field| field.data_type().is_numeric()).collect();
        Self {
            out,
            widths: header.iter().map(|name| name.width()).collect(),
            header: Some(header),
            is_numeric,
            rows: Vec::new(),
        }
    }

    fn flush_rows(&mut self) -> Result<()> {
        for row in &self.rows {
            self.widths
                .iter_mut()
                .zip(row)
                .for_each(|(width, cell)| *width = cell.width().min(WIDEST_COLUMN).max(*width));
        }
        let rule = || self.widths.iter().map(|&width| "─".repeat(width)).collect();
        let heading = self
            .header
            .take()
            .filter(|names| !names.is_empty())
            .into_iter()
            .flat_map(|names| [names, rule()]);
        let mut text = String::new();
        for row in heading.chain(self.rows.drain(..)) {
            for (at, cell) in row.iter().enumerate() {
                let padding = " ".repeat(self.widths[at].saturating_sub(cell.width()));
                text += if at > 0 { "  " } else { "" };
                let padding = if self.is_numeric[at] || at + 1 < row.len() { &padding[..] } else { "" };
                text.extend(if self.is_numeric[at] { [padding, cell] } else { [cell, padding] });
            }
            // The one answer of a true Boolean query has no columns.
            text += if row.is_empty() { "()\n" } else { "\n" };
        }
        Ok(self.out.write_all(text.as_bytes())?)
    }
}

impl Encoder for Grid {
    fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        let columns = Cells::of(batch)?;
        let text = |cell: Cell<'_>| {
            let mut bytes = if let Cell::Value(Value::Null) = cell { b"NULL".to_vec() } else { Vec::new() };
            cell.print(&mut bytes);
            printable(&String::from_utf8_lossy(&bytes)).into_owned()
        };
        for row in 0..batch.num_rows() {
            self.rows.push(columns.iter().map(|cells| text(cells.get(row))).collect());
            if self.rows.len() >= ROWS_TO_MEASURE {
                self.flush_rows()?;
            }
        }
        Ok(())
    }

    fn write_gap(&mut self) {
        self.rows.push(vec!["⋮".to_owned(); self.widths.len()]);
    }

    fn finish(mut self: Box<Self>) -> Result<()> {
        self.flush_rows()?;
        Ok(self.out.flush()?)
    }
}
