//! Running a query in SQLite, and gathering values whose types are known only as they come.

use std::{path::Path, time::Duration};

use rusqlite::{Connection, ErrorCode, OpenFlags, types::ValueRef};
use serde::{Deserialize, Serialize};

use crate::{
    base::text::quoted,
    database::{cells::Cells, driver::Outcome},
    table::{chunk::Chunk, source::BATCH_ROWS},
    value::{Binary, Type, Value},
};

/// How long a writer that has the file locked is waited for.
const PATIENCE: Duration = Duration::from_secs(10);

/// SQLite, in this process or in another.
pub(super) trait Engine: Send {
    /// Gives at least one batch: its rows, and a piece of each column.
    fn run(&mut self, query: &Query, take: &mut dyn FnMut(usize, Vec<Piece>) -> Outcome<()>) -> Outcome<()>;

    fn canceller(&self) -> Box<dyn Fn() + Send + Sync>;

    /// The rows of a small result, as they are printed.
    fn texts(&mut self, sql: &str) -> Outcome<Vec<Vec<String>>> {
        let mut rows = Vec::new();
        self.run(&Query { sql: sql.to_owned(), batch_bytes: usize::MAX }, &mut |count, pieces| {
            let text = |piece: &Piece, row| {
                piece.chunk.value(row, piece.class.map_or(Type::Text, Class::value_type)).to_string()
            };
            rows.extend((0..count).map(|row| pieces.iter().map(|piece| text(piece, row)).collect()));
            Ok(())
        })?;
        Ok(rows)
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct Query {
    pub sql: String,
    pub batch_bytes: usize,
}

/// What SQLite holds a value as.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Class {
    Integer,
    Real,
    Text,
    Blob,
}

impl Class {
    pub(super) fn value_type(self) -> Type {
        match self {
            Self::Integer => Type::Integer,
            Self::Real => Type::Float,
            Self::Text => Type::Text,
            Self::Blob => Type::Binary,
        }
    }

    pub(super) fn in_words(self) -> &'static str {
        self.value_type().in_words()
    }
}

/// The values of one column in one batch.
#[derive(Serialize, Deserialize)]
pub(super) struct Piece {
    /// Integers among floats become floats, and any other mixture text. `None` if all are NULL.
    pub class: Option<Class>,
    pub chunk: Chunk,
    /// The row in which each class first comes, and the value there.
    pub firsts: Vec<(Class, u64, String)>,
}

/// A piece while it is filled.
#[derive(Default)]
struct Filling {
    cells: Option<(Class, Cells)>,
    firsts: Vec<(Class, u64, String)>,
    rows: u64,
}

