//! PostgreSQL's collations, from its catalog.

use serde_json::Value as Json;

use super::connection::Connection;
use crate::{
    database::{
        driver::Outcome,
        sorting::{Description, Sorting},
    },
    value::expr::collation::{Letters, Traits},
};

/// What a column has if it names none.
const DEFAULT: u32 = 100;

pub(super) fn of_database(connection: &Connection) -> Outcome<Description> {
    numbered(connection, DEFAULT)
}

pub(super) fn called(connection: &Connection, name: &str) -> Outcome<Option<Description>> {
    let query = "SELECT min(oid::int8) FROM pg_catalog.pg_collation WHERE collname = $1 AND pg_collation_is_visible(oid)";
    connection
        .value::<Option<i64>>(query, &[&name])?
        .map(|number| numbered(connection, number as u32))
        .transpose()
}

pub(super) fn numbered(connection: &Connection, number: u32) -> Outcome<Description> {
    // The names of the catalog's columns differ from release to release, so a row is taken as JSON.
    let query = "SELECT (to_jsonb(c) || to_jsonb(d) || jsonb_build_object(
                     'sql', c.collnamespace::regnamespace || '.' || quote_ident(c.collname), 'encoding', getdatabaseencoding()))::text
                 FROM pg_catalog.pg_collation c, pg_catalog.pg_database d WHERE c.oid = $1 AND d.datname = current_database()";
    let row: Json = serde_json::from_str(&connection.value::<String>(query, &[&number])?)
        .map_err(|cause| cause.to_string())?;
    let first = |names: &[&str]| names.iter().find_map(|&name| row[name].as_str()).unwrap_or_default();
    let (provider, locale, letters_locale) = if number == DEFAULT {
        (
            first(&["datlocprovider"]),
            first(&["datlocale", "daticulocale", "datcollate"]),
            first(&["datlocale", "datctype"]),
        )
    } else {
        (
            first(&["collprovider"]),
            first(&["colllocale", "colliculocale", "collcollate"]),
            first(&["colllocale", "collctype"]),
        )
    };
    let is_plain = |locale: &str| ["C", "POSIX"].contains(&locale);
    let (sorting, letters) = match provider {
        "i" => (Sorting::Icu(locale.to_owned()), Letters::Full),
        _ => (
            match provider == "b" || is_plain(locale) || locale.starts_with("C.") {
                true if ["UTF8", "SQL_ASCII", "LATIN1"].contains(&first(&["encoding"])) => Sorting::Bytes,
                true => Sorting::CodePoints,
                false => Sorting::Glibc(locale.to_owned()),
            },
            if is_plain(letters_locale) { Letters::Ascii } else { Letters::Simple },
        ),
    };
    let traits = Traits {
        name: if number == DEFAULT { locale } else { first(&["collname"]) }.to_owned(),
        is_loose: row["collisdeterministic"] == false,
        precedence: if number == DEFAULT { 1 } else { 2 },
        letters,
        ..Traits::default()
    };
    Ok(Description {
        sql: Some(format!("text COLLATE {}", first(&["sql"]))),
        ..Description::new(traits, sorting)
    })
}
