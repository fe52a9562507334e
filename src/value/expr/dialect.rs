//! Whose SQL a query is written in. [`super::meanings`] has what that does to its calls.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

use crate::base::{error::Error, text::quoted};

/// The calls that stand for a `CAST` to an integer, to text, and to PostgreSQL's `numeric` with and without a scale. Typing replaces them.
pub(crate) const TO_INTEGER: &str = "TO INTEGER";
pub(crate) const TO_TEXT: &str = "TO TEXT";
pub(crate) const TO_DECIMAL: &str = "TO DECIMAL";
pub(crate) const TO_NUMERIC: &str = "TO NUMERIC";

/// Whose SQL a query is written in. It decides quoting, the order of NULLs, division, `LIKE` and the meaning of some functions.
///
/// ```
/// use joindex::{Dialect, Join};
/// let answers = Join::new("SELECT 7 / 2").dialect(Dialect::Postgres).query()?;
/// assert_eq!(answers.get(0)?.unwrap()[..], [3.into()]);
/// # Ok::<(), joindex::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Dialect {
    /// That of DuckDB.
    #[default]
    DuckDb,
    /// That of PostgreSQL.
    Postgres,
    /// That of MySQL and MariaDB.
    MySql,
    /// That of SQLite.
    Sqlite,
}

impl Dialect {
    /// Where NULL sorts if a key does not say.
    pub(crate) fn has_nulls_first(self, descending: bool) -> bool {
        match self {
            Self::DuckDb => false,
            Self::Postgres => descending,
            Self::MySql | Self::Sqlite => !descending,
        }
    }

    /// The name of the system.
    pub(crate) fn in_words(self) -> &'static str {
        match self {
            Self::DuckDb => "DuckDB",
            Self::Postgres => "PostgreSQL",
            Self::MySql => "MySQL",
            Self::Sqlite => "SQLite",
        }
    }

    /// The refusal of something that would not give the database's own result.
    pub(crate) fn differs(self, what: impl fmt::Display) -> String {
        format!(
            "{what} is not supported as {} means it; --dialect duckdb gives DuckDB's meaning",
            self.in_words()
        )
    }
}

impl fmt::Display for Dialect {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::DuckDb => "duckdb",
            Self::Postgres => "postgres",
            Self::MySql => "mysql",
            Self::Sqlite => "sqlite",
        })
    }
}

/// Reads what [`Display`](fmt::Display) writes, and `postgresql` and `mariadb`.
impl FromStr for Dialect {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        match name.to_ascii_lowercase().as_str() {
            "duckdb" => Ok(Self::DuckDb),
            "postgres" | "postgresql" => Ok(Self::Postgres),
            "mysql" | "mariadb" => Ok(Self::MySql),
            "sqlite" => Ok(Self::Sqlite),
            _ => Err(Error::usage(format!(
                "{} is no dialect; use duckdb, postgres, mysql or sqlite",
                quoted(name)
            ))),
        }
    }
}
