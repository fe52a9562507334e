//! PostgreSQL's tables and their columns.

use std::collections::{BTreeMap, btree_map::Entry};

use tokio_postgres::types::{Kind, Type as PgType};

use super::{
    DIALECT, collations,
    connection::Connection,
    decode::{Codec, without_domains},
};
use crate::{
    database::{
        driver::{Column, Outcome, Schema, TableName},
        sorting::{Description, Sorting},
    },
    value::{
        Type,
        expr::{
            collation::{Reach, Traits},
            subtype::Subtype,
        },
    },
};

pub(super) fn tables(connection: &Connection) -> Outcome<Vec<TableName>> {
    let query = "SELECT nspname::text, relname::text, pg_table_is_visible(c.oid) IS TRUE
                 FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
                 WHERE relkind IN ('r', 'v', 'm', 'f', 'p') AND nspname !~ '^(pg_|information_schema$)' ORDER BY 1, 2";
    let rows = connection.rows(query, &[])?;
    Ok(rows
        .iter()
        .map(|row| TableName { schema: row.get(0), name: row.get(1), is_visible: row.get(2) })
        .collect())
}

pub(super) fn describe(connection: &Connection, table: &TableName) -> Outcome<Schema> {
    let name = table.sql(DIALECT);
    // Preparing needs no right to the columns, and resolves their types.
    let prepared = connection.wait(connection.client().prepare(&format!("SELECT * FROM {name}")))?;
    let query = "SELECT format_type(atttypid, atttypmod), attcollation, greatest(reltuples, 0)::int8, relkind = 'f', current_setting('TimeZone'),
                        NOT (relkind = 'r' AND relhassubclass) AND EXISTS (
                            SELECT 1 FROM pg_catalog.pg_constraint WHERE conrelid = c.oid AND contype = 'p' AND attnum = ANY (conkey))
                 FROM pg_catalog.pg_attribute JOIN pg_catalog.pg_class c ON c.oid = attrelid
                 WHERE attrelid = $1::text::regclass AND attnum > 0 AND NOT attisdropped ORDER BY attnum";
    let rows = connection.rows(query, &[&name])?;
    let default = collations::of_database(connection)?;
    let (mut schema, mut collations) = (Schema::default(), BTreeMap::new());
    for (sent, row) in prepared.columns().iter().zip(&rows) {
        let collation = match collations.entry(row.get::<_, u32>(1)) {
            Entry::Vacant(new) if *new.key() == 0 => default.clone(),
            Entry::Vacant(new) => {
                let number = *new.key();
                new.insert(collations::numbered(connection, number)?).clone()
            }
            Entry::Occupied(known) => known.get().clone(),
        };
        let own = without_domains(sent.type_());
        let (value_type, type_name) = match Codec::of(own) {
            _ if *own == PgType::MONEY => (Some(Type::Decimal { scale: 0 }), "money".to_owned()),
            codec => (codec.and_then(|codec| codec.value_type(sent.type_modifier())), row.get(0)),
        };
        let mut column = Column::new(sent.name().to_owned(), type_name, value_type);
        add_what_its_type_means(&mut column, own, sent.type_modifier(), collation);
        let zone: &str = row.get(4);
        if *own == PgType::TIMESTAMPTZ && !["UTC", "Etc/UTC", "GMT", "Etc/GMT", "UCT"].contains(&zone) {
            column.warning = Some(format!(
                "its days and hours are those of UTC here, but of {zone} in the database; AT TIME ZONE makes them agree"
            ));
        }
        // A key does not hold across the tables that inherit from its own.
        schema.primary_key.extend(row.get::<_, bool>(5).then(|| column.name.clone()));
        schema.columns.push(column);
        schema.estimated_rows = row.get::<_, i64>(2) as u64;
        schema.warning = row
            .get::<_, bool>(3)
            .then(|| "a foreign table is not read in the snapshot of the others".to_owned());
    }
    Ok(schema)
}

/// `collation` is the column's, or for a type that has none, the database's.
fn add_what_its_type_means(column: &mut Column, own: &PgType, modifier: i32, collation: Description) {
    /// The modifier of a length counts these too.
    const HEADER_BYTES: i32 = 4;
    let of_type = |sorting: Sorting, is_loose: bool| {
        let traits = Traits {
            name: column.type_name.clone(),
            is_loose,
            // A `citext` that meets a text becomes one.
            precedence: if own.name() == "citext" { 0 } else { 3 },
            reach: Reach::Choices,
            ..Traits::default()
        };
        Description::new(traits, sorting).or(Some(collation.clone()))
    };
    column.collation = match (own.kind(), own.name()) {
        (Kind::Enum(labels), _) => Some(of_type(Sorting::Labels(labels.clone()), false)),
        (_, "uuid") => Some(of_type(Sorting::Uuid { sorts_by_bytes: true }, false)),
        (_, "json" | "jsonb" | "xml") => Some(of_type(Sorting::Unknown, true)),
        (_, "citext") => Some(Description {
            sql: collation.sql.clone(),
            ..of_type(Sorting::Lowercased(Box::new(collation.sorting.clone())), true)
        }),
        (_, "bpchar") if modifier > HEADER_BYTES => {
            let padded_length = Some((modifier - HEADER_BYTES).into());
            let traits = Traits { padded_length, reach: Reach::Choices, ..collation.traits.clone() };
            Some(Description { traits, ..collation.clone() }.or(Some(collation)))
        }
        (_, "text" | "varchar" | "bpchar" | "name") => Some(collation),
        _ => None,
    };
    match own.name() {
        "int2" | "int4" => column.subtype = Subtype::Narrow,
        "float4" => column.subtype = Subtype::Single,
        "numeric" => column.subtype = Subtype::Decimal,
        "text" | "varchar" => column.compares_alike = true,
        "money" | "oid" => column.compares_alike = false,
        _ => {}
    }
}
