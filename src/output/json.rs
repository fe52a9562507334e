//! JSON and JSON Lines. What JSON has no number for is a string: dates, NaN, and positions past 64 bits.

use arrow_array::RecordBatch;
use arrow_schema::Schema;

use super::{
    Encoder, Out,
    cells::{Cell, Cells, print_integer},
};
use crate::{
    base::error::Result,
    value::{ListItem, Value},
};

pub(super) struct Json {
    out: Out,
    /// For each column, its name in quotes and a colon.
    keys: Vec<String>,
    is_array: bool,
    has_rows: bool,
}

impl Json {
    pub(super) fn new(out: Out, schema: &Schema, is_array: bool) -> Self {
        let keys = schema
            .fields()
            .iter()
            .map(|field| format!("{}:", serde_json::Value::from(field.name().as_str())));
        Self { out, keys: keys.collect(), is_array, has_rows: false }
    }
}

impl Value<'_> {
    /// Appends it as [`Format::Json`](crate::Format::Json) writes it.
    pub fn write_json(&self, out: &mut Vec<u8>) {
        match *self {
            Value::Null => out.extend_from_slice(b"null"),
            Value::Integer(integer) => print_integer(integer, out),
            // Writing to memory cannot fail.
            Value::Text(text) => drop(serde_json::to_writer(out, text)),
            Value::List(list) => {
                write_list(list.items().collect::<Vec<_>>().iter().map(ListItem::value), out)
            }
            Value::Float(float) if float.is_finite() => Cell::Value(*self).print(out),
            Value::Boolean(_) | Value::Decimal(_) => Cell::Value(*self).print(out),
            _ => Value::Text(&self.to_string()).write_json(out),
        }
    }
}

fn write_list<'v>(items: impl Iterator<Item = Value<'v>>, out: &mut Vec<u8>) {
    out.push(b'[');
    for (at, item) in items.enumerate() {
        if at > 0 {
            out.push(b',');
        }
        item.write_json(out);
    }
    out.push(b']');
}

fn print(cell: &Cell<'_>, out: &mut Vec<u8>) {
    match cell {
        Cell::Value(value) => value.write_json(out),
        Cell::List(items) => write_list(items.iter().copied(), out),
        Cell::Position(_) => cell.print(out),
        Cell::WidePosition(position) => Value::Text(&position.to_string()).write_json(out),
    }
}

impl Encoder for Json {
    fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        let columns = Cells::of(batch)?;
        let mut buffer = Vec::new();
        for row in 0..batch.num_rows() {
            if self.is_array {
                buffer.extend_from_slice(if std::mem::replace(&mut self.has_rows, true) {
                    b",\n"
                } else {
                    b"[\n"
                });
            }
            buffer.push(b'{');
            for (at, (key, cells)) in self.keys.iter().zip(&columns).enumerate() {
                if at > 0 {
                    buffer.push(b',');
                }
                buffer.extend_from_slice(key.as_bytes());
                print(&cells.get(row), &mut buffer);
            }
            buffer.extend_from_slice(if self.is_array { b"}" } else { b"}\n" });
        }
        Ok(self.out.write_all(&buffer)?)
    }

    fn finish(mut self: Box<Self>) -> Result<()> {
        if self.is_array {
            self.out.write_all(if self.has_rows { b"\n]\n" } else { b"[]\n" })?;
        }
        Ok(self.out.flush()?)
    }
}
