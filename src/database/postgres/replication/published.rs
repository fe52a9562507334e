//! Whether the server will send all changes of some tables, and noticing when that may no longer be so.

use std::collections::{BTreeMap, BTreeSet};

use tokio_postgres::types::Type as PgType;

use super::messages::Oid;
use crate::{
    base::text::unused_name,
    database::{
        driver::{Failure, Outcome, TableName},
        postgres::{DIALECT, connection::Connection, decode::Codec, schema},
    },
};

/// Earlier ones have other catalogs of publications, and are no longer maintained.
const LEAST_RELEASE: i32 = 15;

/// For some names of tables: a digest of all that decides what is sent of them, and how far the server's log has come.
///
/// Rows can change with no message: a type is altered, or a partition is attached. Each such change shows in the digest.
pub(super) const STATE: &str = "
    WITH named AS (SELECT to_regclass(name) AS own FROM unnest($1::text[]) name),
         related AS (SELECT own::oid FROM named UNION SELECT relid FROM named, pg_partition_tree(own)
                     UNION SELECT relid FROM named, pg_partition_ancestors(own)),
         every AS (SELECT array_agg(own) AS oids FROM related),
         facts AS (
             SELECT (oid, relname, relnamespace, relfilenode, relpersistence, relreplident, relrowsecurity, relforcerowsecurity)::text AS fact
                 FROM every, pg_catalog.pg_class WHERE oid = ANY (oids)
             UNION ALL SELECT (attrelid, attnum, attname, atttypid, atttypmod, attcollation, attgenerated)::text
                 FROM every, pg_catalog.pg_attribute WHERE attrelid = ANY (oids) AND attnum > 0
             UNION ALL SELECT (indexrelid, indisprimary, indisreplident)::text
                 FROM every, pg_catalog.pg_index WHERE indrelid = ANY (oids) AND (indisprimary OR indisreplident)
             UNION ALL SELECT (i.xmin, inhrelid)::text FROM every, pg_catalog.pg_inherits i WHERE inhparent = ANY (oids)
             UNION ALL SELECT oid::text FROM every, pg_catalog.pg_publication_rel WHERE prrelid = ANY (oids)
             UNION ALL SELECT oid::text FROM pg_catalog.pg_publication_namespace
             UNION ALL SELECT (oid, xmin)::text FROM pg_catalog.pg_publication
             UNION ALL SELECT (count(*), sum(xmin::text::int8))::text FROM pg_catalog.pg_enum)
    SELECT encode(sha256(textsend(string_agg(fact, ' ' ORDER BY fact))), 'hex'),
           (CASE WHEN pg_is_in_recovery() THEN pg_last_wal_replay_lsn() ELSE pg_current_wal_flush_lsn() END - '0/0')::int8
    FROM facts";

/// What tells a database from any other, however its URL is spelled.
pub(super) const DATABASE: &str = "SELECT concat_ws(' ', system_identifier, extract(epoch FROM pg_postmaster_start_time()), current_database()) FROM pg_control_system()";

/// A table of the query.
pub(super) struct PublishedTable {
    /// As SQL spells it.
    pub name: String,
    pub columns: BTreeMap<String, Column>,
    /// Itself, or its partitions, under which the changes come.
    pub leaves: BTreeMap<Oid, Leaf>,
    /// Why its changes cannot be had at all.
    pub obstacle: Option<&'static str>,
}

pub(super) struct Column {
    pub type_oid: Oid,
    /// `None` if the server converts it for a build, or does not send it.
    pub codec: Option<Codec>,
}

pub(super) struct Leaf {
    pub identity: Identity,
    /// Those that have all its changes.
    pub publications: Vec<String>,
}

/// What says which row an update or a delete is of.
#[derive(PartialEq)]
pub(super) enum Identity {
    /// Once such a table is published, it can only be added to.
    None,
    Columns(BTreeSet<String>),
    WholeRow,
}

/// Why commits cannot be followed, if the server's release is the reason.
pub(super) fn too_old(connection: &Connection) -> Outcome<Option<String>> {
    let release: i32 = connection.value("SELECT current_setting('server_version_num')::int / 10000", &[])?;
    Ok((release < LEAST_RELEASE)
        .then(|| format!("following commits takes PostgreSQL {LEAST_RELEASE} or later")))
}

/// The tables that a query calls so.
pub(super) fn find<'n>(
    connection: &Connection,
    names: impl Iterator<Item = &'n str>,
) -> Outcome<Vec<String>> {
    let all = schema::tables(connection)?;
    let sql_of = |name: &str| {
        let is_called_so = |own: &&TableName| {
            (own.is_visible && own.name == name) || format!("{}.{}", own.schema, own.name) == name
        };
        let found = all.iter().find(is_called_so).map(|own| own.sql(DIALECT));
        found.ok_or_else(|| Failure::from(format!("the schema has changed: it has no table {name:?}")))
    };
    names.map(sql_of).collect()
}

pub(super) fn describe(connection: &Connection, name: &str) -> Outcome<PublishedTable> {
    let query = "
        SELECT c.oid::regclass::text, relkind IN ('r', 'p'), row_security_active(c.oid),
               relkind = 'r' AND EXISTS (SELECT FROM pg_catalog.pg_inherits WHERE inhparent = c.oid),
               EXISTS (SELECT FROM pg_catalog.pg_class own WHERE (relpersistence <> 'p' OR relkind = 'f')
                       AND (own.oid = c.oid OR own.oid IN (SELECT relid FROM pg_partition_tree(c.oid) WHERE isleaf)))
        FROM pg_catalog.pg_class c WHERE c.oid = $1::text::regclass";
    let row = connection.wait(connection.client().query_one(query, &[&name]))?;
    let obstacles = [
        (!row.get::<_, bool>(1), "is a view or a foreign table"),
        (row.get(2), "has policies that hide rows"),
        (row.get(3), "is inherited from"),
        (row.get(4), "is not logged"),
    ];
    Ok(PublishedTable {
        name: row.get(0),
        columns: columns(connection, name)?,
        leaves: leaves(connection, name)?,
        obstacle: obstacles.into_iter().find_map(|(applies, obstacle)| applies.then_some(obstacle)),
    })
}

