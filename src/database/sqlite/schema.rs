//! SQLite's tables, columns and collations.

use super::{DIALECT, engine::Engine};
use crate::{
    database::{
        driver::{Column, Failure, Outcome, Schema, TableName, identifier, literal},
        sorting::{Description, Sorting},
    },
    value::{
        Type,
        expr::{
            collation::{Letters, Reach, Traits},
            subtype::Subtype,
        },
    },
};

pub(super) fn tables(engine: &mut dyn Engine) -> Outcome<Vec<TableName>> {
    let names = engine.texts("SELECT name FROM sqlite_schema WHERE type IN ('table', 'view') AND name NOT GLOB 'sqlite_*' ORDER BY 1")?;
    Ok(names
        .into_iter()
        .flatten()
        .map(|name| TableName { schema: "main".to_owned(), name, is_visible: true })
        .collect())
}

pub(super) fn describe(engine: &mut dyn Engine, table: &TableName) -> Outcome<Schema> {
    let (name, mut schema) = (literal(&table.name, DIALECT), Schema::default());
    for row in engine
        .texts(&format!("SELECT name, upper(type) FROM pragma_table_xinfo({name}) WHERE hidden <> 1"))?
    {
        let Ok([name, type_name]) = <[String; 2]>::try_from(row) else { continue };
        let collation = Some(collation_of(engine, table, &name)?);
        let (value_type, compares_alike) = declared(&type_name);
        let keeps_text = type_name.is_empty()
            || value_type == Type::Binary
            || (value_type == Type::Text && compares_alike);
        let subtype = if keeps_text { Subtype::Plain } else { Subtype::Mixed };
        schema.columns.push(Column {
            collation,
            compares_alike,
            subtype,
            ..Column::new(name, type_name, Some(value_type))
        });
    }
    schema.primary_key =
        engine.texts(&format!("SELECT name FROM pragma_table_xinfo({name}) WHERE pk > 0"))?.concat();
    let has_rowid = !engine
        .texts(&format!("SELECT 1 FROM pragma_table_list({name}) WHERE type = 'table' AND NOT wr"))?
        .is_empty();
    if has_rowid && schema.columns.iter().all(|column| !column.name.eq_ignore_ascii_case("rowid")) {
        schema.rowid = Some(Column::new("rowid".to_owned(), "INTEGER".to_owned(), Some(Type::Integer)));
        let last = engine.texts(&format!("SELECT max(rowid) FROM {}", table.sql(DIALECT)))?.concat();
        schema.estimated_rows = last.first().and_then(|last| last.parse().ok()).unwrap_or(0);
    }
    Ok(schema)
}

/// By SQLite's rules of affinity, the type of a column that has no values, and whether its values are sure to compare as that type.
fn declared(type_name: &str) -> (Type, bool) {
    let has = |words: &[&str]| words.iter().any(|word| type_name.contains(word));
    match () {
        () if has(&["INT"]) => (Type::Integer, true),
        () if has(&["CHAR", "CLOB", "TEXT"]) => (Type::Text, true),
        () if has(&["BLOB"]) => (Type::Binary, false),
        () if has(&["REAL", "FLOA", "DOUB", "DEC", "NUM"]) => (Type::Float, false),
        () if has(&["BOOL"]) => (Type::Integer, false),
        () => (Type::Text, false),
    }
}

/// No catalog has that of a view's column. A union takes on the collation of its first branch, so it is found by comparing.
fn collation_of(engine: &mut dyn Engine, table: &TableName, column: &str) -> Outcome<Description> {
    let union = format!(
        "SELECT {} AS x FROM {} WHERE 0 UNION ALL SELECT 'A' LIMIT 1",
        identifier(column, DIALECT),
        table.sql(DIALECT)
    );
    let name = match engine.texts(&format!(
        "SELECT CASE x WHEN 'a' THEN 'NOCASE' WHEN 'A ' THEN 'RTRIM' ELSE 'BINARY' END FROM ({union})"
    )) {
        Err(Failure::InWords(ref cause))
            if let Some(name) = cause.strip_prefix("no such collation sequence: ") =>
        {
            name.to_owned()
        }
        rows => rows?.concat().concat(),
    };
    Ok(collation_called(&name).unwrap_or_else(|| described(&name, Sorting::Unknown)))
}

pub(super) fn collation_called(name: &str) -> Option<Description> {
    let name = name.to_ascii_uppercase();
    let sorting = match name.as_str() {
        "BINARY" => Sorting::Bytes,
        "NOCASE" => Sorting::AsciiLowercased,
        "RTRIM" => Sorting::Trimmed,
        _ => return None,
    };
    Some(described(&name, sorting))
}

fn described(name: &str, sorting: Sorting) -> Description {
    let traits = Traits {
        name: name.to_owned(),
        is_loose: sorting != Sorting::Bytes,
        precedence: 0,
        letters: Letters::Ascii,
        reach: Reach::Column,
        padded_length: None,
    };
    Description::new(traits, sorting)
}
