//! What the server of PostgreSQL's protocol needs of a query, beyond the public interface.

use std::sync::Arc;

use super::{Join, prepared::Prepared, session::Session};
use crate::{
    base::error::Result,
    positional::Answers,
    query::{self, Given, statement::Statement},
    table::{
        source::{Sources, System},
        spill::default_memory_limit,
    },
    value::expr::dialect::Dialect,
};

impl Session {
    /// Its queries are in PostgreSQL's dialect, and read the store's indexes and no other source.
    pub(crate) fn for_the_wire(self) -> Self {
        let store = Some(self.indexes.clone());
        let sources =
            Sources { store, refuses_paths: true, dialect: Some(Dialect::Postgres), ..Sources::default() };
        self.with_options(|join| Join { sources, ..join })
    }
}

impl Prepared {
    /// The statement with its parameters left open, and the name of each stored table.
    pub(crate) fn open_statement(&self) -> Result<(Statement, Vec<String>)> {
        let (mut tables, given) = (self.join.tables()?, Given { parameters: None, ..self.join.given() });
        let statement = query::parse(&self.join.query, &given, Some(&mut tables))?;
        Ok((statement, tables.open.into_iter().map(|table| table.name).collect()))
    }
}

impl Join {
    pub(crate) fn system(mut self, system: Arc<dyn System>) -> Self {
        self.sources.system = Some(system);
        self
    }

    /// Its answers, if they need no table to be made, and so next to no memory.
    pub(crate) fn answers_by_position(&self) -> Result<Option<Answers>> {
        self.by_position(&self.parse()?.0)
    }

    /// The same with a budget of at most so many rows.
    pub(crate) fn at_most(self, rows: u64) -> Self {
        Self { max_rows: Some(self.max_rows.map_or(rows, |own| own.min(rows))), ..self }
    }

    pub(crate) fn allowed_memory(&self) -> u64 {
        self.memory_limit.unwrap_or_else(default_memory_limit)
    }
}
