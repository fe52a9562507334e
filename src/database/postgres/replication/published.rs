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

/// For some names of tables: digests of all that decides what is sent of them, each with what a change of it means, and with how far the server's log has come.
///
/// Rows can change with no message: a type is altered, or a partition is attached. Each such change shows in a digest.
/// So does one that its own transaction has undone, by the `xmin` of the catalog's row.
pub(super) const STATE: &str = "
    WITH RECURSIVE named AS (SELECT to_regclass(name) AS own FROM unnest($1::text[]) name),
         related AS (SELECT own::oid FROM named UNION SELECT relid FROM named, pg_partition_tree(own)
                     UNION SELECT relid FROM named, pg_partition_ancestors(own)),
         every AS (SELECT array_agg(own) AS oids FROM related),
         classes AS (SELECT c.xmin, c.* FROM every, pg_catalog.pg_class c WHERE oid = ANY (oids)),
         columns AS (SELECT a.xmin, attrelid, attnum, atttypid FROM every, pg_catalog.pg_attribute a WHERE attrelid = ANY (oids) AND attnum > 0),
         types AS (SELECT atttypid AS own FROM columns
                   UNION SELECT (SELECT greatest(typelem, typbasetype) FROM pg_catalog.pg_type WHERE oid = own) FROM types),
         listed AS (SELECT oid, prpubid FROM every, pg_catalog.pg_publication_rel WHERE prrelid = ANY (oids)
                    UNION ALL SELECT oid, pnpubid FROM pg_catalog.pg_publication_namespace WHERE pnnspid IN (SELECT relnamespace FROM classes)),
         of_tables (own, fact) AS (
             SELECT oid, (xmin, relfilenode, pg_table_is_visible(oid))::text FROM classes
             UNION ALL SELECT attrelid, (xmin, attnum)::text FROM columns
             UNION ALL SELECT indrelid, (indexrelid, i.xmin)::text
                 FROM every, pg_catalog.pg_index i WHERE indrelid = ANY (oids) AND (indisprimary OR indisreplident)
             UNION ALL SELECT inhparent, (i.xmin, inhrelid)::text FROM every, pg_catalog.pg_inherits i WHERE inhparent = ANY (oids)),
         facts (reason, fact) AS (
             SELECT 'the table ' || own::regclass || ' was truncated or altered', (own, fact)::text FROM of_tables
             UNION ALL SELECT 'a publication was altered', oid::text FROM listed
             UNION ALL SELECT 'a publication was altered', (oid, xmin)::text
                 FROM pg_catalog.pg_publication WHERE puballtables OR oid IN (SELECT prpubid FROM listed)
             UNION ALL SELECT 'the type ' || enumtypid::regtype || ' was altered', (oid, xmin)::text
                 FROM pg_catalog.pg_enum WHERE enumtypid = ANY (ARRAY(SELECT own FROM types))
             UNION ALL SELECT 'synchronous_standby_names was set', current_setting('synchronous_standby_names'))
    SELECT reason, sha256(textsend(string_agg(fact, ' ' ORDER BY fact))),
           (CASE WHEN pg_is_in_recovery() THEN pg_last_wal_replay_lsn() ELSE pg_current_wal_flush_lsn() END - '0/0')::int8
    FROM facts GROUP BY reason";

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
    let leaves = leaves(connection, name)?;
    let obstacles = [
        (!row.get::<_, bool>(1), "is a view or a foreign table"),
        (row.get(2), "has policies that hide rows"),
        (row.get(3), "is inherited from"),
        (row.get(4), "is not logged"),
        (leaves.is_empty(), "has no partitions"),
    ];
    Ok(PublishedTable {
        name: row.get(0),
        columns: columns(connection, name)?,
        leaves,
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

fn leaves(connection: &Connection, name: &str) -> Outcome<BTreeMap<Oid, Leaf>> {
    let query = "
        WITH published AS MATERIALIZED (
            SELECT pubname, schemaname, tablename FROM pg_catalog.pg_publication_tables JOIN pg_catalog.pg_publication USING (pubname)
            WHERE pubinsert AND pubupdate AND pubdelete AND pubtruncate AND rowfilter IS NULL AND pubname::text = ANY ($2))
        SELECT c.oid, relreplident = 'f',
               ARRAY(SELECT attname::text FROM pg_catalog.pg_index JOIN pg_catalog.pg_attribute ON attrelid = indrelid
                     WHERE indrelid = c.oid AND attnum = ANY (indkey[:indnkeyatts - 1]) AND indimmediate
                     AND CASE relreplident WHEN 'd' THEN indisprimary WHEN 'i' THEN indisreplident END),
               ARRAY(SELECT pubname::text FROM published WHERE (schemaname, tablename) = (nspname, relname) ORDER BY 1)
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
    Ok(connection.rows(query, &[&name, &plain_publications(connection)?])?.iter().map(leaf).collect())
}

/// The others are of no use. One that sends partitions as their parent leaves out some changes, and one with a list of columns cannot be read beside another.
pub(super) fn plain_publications(connection: &Connection) -> Outcome<Vec<String>> {
    let query = "SELECT ARRAY(SELECT pubname::text FROM pg_catalog.pg_publication WHERE NOT pubviaroot
                              AND oid NOT IN (SELECT prpubid FROM pg_catalog.pg_publication_rel WHERE prattrs IS NOT NULL))";
    connection.value(query, &[])
}

/// What the user must do first, unless all is set up.
pub(super) fn advice(connection: &Connection, tables: &[PublishedTable]) -> Outcome<Option<String>> {
    let query = r#"
        SELECT current_setting('wal_level') = 'logical', quote_ident(rolname), ARRAY(SELECT pubname::text FROM pg_catalog.pg_publication),
               rolsuper OR rolreplication OR EXISTS (
                   SELECT FROM pg_catalog.pg_roles own WHERE rolname = 'rds_replication' AND pg_has_role(own.oid, 'USAGE')),
               EXISTS (SELECT FROM regexp_matches(current_setting('synchronous_standby_names'), '"([^"]*)"|([^\s,()]+)', 'g') own
                       WHERE lower(coalesce(own[1], own[2])) IN ('*', lower(current_setting('application_name'))))
        FROM pg_catalog.pg_roles WHERE rolname = session_user"#;
    let row = connection.wait(connection.client().query_one(query, &[]))?;
    if row.get(4) {
        return Ok(Some("synchronous_standby_names would make the follower a standby, though it keeps no copy; name the real ones there".to_owned()));
    }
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
