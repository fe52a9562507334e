//! A database as the tables of one query.

use std::sync::{
    Arc, Mutex, PoisonError,
    atomic::{AtomicUsize, Ordering::Relaxed},
};

use super::{
    collations::Collations,
    driver::{Schema, TableName},
    session::Session,
    table::DatabaseTable,
};
use crate::{
    base::{error::Result, text::quoted, work::limits},
    query::is_default_schema,
    table::source::{Catalog, Table},
    value::expr::{collation::Collation, dialect::Dialect},
};

#[derive(Debug)]
pub(super) struct Database {
    session: Arc<Session>,
    /// Each table under each of its names.
    names: Vec<(String, TableName)>,
    collations: Collations,
    default_collation: Option<Arc<Collation>>,
    open: Mutex<Vec<(TableName, Schema)>>,
    /// The transaction ends with the last scan.
    scans_left: Arc<AtomicUsize>,
}

impl Database {
    pub(super) fn new(session: Session) -> Result<Self> {
        let (tables, default) = session.run(|driver| Ok((driver.tables()?, driver.default_collation()?)))?;
        let alone =
            tables.iter().filter(|table| table.is_visible).map(|table| (table.name.clone(), table.clone()));
        // `public.t` finds `t` anyway, and the options of a table go by one name.
        let qualified = tables
            .iter()
            .filter(|table| !table.is_visible || !is_default_schema(&table.schema))
            .map(|table| (format!("{}.{}", table.schema, table.name), table.clone()));
        let session = Arc::new(session);
        let collations = Collations::new(session.clone());
        Ok(Self {
            session,
            names: alone.chain(qualified).collect(),
            default_collation: default.map(|own| collations.get(&own)),
            collations,
            open: Mutex::default(),
            scans_left: Arc::default(),
        })
    }
}

impl Catalog for Database {
    fn location(&self) -> &str {
        &self.session.location
    }

    fn dialect(&self) -> Dialect {
        self.session.dialect
    }

    fn table_names(&self) -> Vec<String> {
        self.names.iter().map(|(name, _)| name.clone()).collect()
    }

    fn open(&self, number: usize, nulls: &[String]) -> Result<Box<dyn Table>> {
        let (_, name) = &self.names[number];
        let schema = self.session.run(|driver| driver.describe(name))?;
        limits::TABLE_COLUMNS.check(schema.columns.len())?;
        self.open.lock().unwrap_or_else(PoisonError::into_inner).push((name.clone(), schema.clone()));
        self.scans_left.fetch_add(1, Relaxed);
        let collations =
            schema.columns.iter().map(|column| Some(self.collations.get(column.collation.as_ref()?)));
        Ok(Box::new(DatabaseTable {
            session: self.session.clone(),
            scans_left: self.scans_left.clone(),
            name: name.clone(),
            column_names: schema.columns.iter().map(|column| column.name.clone()).collect(),
            collations: collations.collect(),
            schema,
            nulls: nulls.to_vec(),
        }))
    }

    fn default_collation(&self) -> Option<Arc<Collation>> {
        self.default_collation.clone()
    }

    fn collation_called(&self, name: &str) -> Result<Option<Arc<Collation>>> {
        Ok(self.session.run(|driver| driver.collation_called(name))?.map(|own| self.collations.get(&own)))
    }

    fn take_snapshot(&self) -> Result<Option<String>> {
        let open = std::mem::take(&mut *self.open.lock().unwrap_or_else(PoisonError::into_inner));
        if open.is_empty() {
            return Ok(Some(String::new()));
        }
        self.session.run(|driver| {
            let version = driver.begin(&Vec::from_iter(open.iter().map(|(name, _)| name.clone())))?;
            for (name, schema) in &open {
                if driver.describe(name)?.columns != schema.columns {
                    return Err(
                        format!("the schema of {} changed while it was read", quoted(&name.name)).into()
                    );
                }
            }
            Ok(version)
        })
    }
}