impl Filling {
    #[inline]
    fn push(&mut self, sent: ValueRef<'_>) -> Result<(), &'static str> {
        match (&mut self.cells, sent) {
            (Some((Class::Integer, cells)), ValueRef::Integer(integer)) => cells.push_ordinal(integer),
            (Some((Class::Text, cells)), ValueRef::Text(bytes))
                if self.firsts.iter().any(|(own, ..)| *own == Class::Text) =>
            {
                cells.push_utf8(bytes)?
            }
            (Some((_, cells)), ValueRef::Null) => cells.push_null(),
            (None, ValueRef::Null) => {}
            (_, ValueRef::Integer(integer)) => self.push_any(Class::Integer, Value::Integer(integer))?,
            (_, ValueRef::Real(float)) => self.push_any(Class::Real, Value::Float(float))?,
            (_, ValueRef::Text(bytes)) => self.push_any(
                Class::Text,
                Value::Text(str::from_utf8(bytes).map_err(|_| "a text is not UTF-8")?),
            )?,
            (_, ValueRef::Blob(bytes)) => self.push_any(Class::Blob, Value::Binary(Binary::new(bytes)))?,
        }
        self.rows += 1;
        Ok(())
    }

    fn push_any(&mut self, class: Class, value: Value<'_>) -> Result<(), &'static str> {
        if self.firsts.iter().all(|(own, ..)| *own != class) {
            self.firsts.push((class, self.rows, quoted(&value.to_string())));
        }
        match self.cells.as_ref().map(|(own, _)| *own) {
            None => self.change_to(class)?,
            Some(own) if own == class || own == Class::Text => {}
            Some(Class::Real) if class == Class::Integer && fits_a_float(value) => {}
            Some(Class::Integer) if class == Class::Real => self.change_to(Class::Real)?,
            Some(_) => self.change_to(Class::Text)?,
        }
        self.cells.as_mut().map_or(Ok(()), |(_, cells)| push_converted(cells, value))
    }

    /// Converts the values so far. If a float cannot hold one of them, all become text.
    fn change_to(&mut self, class: Class) -> Result<(), &'static str> {
        let (value_type, chunk) = self.take_chunk();
        let values = (0..self.rows as usize).map(|row| chunk.value(row, value_type));
        let class =
            if class == Class::Real && !values.clone().all(fits_a_float) { Class::Text } else { class };
        let mut cells = Cells::new(class.value_type(), None);
        values.into_iter().try_for_each(|value| push_converted(&mut cells, value))?;
        self.cells = Some((class, cells));
        Ok(())
    }

    fn take_chunk(&mut self) -> (Type, Chunk) {
        let taken = self.cells.as_mut().and_then(|(_, cells)| cells.take().ok());
        taken.map_or((Type::Text, Chunk::nulls(self.rows as usize)), |values| {
            (values.value_type, values.chunk)
        })
    }

    /// A column of one class goes on in it, for its cells have learnt whether their texts repeat.
    fn take(&mut self) -> Piece {
        let (_, chunk) = self.take_chunk();
        let piece = Piece {
            class: self.cells.as_ref().map(|(class, _)| *class),
            chunk,
            firsts: std::mem::take(&mut self.firsts),
        };
        if !matches!(piece.firsts[..], [(Class::Text, ..)]) {
            self.cells = None;
        }
        self.rows = 0;
        piece
    }
}

fn fits_a_float(value: Value<'_>) -> bool {
    if let Value::Integer(integer) = value { integer as f64 as i128 == i128::from(integer) } else { true }
}

fn push_converted(cells: &mut Cells, value: Value<'_>) -> Result<(), &'static str> {
    match value {
        Value::Null | Value::Text(_) => cells.push(value),
        _ if cells.value_type() == Type::Text => cells.push_text(&value.to_string()),
        _ => cells.push(value),
    }
}

pub(super) struct Local(Connection);

impl Local {
    pub(super) fn open(path: &Path) -> Result<Self, String> {
        let connection = Connection::open_with_flags(
            path,
            OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_NO_MUTEX,
        )
        .map_err(explained)?;
        connection
            .busy_timeout(PATIENCE)
            .and_then(|()| connection.execute_batch("PRAGMA query_only = ON"))
            .map_err(explained)?;
        Ok(Self(connection))
    }
}

impl Engine for Local {
    fn run(&mut self, query: &Query, take: &mut dyn FnMut(usize, Vec<Piece>) -> Outcome<()>) -> Outcome<()> {
        let mut statement = self.0.prepare(&query.sql).map_err(explained)?;
        let names: Vec<String> = statement.column_names().map(str::to_owned).collect();
        let mut columns: Vec<Filling> = names.iter().map(|_| Filling::default()).collect();
        let (mut rows, mut count, mut bytes) = (statement.raw_query(), 0, 0);
        while let Some(row) = rows.next().map_err(explained)? {
            for (at, column) in columns.iter_mut().enumerate() {
                let value = row.get_ref(at).map_err(explained)?;
                bytes += size_of::<i64>()
                    + if let ValueRef::Text(own) | ValueRef::Blob(own) = value { own.len() } else { 0 };
                column
                    .push(value)
                    .map_err(|problem| format!("in the column {}, {problem}", quoted(&names[at])))?;
            }
            count += 1;
            if count >= BATCH_ROWS || bytes >= query.batch_bytes {
                take(count, columns.iter_mut().map(Filling::take).collect())?;
                (count, bytes) = (0, 0);
            }
        }
        take(count, columns.iter_mut().map(Filling::take).collect())
    }

    fn canceller(&self) -> Box<dyn Fn() + Send + Sync> {
        let handle = self.0.get_interrupt_handle();
        Box::new(move || handle.interrupt())
    }
}

fn explained(error: rusqlite::Error) -> String {
    match error {
        _ if error.sqlite_error_code() == Some(ErrorCode::NotADatabase) => {
            "it is no folder and no SQLite database; --table NAME=PATH reads one file of rows".to_owned()
        }
        rusqlite::Error::SqlInputError { msg, .. } => msg,
        other => other.to_string(),
    }
}
