//! From text to a bound tree: every name is resolved, and nothing is rewritten.
//!
//! SQL and rules both become a [`statement::Statement`].

pub(crate) mod aggregate;
mod dependency;
pub(crate) mod key;
pub(crate) mod names;
pub(crate) mod page;
mod rule;
mod sql;
pub(crate) mod statement;
pub(crate) mod window;

use std::sync::Arc;

use arrow_array::RecordBatch;

use self::statement::{Expression, IndexTable, Statement};
use crate::{
    base::{
        error::{Error, Result},
        text::counted,
        work::limits,
    },
    value::expr::{collation::Collation, datum::Datum, dialect::Dialect},
};

/// How the query names a table.
#[derive(Clone, Copy)]
pub(crate) struct TableName<'a> {
    pub text: &'a str,
    pub schema: Option<&'a str>,
    /// Only a quoted name may be the path of a file.
    pub quoted: bool,
}

/// What the parsers need to know of the sources.
pub(crate) trait Headers: Send {
    /// A number for the table, the same for all its uses, and its column names.
    fn table(&mut self, name: TableName<'_>) -> Result<(usize, Vec<String>)>;

    /// The columns that are fields of others. A rule may leave them off, and those that later files and partitions add after them.
    fn struct_fields(&self, table: usize) -> std::ops::Range<usize>;

    /// The index that a table is, if it is one.
    fn index(&self, _table: usize) -> Option<IndexTable> {
        None
    }

    /// Whether the query was sent to a server that has tables and functions of its own.
    fn has_system(&self) -> bool {
        false
    }

    /// The rows of a table, if it is one of those.
    fn system_rows(&self, _table: usize) -> Option<&RecordBatch> {
        None
    }
    fn is_system_function(&self, _name: &str) -> bool {
        false
    }

    /// What stands for a call of one.
    fn system_call(&mut self, _name: &str, _arguments: &[Expression]) -> Result<Expression> {
        Ok(Expression::null())
    }

    /// The one that is given, or else that of the sources.
    fn dialect(&self) -> Result<Dialect>;

    fn collation_of(&self, table: usize, column: usize) -> Option<Arc<Collation>>;

    /// That of a text which no column gives one.
    fn default_collation(&self) -> Option<Arc<Collation>>;

    /// `None` if no database has one of the name.
    fn collation_called(&mut self, name: &str) -> Result<Option<Arc<Collation>>>;
}

/// What a query is given besides its text and its tables.
#[derive(Default)]
pub(crate) struct Given {
    pub fds: Vec<String>,
    /// The values of `$1`, `$2` and so on. `None` leaves them open, and then what needs one is an error.
    pub parameters: Option<Vec<Datum<'static>>>,
    /// All that is left to chance follows from it.
    pub seed: u64,
    pub weight: Option<String>,
}

/// PostgreSQL and DuckDB each have a name for the schema that tables are in by default.
pub(crate) fn is_default_schema(name: &str) -> bool {
    ["public", "main"].iter().any(|schema| name.eq_ignore_ascii_case(schema))
}

impl Given {
    fn check_has_parameters(&self, taken: usize) -> Result<()> {
        let given = self.parameters.as_ref().map_or(taken, Vec::len);
        if taken == given {
            return Ok(());
        }
        let taken = counted(taken as u128, "parameter");
        Err(Error::query(format!("the query takes {taken}, but was given {given}; each --param gives one")))
    }
}

/// Without `headers`, only a rule can be parsed.
pub(crate) fn parse(text: &str, given: &Given, headers: Option<&mut dyn Headers>) -> Result<Statement> {
    limits::QUERY_BYTES.check(text.len() + given.weight.as_ref().map_or(0, String::len))?;
    let text = text.strip_prefix('\u{feff}').unwrap_or(text);
    let fds = given.fds.iter().map(|fd| dependency::WrittenFd::parse(fd)).collect::<Result<Vec<_>>>()?;
    match headers {
        _ if looks_like_a_rule(text) => {
            let mut rule = given.check_has_parameters(0).and_then(|()| rule::parse(text, &fds, headers))?;
            given
                .weight
                .iter()
                .try_for_each(|weight| sql::weight::add_to_rule(&mut rule, weight))
                .map(|()| rule)
        }
        Some(headers) => sql::parse(text, &fds, given, headers),
        None => Err(Error::query("an SQL query needs its tables")),
    }
}

pub(crate) fn looks_like_a_rule(text: &str) -> bool {
    rule::starts(text.trim_start_matches('\u{feff}'))
}
