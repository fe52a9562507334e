//! MySQL's tables, columns and collations.

use mysql::{Conn, prelude::Queryable};

use super::{DIALECT, connection::explained};
use crate::{
    database::{
        driver::{Column, Outcome, Schema, TableName, identifier},
        sorting::{Description, Sorting},
    },
    value::{
        Decimal, TimeUnit, Type,
        expr::collation::{Reach, Traits},
    },
};

pub(super) fn tables(connection: &mut Conn) -> Outcome<Vec<TableName>> {
    let query = "SELECT TABLE_SCHEMA, TABLE_NAME, TABLE_SCHEMA = DATABASE() FROM information_schema.TABLES
                 WHERE TABLE_SCHEMA = DATABASE() OR TABLE_SCHEMA NOT IN ('information_schema', 'mysql', 'performance_schema', 'sys')
                 ORDER BY 1, 2";
    Ok(connection
        .query_map(query, |(schema, name, is_visible)| TableName { schema, name, is_visible })
        .map_err(explained)?)
}

pub(super) fn describe(connection: &mut Conn, table: &TableName) -> Outcome<Schema> {
    let name = (&table.schema, &table.name);
    let query = "SELECT COLUMN_NAME, DATA_TYPE, COLUMN_TYPE, NUMERIC_SCALE, COLLATION_NAME FROM information_schema.COLUMNS
                 WHERE TABLE_SCHEMA = ? AND TABLE_NAME = ? AND COALESCE(EXTRA, '') NOT LIKE '%INVISIBLE%' ORDER BY ORDINAL_POSITION";
    let columns = connection.exec_map(query, name, column).map_err(explained)?;
    let query =
        "SELECT TABLE_ROWS, ENGINE FROM information_schema.TABLES WHERE TABLE_SCHEMA = ? AND TABLE_NAME = ?";
    let (rows, engine): (Option<u64>, Option<String>) =
        connection.exec_first(query, name).map_err(explained)?.ok_or("the table is gone")?;
    let lacks_snapshots = |engine: &String| !["InnoDB", "ROCKSDB"].contains(&engine.as_str());
    let warning = engine
        .filter(lacks_snapshots)
        .map(|engine| format!("a table of {engine} is not read in the snapshot of the others"));
    let query = "SELECT COLUMN_NAME FROM information_schema.STATISTICS WHERE TABLE_SCHEMA = ? AND TABLE_NAME = ? AND INDEX_NAME = 'PRIMARY'";
    let primary_key = connection.exec(query, name).map_err(explained)?;
    Ok(Schema { columns, primary_key, rowid: None, estimated_rows: rows.unwrap_or(0), warning })
}

fn column(
    (name, kind, type_name, scale, collation): (String, String, String, Option<u8>, Option<String>),
) -> Column {
    let unit = TimeUnit::Microsecond;
    let value_type = match kind.as_str() {
        "tinyint" | "smallint" | "mediumint" | "int" | "bigint" | "year" | "bit" => Some(Type::Integer),
        "decimal" => Some(Type::Decimal { scale: scale.unwrap_or(0).min(Decimal::MAX_DIGITS) }),
        "float" | "double" => Some(Type::Float),
        "date" => Some(Type::Date),
        "datetime" | "timestamp" => Some(Type::Timestamp { unit, utc: false }),
        "time" => Some(Type::Duration { unit }),
        "char" | "varchar" | "enum" | "set" | "json" | "uuid" => Some(Type::Text),
        "binary" | "varbinary" => Some(Type::Binary),
        other if other.ends_with("text") => Some(Type::Text),
        other if other.ends_with("blob") => Some(Type::Binary),
        _ => None,
    };
    let of_text = collation.map(|name| described(&name, 1));
    let of_type = |sorting: Sorting, is_loose: bool, reach: Reach| {
        let traits =
            Traits { name: format!("the type {kind}"), is_loose, precedence: 3, reach, ..Traits::default() };
        Some(Description::new(traits, sorting).or(of_text.clone()))
    };
    let collation = match kind.as_str() {
        "enum" => of_type(Sorting::Labels(labels(&type_name)), false, Reach::Sorting),
        "set" => of_type(Sorting::Unknown, false, Reach::Sorting),
        "json" => of_type(Sorting::Unknown, true, Reach::Choices),
        "uuid" => of_type(Sorting::Uuid { sorts_by_bytes: false }, false, Reach::Choices),
        _ => of_text,
    };
    let column = Column::new(name, type_name, value_type);
    // A year of two digits means one of four, and a timestamp may be in an hour that the clocks repeat.
    let compares_alike = match kind.as_str() {
        "year" | "bit" | "timestamp" => false,
        other => column.compares_alike || other.ends_with("char") || other.ends_with("text"),
    };
    Column { collation, compares_alike, ..column }
}

/// Those of a type such as `enum('a','it''s')`, after the empty text that stands for an invalid one.
fn labels(type_name: &str) -> Vec<String> {
    let mut labels = vec![String::new()];
    let (mut characters, mut is_in_quotes) = (type_name.chars().peekable(), false);
    while let Some(character) = characters.next() {
        let literal = match character {
            '\'' if !is_in_quotes || characters.next_if_eq(&'\'').is_none() => {
                is_in_quotes = !is_in_quotes;
                labels.extend(is_in_quotes.then(String::new));
                continue;
            }
            '\\' => characters.next().map(|escaped| match escaped {
                'n' => '\n',
                'r' => '\r',
                '0' => '\0',
                other => other,
            }),
            other => is_in_quotes.then_some(other),
        };
        labels.last_mut().into_iter().for_each(|label| label.extend(literal));
    }
    labels
}

/// That of a client which names no collation for its connection.
pub(super) fn default_collation(connection: &mut Conn) -> Outcome<Option<Description>> {
    let name: Option<String> = connection.query_first("SELECT COLLATION(_utf8mb4 '')").map_err(explained)?;
    Ok(name.map(|name| described(&name, 0)))
}

pub(super) fn collation_called(connection: &mut Conn, name: &str) -> Outcome<Option<Description>> {
    let query = "SELECT COLLATION_NAME FROM information_schema.COLLATIONS WHERE COLLATION_NAME = ? AND CHARACTER_SET_NAME <> 'binary'";
    let name: Option<String> = connection.exec_first(query, (name,)).map_err(explained)?;
    Ok(name.map(|name| described(&name, 1)))
}

/// The name of a collation starts with that of its character set. Even one of bytes passes over spaces at the end, so all are loose.
fn described(name: &str, precedence: u8) -> Description {
    let traits = Traits {
        name: name.to_owned(),
        is_loose: true,
        precedence: precedence + u8::from(name.ends_with("_bin")),
        ..Traits::default()
    };
    let character_set = identifier(name.split('_').next().unwrap_or(name), DIALECT);
    // Weights of several levels, for accents and for case, are not those of one character after another.
    let has_levels = name.contains("_as_") || name.contains("_ai_cs") || name.ends_with("_w2");
    Description {
        sql: Some(format!("USING {character_set}) COLLATE {}", identifier(name, DIALECT))),
        ..Description::new(traits, if has_levels { Sorting::Unknown } else { Sorting::Weights })
    }
}
