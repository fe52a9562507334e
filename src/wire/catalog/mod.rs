//! PostgreSQL's catalog, in which each index is a view in `public`.
//!
//! Its tables are real ones, which the engine queries as it does any other. `tables.txt` has their columns, [`facts`] their
//! rows, and [`functions`] what goes with them. A table is made only for a query that names it.

mod facts;
mod functions;

use std::{
    sync::{Arc, LazyLock, Mutex, PoisonError},
    time::SystemTime,
};

use arrow_array::RecordBatch;

use super::{settings::Settings, sql::command::Assignment};
use crate::{
    base::error::Result,
    index::Index,
    join::Session,
    query::{TableName, statement::Expression},
    table::source::System,
    value::{Column, Type, Value, arrow},
};

/// Who has connected.
#[derive(Debug)]
pub(super) struct Client {
    pub user: String,
    pub database: String,
    pub process: i32,
}

/// The server and the connection, as one statement sees them.
#[derive(Debug)]
pub(super) struct Catalog {
    pub session: Arc<Session>,
    pub client: Arc<Client>,
    pub settings: Arc<Settings>,
    pub pinned: Vec<(String, Index)>,
    pub transaction_start: SystemTime,
    /// What calls of `set_config` ask for. It is done once the query has run, if it has a row.
    pub assignments: Mutex<Vec<Assignment>>,
}

struct Table {
    name: &'static str,
    subject: &'static str,
    columns: Vec<(Column, Option<&'static str>)>,
}

static TABLES: LazyLock<Vec<Table>> = LazyLock::new(|| {
    let column = |text: &'static str| {
        let mut words = text.split_whitespace();
        Some((
            Column { name: words.next()?.to_owned(), value_type: words.next()?.parse().ok()?, hidden: false },
            words.next(),
        ))
    };
    let table = |paragraph: &'static str| {
        let (heading, columns) = paragraph.split_once(":\n")?;
        let (name, subject) = (heading.split(' ').next()?, heading.rsplit(' ').next()?);
        Some(Table { name, subject, columns: columns.split(',').map(column).collect::<Option<_>>()? })
    };
    let paragraphs = include_str!("tables.txt").split("\n\n").filter(|paragraph| !paragraph.starts_with('#'));
    paragraphs.map(|paragraph| table(paragraph).expect("tables.txt is well formed")).collect()
});

pub(super) fn types_of(table: &str) -> impl Iterator<Item = Type> {
    TABLES
        .iter()
        .filter(move |own| own.name == table)
        .flat_map(|own| &own.columns)
        .map(|(column, _)| column.value_type)
}

impl Catalog {
    pub(super) fn take_assignments(&self) -> Vec<Assignment> {
        std::mem::take(&mut self.assignments.lock().unwrap_or_else(PoisonError::into_inner))
    }

    fn facts(&self) -> facts::Facts<'_> {
        facts::Facts { session: &self.session, pinned: &self.pinned, settings: &self.settings }
    }

    fn rows_of(&self, table: &Table) -> Result<RecordBatch> {
        let rows = self.facts().about_each(table.subject)?;
        let array = |(column, value): &(Column, Option<&str>)| {
            let values = rows.iter().map(|row| {
                let text = match (*value)? {
                    "''" => "",
                    "@user" => &self.client.user,
                    "@database" => &self.client.database,
                    fact if fact.starts_with('@') => row.get(&fact[1..])?,
                    constant => constant,
                };
                column.value_type.read(text)
            });
            arrow::array_of_values(column.value_type, values.map(Option::<Value<'_>>::unwrap_or_default))
        };
        let columns: Vec<Column> = table.columns.iter().map(|(column, _)| column.clone()).collect();
        arrow::batch(
            arrow::schema(&columns),
            table.columns.iter().map(array).collect::<Result<_>>()?,
            rows.len(),
        )
    }
}

impl System for Catalog {
    fn table(&self, name: TableName<'_>) -> Result<Option<(String, RecordBatch)>> {
        let whole = name.schema.map_or(name.text.to_owned(), |schema| format!("{schema}.{}", name.text));
        TABLES
            .iter()
            .find(|table| table.name == whole)
            .map(|table| Ok((whole, self.rows_of(table)?)))
            .transpose()
    }

    fn has_function(&self, name: &str) -> bool {
        functions::has(name)
    }

    fn call(&self, name: &str, arguments: &[Expression]) -> Result<Expression> {
        let mut assignments = self.assignments.lock().unwrap_or_else(PoisonError::into_inner);
        let call = functions::Call {
            name,
            arguments,
            facts: self.facts(),
            user: &self.client.user,
            database: &self.client.database,
            process: self.client.process,
            transaction_start: self.transaction_start,
        };
        call.result(&mut assignments)
    }
}
