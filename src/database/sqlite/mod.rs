//! SQLite: one snapshot by a transaction, and types from the values, for a column may hold any.

mod child;
mod engine;
mod schema;

use std::{
    path::{Path, PathBuf},
    time::{Duration, UNIX_EPOCH},
};

pub use self::child::{read_sqlite_through, serve_sqlite};
use self::engine::{Class, Engine, Local, Piece, Query};
use super::{
    driver::{Column, Driver, Outcome, Request, Rows, Schema, TableName, Take, Values, identifier, literal},
    sorting::Description,
};
use crate::value::{
    Type,
    expr::{dialect::Dialect, subtype::Subtype},
};

const DIALECT: Dialect = Dialect::Sqlite;
/// A file that was written more lately may be written again within the same tick of its file system's clock.
const SETTLING_TIME: Duration = Duration::from_secs(2);

pub(super) struct Sqlite {
    engine: Box<dyn Engine>,
    path: PathBuf,
}

impl Sqlite {
    pub(super) fn open(path: &Path) -> Result<Self, String> {
        // A relative path could pass for a URI.
        let path = std::fs::canonicalize(path).map_err(|cause| cause.to_string())?;
        let engine: Box<dyn Engine> = match child::Child::start(&path) {
            Some(child) => Box::new(child?),
            None => Box::new(Local::open(&path)?),
        };
        Ok(Self { engine, path })
    }

    /// The sizes and times of the file and of its log. Neither is opened, for closing it would drop locks.
    fn version(&self) -> Option<String> {
        let mut log = self.path.clone().into_os_string();
        log.push("-wal");
        let files =
            [std::fs::metadata(&self.path).ok(), std::fs::metadata(log).ok().filter(|log| log.len() > 0)];
        let stamp = |file: &std::fs::Metadata| {
            let time =
                file.modified().ok().filter(|time| time.elapsed().is_ok_and(|age| age > SETTLING_TIME))?;
            Some(format!("{} {} ", file.len(), time.duration_since(UNIX_EPOCH).ok()?.as_nanos()))
        };
        files.iter().flatten().map(stamp).collect()
    }
}

impl Driver for Sqlite {
    fn canceller(&self) -> Box<dyn Fn() + Send + Sync> {
        self.engine.canceller()
    }

    fn tables(&mut self) -> Outcome<Vec<TableName>> {
        schema::tables(&mut *self.engine)
    }

    fn describe(&mut self, table: &TableName) -> Outcome<Schema> {
        schema::describe(&mut *self.engine, table)
    }

    fn default_collation(&mut self) -> Outcome<Option<Description>> {
        Ok(None)
    }

    fn collation_called(&mut self, name: &str) -> Outcome<Option<Description>> {
        Ok(schema::collation_called(name))
    }

    fn begin(&mut self, tables: &[TableName]) -> Outcome<Option<String>> {
        let version = self.version();
        self.engine.texts("BEGIN")?;
        // This read takes the snapshot. A view may read the clock.
        let views = self.engine.texts("SELECT name FROM sqlite_schema WHERE type = 'view'")?.concat();
        Ok(if tables.iter().any(|table| views.contains(&table.name)) { None } else { version })
    }

    fn scan(&mut self, request: &Request<'_>, take: &mut Take<'_>) -> Outcome<()> {
        let nulls = Vec::from_iter(request.nulls.iter().map(|text| literal(text, DIALECT))).join(", ");
        let item = |name: String| match nulls.as_str() {
            "" => name,
            _ => format!("iif(CAST({name} AS TEXT) COLLATE BINARY IN ({nulls}), NULL, {name})"),
        };
        let items =
            Vec::from_iter(request.columns.iter().map(|(column, _)| item(identifier(&column.name, DIALECT))));
        let query = Query { sql: request.select(&items, DIALECT), batch_bytes: request.batch_bytes };
        let (mut seen, mut rows_before) = (vec![None; items.len()], 0);
        self.engine.run(&query, &mut |count, pieces| {
            let mut columns = Vec::new();
            for (slot, piece) in pieces.into_iter().enumerate().take(items.len()) {
                let (column, forced) = request.columns[slot];
                if forced.is_none() {
                    check_classes(&piece, &mut seen[slot])
                        .map_err(|(row, problem)| request.misfit(Some(rows_before + row), slot, &problem))?;
                }
                columns.push(values_of(piece, column, forced));
            }
            rows_before += count as u64;
            take(Rows { part: 0, count, columns })
        })
    }

    fn end(&mut self) -> Outcome<()> {
        self.engine.texts("COMMIT").map(drop)
    }
}

/// A column has numbers, or text, or bytes. SQLite would sort a mixture by that first, which no one type does.
fn check_classes(piece: &Piece, seen: &mut Option<Class>) -> Result<(), (u64, String)> {
    for (class, row, shown) in &piece.firsts {
        let earlier = *seen.get_or_insert(*class);
        if earlier.in_words() != class.in_words() {
            let advice = if *class == Class::Text { "; --null makes a value NULL" } else { "" };
            return Err((
                *row,
                format!(
                    "{shown} is {}, but earlier rows have {}{advice}",
                    class.in_words(),
                    earlier.in_words()
                ),
            ));
        }
    }
    match (piece.class, &piece.firsts[..]) {
        (Some(Class::Text), [(first, ..), (_, row, _)]) if *first != Class::Text => {
            Err((*row, "the column has floats, and integers that no float can hold".to_owned()))
        }
        _ => Ok(()),
    }
}

fn values_of(piece: Piece, column: &Column, forced: Option<Type>) -> Values {
    let has_integers = piece.firsts.iter().any(|(class, ..)| *class == Class::Integer);
    let subtype = match piece.class {
        Some(Class::Text) if forced.is_some() => None,
        Some(Class::Text) => Some(column.subtype),
        _ if has_integers => Some(Subtype::Mixed),
        _ => Some(Subtype::Plain),
    };
    Values {
        value_type: piece.class.map(Class::value_type).or(column.value_type).unwrap_or(Type::Text),
        subtype,
        chunk: piece.chunk,
    }
}
