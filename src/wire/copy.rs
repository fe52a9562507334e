//! The rows of a `COPY … TO STDOUT`, each in a message of its own.

use bytes::{BufMut, BytesMut};
use pgwire::messages::copy::{CopyDone, CopyOutResponse, MESSAGE_TYPE_BYTE_COPY_DATA};

use super::{
    cursor::Cursor,
    failure::Outcome,
    socket::Socket,
    sql::command::{CopyFormat, Direction, Lines, Quoting},
    types::{self, Field, Formats},
    watch::Watch,
};
use crate::value::Value;

const DATA: Option<u8> = Some(MESSAGE_TYPE_BYTE_COPY_DATA);
/// A signature, no flags, and no extension.
const BINARY_HEADER: &[u8] = b"PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0";
const BINARY_END: &[u8] = b"\xff\xff";

/// Returns the number of rows.
pub(super) fn send(
    mut cursor: Cursor,
    format: &CopyFormat,
    socket: &mut Socket,
    watch: &Watch,
) -> Outcome<u128> {
    let (fields, all) = (cursor.fields.clone(), Direction::Over(i128::MAX));
    let code = i8::from(*format == CopyFormat::Binary);
    socket.send(CopyOutResponse::new(code, fields.len() as i16, vec![code.into(); fields.len()]))?;
    let rows = match format {
        CopyFormat::Binary => {
            // Drivers expect the header in one message with what follows it.
            let (mut header, formats) = (BINARY_HEADER, Formats::all(true));
            let mut send = |row: Option<&[Value<'_>]>| {
                socket.send_with(DATA, |out| {
                    out.put_slice(std::mem::take(&mut header));
                    out.put_slice(if row.is_none() { BINARY_END } else { b"" });
                    row.map_or(Ok(()), |row| types::write_row(row, &fields, &formats, out))
                })
            };
            let rows = cursor.go(all, watch, Some(&mut |row| send(Some(row))))?;
            send(None).map(|()| rows)?
        }
        CopyFormat::Lines(lines) => {
            let mut writer = LineWriter { lines, fields: &fields, text: BytesMut::new() };
            if lines.has_header {
                socket.send_with(DATA, |out| writer.write_header(out))?;
            }
            cursor.go(
                all,
                watch,
                Some(&mut |row| socket.send_with(DATA, |out| writer.write_row(row, out))),
            )?
        }
    };
    socket.send(CopyDone::new()).map(|()| rows)
}

struct LineWriter<'a> {
    lines: &'a Lines,
    fields: &'a [Field],
    /// One value, before it is escaped.
    text: BytesMut,
}

impl LineWriter<'_> {
    fn write_header(&self, out: &mut BytesMut) -> Outcome<()> {
        for (at, field) in self.fields.iter().enumerate() {
            self.write_field(field.name.as_bytes(), false, out);
            self.end_field(at, out);
        }
        Ok(())
    }

    fn write_row(&mut self, row: &[Value<'_>], out: &mut BytesMut) -> Outcome<()> {
        let forced = self.lines.csv.as_ref().map_or(&[][..], |csv| &csv.forced);
        for (at, (&value, field)) in row.iter().zip(self.fields).enumerate() {
            if value.is_null() {
                out.put_slice(self.lines.null.as_bytes());
            } else {
                self.text.clear();
                types::write_text(value, field, &mut self.text)?;
                self.write_field(
                    &self.text,
                    forced.iter().any(|name| name == "*" || *name == field.name),
                    out,
                );
            }
            self.end_field(at, out);
        }
        Ok(())
    }

    fn end_field(&self, at: usize, out: &mut BytesMut) {
        out.put_u8(if at + 1 < self.fields.len() { self.lines.delimiter } else { b'\n' });
    }

    fn write_field(&self, text: &[u8], is_forced: bool, out: &mut BytesMut) {
        let Lines { delimiter, ref null, ref csv, .. } = *self.lines;
        let Some(Quoting { quote, escape, .. }) = *csv else {
            for &byte in text {
                match b"\x08\t\n\x0b\x0c\r".iter().position(|&control| control == byte) {
                    Some(at) => out.put_slice(&[b'\\', b"btnvfr"[at]]),
                    None if byte == b'\\' || byte == delimiter => out.put_slice(&[b'\\', byte]),
                    None => out.put_u8(byte),
                }
            }
            return;
        };
        // Alone on its line, `\.` ends the data.
        let would_be_misread = text == null.as_bytes() || (text == b"\\." && self.fields.len() == 1);
        if !is_forced
            && !would_be_misread
            && !text.iter().any(|byte| [delimiter, quote, b'\n', b'\r'].contains(byte))
        {
            return out.put_slice(text);
        }
        out.put_u8(quote);
        for &byte in text {
            out.extend((byte == quote || byte == escape).then_some(escape).into_iter().chain([byte]));
        }
        out.put_u8(quote);
    }
}
