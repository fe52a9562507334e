//! PostgreSQL, MySQL and SQLite as sources.
//!
//! A [`driver::Driver`] knows one system: its catalog, its snapshot, and how its values arrive. [`catalog::Database`] does the rest
//! alike for all. Each driver is a cargo feature.

#![cfg_attr(not(all(feature = "mysql", feature = "postgres", feature = "sqlite")), allow(dead_code))]

mod catalog;
mod cells;
mod collations;
mod driver;
mod filters;
#[cfg(feature = "postgres")]
mod icu;
#[cfg(feature = "mysql")]
mod mysql;
#[cfg(feature = "postgres")]
pub(crate) mod postgres;
mod session;
mod sorting;
#[cfg(feature = "sqlite")]
mod sqlite;
mod table;
mod url;
mod weights;

use std::{path::Path, sync::Arc};

pub(crate) use self::collations::Collations;
#[cfg(feature = "sqlite")]
pub use self::sqlite::{read_sqlite_through, serve_sqlite};
use self::{catalog::Database, driver::Driver, session::Session, url::Url};
use crate::{
    base::{
        error::{Error, Result},
        files,
        text::quoted,
        work::observer::Observer,
    },
    table::source::Catalog,
    value::expr::dialect::Dialect,
};

/// Whether it is a URL or a file, and so no folder. The file is not opened, for closing it would drop this process's locks on it.
pub(crate) fn is_at(location: &Path) -> bool {
    let text = location.to_string_lossy();
    url::scheme_of(&text).is_some()
        || location.is_file()
        || (url::names_a_password(&text) && !location.exists())
}

pub(crate) fn is_postgres(location: &str) -> bool {
    matches!(url::scheme_of(location), Some("postgres" | "postgresql"))
}

/// Connects, and lists the tables. PostgreSQL's are read in the `snapshot`, if one is given that it has exported.
pub(crate) fn open(
    location: &Path,
    snapshot: Option<&str>,
    observer: &Arc<dyn Observer>,
) -> Result<Arc<dyn Catalog>> {
    Ok(Arc::new(Database::new(connect(location, snapshot, observer)?)?))
}

/// Connects only so that the database can confirm an order.
pub(crate) fn collations(location: &Path, observer: &Arc<dyn Observer>) -> Result<Collations> {
    Ok(Collations::new(Arc::new(connect(location, None, observer)?)))
}

#[cfg_attr(not(feature = "postgres"), allow(unused_variables))]
fn connect(location: &Path, snapshot: Option<&str>, observer: &Arc<dyn Observer>) -> Result<Session> {
    let text = location.to_string_lossy();
    let dialect = match url::scheme_of(&text) {
        None if url::names_a_password(&text) && !location.exists() => return Err(url::malformed()),
        None => Dialect::Sqlite,
        _ if is_postgres(&text) => Dialect::Postgres,
        Some("mariadb" | "mysql") => Dialect::MySql,
        Some(other) => {
            return Err(Error::usage(format!(
                "--data takes a folder, a SQLite file, or a URL of postgresql or mysql, but none of {}",
                quoted(other)
            )));
        }
    };
    let url = if dialect == Dialect::Sqlite { None } else { Some(Url::parse(&text)?) };
    let shown = match &url {
        Some(url) => url.without_password(),
        None => {
            files::absolute(location).ok_or_else(|| files::unreadable(location, "its path is not UTF-8"))?
        }
    };
    let connect = move || -> Result<Box<dyn Driver>, String> {
        match (dialect, url) {
            #[cfg(feature = "postgres")]
            (Dialect::Postgres, Some(url)) => Ok(Box::new(postgres::Postgres::connect(&url, snapshot)?)),
            #[cfg(feature = "mysql")]
            (Dialect::MySql, Some(url)) => Ok(Box::new(mysql::MySql::connect(&url)?)),
            #[cfg(feature = "sqlite")]
            (Dialect::Sqlite, None) => Ok(Box::new(sqlite::Sqlite::open(location)?)),
            _ => Err(format!("this build of joindex lacks the cargo feature {dialect}")),
        }
    };
    Session::start(shown, dialect, observer.clone(), connect)
}