fn columns(connection: &Connection, name: &str) -> Outcome<BTreeMap<String, Column>> {
    let prepared = connection.wait(connection.client().prepare(&format!("SELECT * FROM {name}")))?;
    let query = "SELECT attname::text, atttypid, attgenerated = '' FROM pg_catalog.pg_attribute
                 WHERE attrelid = $1::text::regclass AND attnum > 0 AND NOT attisdropped";
    let type_of = |name: &str| -> Option<&PgType> {
        Some(prepared.columns().iter().find(|own| own.name() == name)?.type_())
    };
    let column = |row: &tokio_postgres::Row| {
        let codec = if row.get(2) { type_of(row.get(0)).and_then(Codec::of) } else { None };
        (row.get(0), Column { type_oid: row.get(1), codec })
    };
    Ok(connection.rows(query, &[&name])?.iter().map(column).collect())
}

/// A publication that sends the changes of a partition as its parent's is of no use, for it leaves some out.
fn leaves(connection: &Connection, name: &str) -> Outcome<BTreeMap<Oid, Leaf>> {
    let query = "
        WITH published AS MATERIALIZED (
            SELECT pubname, schemaname, tablename, attnames FROM pg_catalog.pg_publication_tables JOIN pg_catalog.pg_publication USING (pubname)
            WHERE pubinsert AND pubupdate AND pubdelete AND pubtruncate AND NOT pubviaroot AND rowfilter IS NULL)
        SELECT c.oid, relreplident = 'f',
               ARRAY(SELECT attname::text FROM pg_catalog.pg_index JOIN pg_catalog.pg_attribute ON attrelid = indrelid
                     WHERE indrelid = c.oid AND attnum = ANY (indkey[:indnkeyatts - 1]) AND indimmediate
                     AND CASE relreplident WHEN 'd' THEN indisprimary WHEN 'i' THEN indisreplident END),
               ARRAY(SELECT pubname::text FROM published WHERE (schemaname, tablename) = (nspname, relname) AND attnames @> ARRAY(
                         SELECT attname FROM pg_catalog.pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped AND attgenerated = '')
                     ORDER BY 1)
        FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
        WHERE relkind = 'r' AND (c.oid = $1::text::regclass OR c.oid IN (SELECT relid FROM pg_partition_tree($1::text::regclass)))";
    let leaf = |row: &tokio_postgres::Row| {
        let identity = match row.get::<_, Vec<String>>(2) {
            _ if row.get(1) => Identity::WholeRow,
            names if names.is_empty() => Identity::None,
            names => Identity::Columns(names.into_iter().collect()),
        };
        (row.get(0), Leaf { identity, publications: row.get(3) })
    };
    Ok(connection.rows(query, &[&name])?.iter().map(leaf).collect())
}

/// The publications that do not send partitions as their parents.
pub(super) fn plain_publications(connection: &Connection) -> Outcome<Vec<String>> {
    connection
        .value("SELECT ARRAY(SELECT pubname::text FROM pg_catalog.pg_publication WHERE NOT pubviaroot)", &[])
}

/// What the user must do first, unless all is set up.
pub(super) fn advice(connection: &Connection, tables: &[PublishedTable]) -> Outcome<Option<String>> {
    let query = "
        SELECT current_setting('wal_level') = 'logical', quote_ident(rolname), ARRAY(SELECT pubname::text FROM pg_catalog.pg_publication),
               rolsuper OR rolreplication OR EXISTS (
                   SELECT FROM pg_catalog.pg_roles own WHERE rolname = 'rds_replication' AND pg_has_role(own.oid, 'USAGE'))
        FROM pg_catalog.pg_roles WHERE rolname = session_user";
    let row = connection.wait(connection.client().query_one(query, &[]))?;
    let is_unpublished =
        |table: &&PublishedTable| table.leaves.values().any(|own| own.publications.is_empty());
    let unpublished = Vec::from_iter(tables.iter().filter(is_unpublished));
    if let Some(table) =
        unpublished.iter().find(|table| table.leaves.values().any(|own| own.identity == Identity::None))
    {
        return Ok(Some(format!(
            "{} needs a primary key, or a replica identity, before it is published; without one, its updates and deletes would then fail",
            table.name
        )));
    }
    let mut statements = Vec::new();
    if !row.get::<_, bool>(0) {
        statements.push("ALTER SYSTEM SET wal_level = logical;  -- and restart the server".to_owned());
    }
    if !row.get::<_, bool>(3) {
        statements.push(format!("ALTER ROLE {} REPLICATION;", row.get::<_, &str>(1)));
    }
    if !unpublished.is_empty() {
        let taken: Vec<String> = row.get(2);
        let name = unused_name("joindex", |name| taken.iter().any(|own| own == name));
        let tables = Vec::from_iter(unpublished.iter().map(|table| table.name.as_str())).join(", ");
        statements.push(format!("CREATE PUBLICATION {name} FOR TABLE {tables};"));
    }
    Ok((!statements.is_empty()).then(|| {
        format!("to have each commit followed, run this in the database:\n  {}", statements.join("\n  "))
    }))
}
