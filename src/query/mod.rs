//! From text to a bound tree: every name is resolved, and nothing is rewritten.
//!
//! SQL and rules both become a [`statement::Statement`].

pub(crate) mod aggregate;
mod dependency;
pub(crate) mod key;
pub(crate) mod names;
mod rule;
mod sql;
pub(crate) mod statement;
pub(crate) mod window;

use self::statement::Statement;
use crate::base::{
    error::{Error, Result},
    work::limits,
};

/// How the query names a table.
#[derive(Clone, Copy)]
pub(crate) struct TableName<'a> {
    pub text: &'a str,
    /// Only a quoted name may be the path of a file.
    pub quoted: bool,
}

/// What the parsers need to know of the sources.
pub(crate) trait Headers: Send {
    /// A number for the table, the same for all its uses, and its column names.
    fn table(&mut self, name: TableName<'_>) -> Result<(usize, Vec<String>)>;

    /// The columns that are fields of others. A rule may leave them off, and those that later files and partitions add after them.
    fn struct_fields(&self, table: usize) -> std::ops::Range<usize>;
}

/// Without `headers`, only a rule can be parsed.
pub(crate) fn parse(text: &str, fds: &[String], headers: Option<&mut dyn Headers>) -> Result<Statement> {
    limits::QUERY_BYTES.check(text.len())?;
    let text = text.strip_prefix('\u{feff}').unwrap_or(text);
    let fds = fds.iter().map(|fd| dependency::WrittenFd::parse(fd)).collect::<Result<Vec<_>>>()?;
    match headers {
        _ if looks_like_a_rule(text) => rule::parse(text, &fds, headers),
        Some(headers) => sql::parse(text, &fds, headers),
        None => Err(Error::query("an SQL query needs its tables")),
    }
}

pub(crate) fn looks_like_a_rule(text: &str) -> bool {
    rule::starts(text.trim_start_matches('\u{feff}'))
}
