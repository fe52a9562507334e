//! PostgreSQL: one snapshot by `REPEATABLE READ`, and rows by binary `COPY`.

mod collations;
mod connection;
mod copy;
pub(crate) mod decode;
mod passwords;
pub(crate) mod replication;
mod schema;
mod tls;

use std::cmp::Ordering;

use self::connection::Connection;
use super::{
    driver::{Driver, Outcome, Request, Schema, TableName, Take, literal},
    sorting::Description,
    url::Url,
};
use crate::value::expr::dialect::Dialect;

const DIALECT: Dialect = Dialect::Postgres;

pub(super) struct Postgres {
    connection: Connection,
    /// One that another connection has exported, which is read in place of a new one.
    snapshot: Option<String>,
}

impl Postgres {
    pub(super) fn connect(url: &Url, snapshot: Option<&str>) -> Result<Self, String> {
        Ok(Self { connection: Connection::open(url)?, snapshot: snapshot.map(str::to_owned) })
    }
}

impl Driver for Postgres {
    fn canceller(&self) -> Box<dyn Fn() + Send + Sync> {
        self.connection.canceller()
    }

    fn tables(&mut self) -> Outcome<Vec<TableName>> {
        schema::tables(&self.connection)
    }

    fn describe(&mut self, table: &TableName) -> Outcome<Schema> {
        schema::describe(&self.connection, table)
    }

    fn default_collation(&mut self) -> Outcome<Option<Description>> {
        collations::of_database(&self.connection).map(Some)
    }

    fn collation_called(&mut self, name: &str) -> Outcome<Option<Description>> {
        collations::called(&self.connection, name)
    }

    fn begin(&mut self, tables: &[TableName]) -> Outcome<Option<String>> {
        // The server then notices at once if this process is killed. Releases before 14 lack the setting.
        let _ = self.connection.execute("SET client_connection_check_interval = 500");
        self.connection.execute(
            "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SET LOCAL synchronize_seqscans = off",
        )?;
        if let Some(snapshot) = &self.snapshot {
            self.connection.execute(&format!("SET TRANSACTION SNAPSHOT {}", literal(snapshot, DIALECT)))?;
        }
        // A table that is truncated after the snapshot would look empty. A lock takes no snapshot, but not all can be locked.
        let names: Vec<String> = tables.iter().map(|table| table.sql(DIALECT)).collect();
        for name in &names {
            let lock = format!("SAVEPOINT locking; LOCK TABLE {name} IN ACCESS SHARE MODE; RELEASE locking");
            self.connection
                .execute(&lock)
                .or_else(|_| self.connection.execute("ROLLBACK TO locking; RELEASE locking"))?;
        }
        // No row can have changed while no transaction has ended. A view or a policy may read the clock, and a child may be foreign.
        let version = "SELECT CASE WHEN bool_and(relkind IN ('r', 'm') AND NOT relrowsecurity AND NOT relhassubclass)
                       THEN concat_ws(' ', extract(epoch FROM pg_postmaster_start_time()), txid_current_snapshot(), array_agg(oid ORDER BY oid)) END
                       FROM pg_catalog.pg_class WHERE oid = ANY ($1::text[]::regclass[])";
        self.connection.value(version, &[&names])
    }

    fn scan(&mut self, request: &Request<'_>, take: &mut Take<'_>) -> Outcome<()> {
        copy::scan(&self.connection, request, take)
    }

    fn end(&mut self) -> Outcome<()> {
        self.connection.execute("COMMIT")
    }

    fn compare_neighbours(&mut self, sql: &str, texts: &[String]) -> Outcome<Vec<Ordering>> {
        let query = format!(
            "SELECT array_agg(sign ORDER BY place) FROM (
                 SELECT place, bttextcmp(lag(key) OVER (ORDER BY place), key) AS sign
                 FROM (SELECT place, {sql} AS key FROM unnest($1::text[]) WITH ORDINALITY t(text, place)) keys
             ) signs WHERE place > 1"
        );
        Ok(self.connection.value::<Vec<i32>>(&query, &[&texts])?.iter().map(|sign| sign.cmp(&0)).collect())
    }
}
