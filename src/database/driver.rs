//! What is asked of each system, and what it says of its tables.

use std::cmp::Ordering;

use super::sorting::Description;
use crate::{
    base::error::Error,
    table::chunk::Chunk,
    value::{
        Type,
        expr::{dialect::Dialect, subtype::Subtype},
    },
};

pub(super) const CHARACTERS_A_BLOCK: u32 = 1024;

/// One connection.
pub(super) trait Driver: Send {
    /// What ends the statement that is running, from another thread.
    fn canceller(&self) -> Box<dyn Fn() + Send + Sync>;

    fn tables(&mut self) -> Outcome<Vec<TableName>>;

    fn describe(&mut self, table: &TableName) -> Outcome<Schema>;

    fn default_collation(&mut self) -> Outcome<Option<Description>>;

    fn collation_called(&mut self, name: &str) -> Outcome<Option<Description>>;

    /// Starts a transaction that only reads, and sees these tables as they are now. Returns what tells that state from any later one.
    fn begin(&mut self, tables: &[TableName]) -> Outcome<Option<String>>;

    /// Gives at least one batch, if only an empty one.
    fn scan(&mut self, request: &Request<'_>, take: &mut Take<'_>) -> Outcome<()>;

    fn end(&mut self) -> Outcome<()>;

    /// How each text but the last compares with the next, under a collation that has this SQL.
    fn compare_neighbours(&mut self, _sql: &str, _texts: &[String]) -> Outcome<Vec<Ordering>> {
        Err("it cannot compare texts".into())
    }

    /// Those of each character of a block, under such a collation.
    fn weights(&mut self, _sql: &str, _block: u32) -> Outcome<Vec<Vec<u8>>> {
        Err("it has no weights of characters".into())
    }
}

pub(super) type Take<'a> = dyn FnMut(Rows) -> Outcome<()> + Send + 'a;

pub(super) type Outcome<T> = Result<T, Failure>;

pub(super) enum Failure {
    /// The cause, to which the database's location is still to be added.
    InWords(String),
    Whole(Error),
}

impl From<String> for Failure {
    fn from(cause: String) -> Self {
        Self::InWords(cause)
    }
}

impl From<&str> for Failure {
    fn from(cause: &str) -> Self {
        Self::InWords(cause.to_owned())
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Whole(error)
    }
}

#[derive(Clone, Debug)]
pub(super) struct TableName {
    pub schema: String,
    pub name: String,
    /// Whether its name alone means it.
    pub is_visible: bool,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Schema {
    pub columns: Vec<Column>,
    /// The names of its columns.
    pub primary_key: Vec<String>,
    /// The column that a query calls `rowid`.
    pub rowid: Option<Column>,
    /// For showing progress.
    pub estimated_rows: u64,
    /// Why the snapshot may not hold for it.
    pub warning: Option<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Column {
    pub name: String,
    /// What the database calls its type.
    pub type_name: String,
    /// `None` if joindex has no such type. A batch may have a wider one.
    pub value_type: Option<Type>,
    pub subtype: Subtype,
    pub collation: Option<Description>,
    /// Whether the database compares it with a constant of its type as joindex does.
    pub compares_alike: bool,
    /// What its user should know.
    pub warning: Option<String>,
}

impl Column {
    pub(super) fn new(name: String, type_name: String, value_type: Option<Type>) -> Self {
        let compares_alike = matches!(
            value_type,
            Some(Type::Boolean | Type::Integer | Type::Decimal { .. } | Type::Date | Type::Timestamp { .. })
        );
        Self {
            name,
            type_name,
            value_type,
            subtype: Subtype::Plain,
            collation: None,
            compares_alike,
            warning: None,
        }
    }
}

/// What a scan reads.
pub(super) struct Request<'a> {
    pub table: &'a TableName,
    /// Each with the type that `--type` gives it.
    pub columns: Vec<(&'a Column, Option<Type>)>,
    pub condition: Option<String>,
    /// The texts that `--null` names.
    pub nulls: &'a [String],
    /// A batch ends when its values have so many bytes.
    pub batch_bytes: usize,
    pub threads: usize,
}

impl Request<'_> {
    /// The query for these items, one for each column.
    pub(super) fn select(&self, items: &[String], dialect: Dialect) -> String {
        let items = if items.is_empty() { "NULL".to_owned() } else { items.join(", ") };
        let condition =
            self.condition.as_ref().map_or(String::new(), |condition| format!(" WHERE {condition}"));
        format!("SELECT {items} FROM {}{condition}", self.table.sql(dialect))
    }

    /// The failure of a value, in the row that comes after so many.
    pub(super) fn misfit(&self, row: Option<u64>, slot: usize, problem: &str) -> Failure {
        let name = format!("{}.{}", self.table.name, self.columns[slot].0.name);
        let row = row.map_or(String::new(), |row| format!(", in row {} of those read", row + 1));
        format!("{name}{row}: {problem}; --type {name}=TYPE reads it as another type").into()
    }
}

/// One batch of a scan.
pub(super) struct Rows {
    /// The batches of one part come in their order, but the parts of a table may come side by side.
    pub part: usize,
    pub count: usize,
    pub columns: Vec<Values>,
}

pub(super) struct Values {
    pub value_type: Type,
    /// `None` for texts that spell values of the type which `--type` gives.
    pub subtype: Option<Subtype>,
    pub chunk: Chunk,
}

impl TableName {
    pub(super) fn sql(&self, dialect: Dialect) -> String {
        format!("{}.{}", identifier(&self.schema, dialect), identifier(&self.name, dialect))
    }
}

/// A name as SQL spells it. SQLite would take one in double quotes for text, if no column has it.
pub(super) fn identifier(name: &str, dialect: Dialect) -> String {
    let quote = if dialect == Dialect::Postgres { "\"" } else { "`" };
    format!("{quote}{}{quote}", name.replace(quote, &quote.repeat(2)))
}

/// A text as SQL spells it, whatever the server's settings say of backslashes.
pub(super) fn literal(text: &str, dialect: Dialect) -> String {
    match dialect {
        Dialect::Postgres => format!("E'{}'", text.replace('\\', "\\\\").replace('\'', "''")),
        Dialect::MySql => {
            format!("_utf8mb4 X'{}'", text.bytes().map(|byte| format!("{byte:02X}")).collect::<String>())
        }
        _ => format!("'{}'", text.replace('\'', "''")),
    }
}
