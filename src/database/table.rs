//! One table or view of a database.

use std::{
    ops::Range,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
};

use super::{
    driver::{Column, Request, Rows, Schema, TableName},
    filters::Filters,
    session::Session,
};
use crate::{
    base::{
        error::{Error, Result},
        text::quoted,
    },
    table::{
        source::{BATCH_BYTES, Batch, Marking, Origin, Scan, Table},
        spill::Held,
    },
    value::{
        Type,
        expr::{collation::Collation, dialect::Dialect},
    },
};

/// Progress is in bytes, but a database tells only about how many rows it has.
const BYTES_A_ROW: u64 = 64;

pub(super) struct DatabaseTable {
    pub session: Arc<Session>,
    pub scans_left: Arc<AtomicUsize>,
    pub name: TableName,
    pub schema: Schema,
    pub column_names: Vec<String>,
    pub collations: Vec<Option<Arc<Collation>>>,
    pub nulls: Vec<String>,
}

impl DatabaseTable {
    fn request<'a>(&'a self, scan: &Scan<'_>) -> Result<Request<'a>> {
        let all: Vec<&Column> = self.schema.columns.iter().chain(&self.schema.rowid).collect();
        let columns =
            Vec::from_iter(scan.wanted.iter().zip(scan.columns).map(|(&at, own)| (all[at], own.forced)));
        for &(column, forced) in &columns {
            let name = format!("{}.{}", scan.table_name, column.name);
            if column.value_type.or(forced).is_none() {
                return Err(Error::bad_source(format!(
                    "the column {} has the type {}, which is not supported; leave it out, or read it with --type {name}=text",
                    quoted(&name),
                    column.type_name
                )));
            }
            column.warning.iter().for_each(|warning| scan.observer.warn(&format!("{name}: {warning}")));
        }
        self.schema
            .warning
            .iter()
            .for_each(|warning| scan.observer.warn(&format!("{}: {warning}", scan.table_name)));

        // What is read as something else than it is would be compared otherwise too.
        let has_other_nulls = self.session.dialect == Dialect::Sqlite && !self.nulls.is_empty();
        let is_as_declared =
            |at: usize| scan.wanted.binary_search(&at).is_ok_and(|slot| columns[slot].1.is_none());
        let comparable = |at: usize| {
            (is_as_declared(at) && !has_other_nulls)
                .then(|| Some((all[at], self.collations.get(at)?.as_ref())))?
        };
        let condition = scan.filter.and_then(|filter| {
            Filters { dialect: self.session.dialect, query_dialect: scan.dialect, column: &comparable }
                .implied_by(filter)
        });
        let batch_bytes = (scan.memory.room() / 64).clamp(*BATCH_BYTES.start(), *BATCH_BYTES.end()) as usize;
        Ok(Request {
            table: &self.name,
            columns,
            condition,
            nulls: &self.nulls,
            batch_bytes,
            threads: rayon::current_num_threads(),
        })
    }
}

impl Table for DatabaseTable {
    fn columns(&self) -> &[String] {
        &self.column_names
    }

    fn struct_fields(&self) -> Range<usize> {
        0..0
    }

    fn collation(&self, column: usize) -> Option<Arc<Collation>> {
        self.collations.get(column)?.clone()
    }

    fn declared_type(&self, column: usize) -> Option<Type> {
        self.schema.columns.get(column)?.value_type
    }

    fn primary_key(&self) -> Vec<usize> {
        (0..self.column_names.len())
            .filter(|&at| self.schema.primary_key.contains(&self.column_names[at]))
            .collect()
    }

    fn has_own_rowid(&self) -> bool {
        self.schema.rowid.is_some()
    }

    fn bytes(&self) -> u64 {
        self.schema.estimated_rows.saturating_mul(BYTES_A_ROW).min(1 << 56)
    }

    /// One connection reads one table at a time.
    fn scans_alone(&self) -> bool {
        true
    }

    fn scan(self: Box<Self>, scan: &Scan<'_>) -> Result<Vec<Batch<Held>>> {
        let request = self.request(scan)?;
        let label = format!("the table {} of {}", quoted(scan.table_name), self.session.location);
        let origin = Arc::new(Origin { label, csv: None });
        let mut batches = Vec::new();
        let mut take = |Rows { part, count, columns }: Rows| {
            let markings =
                columns.iter().map(|own| own.subtype.map_or(Marking::Unmarked, Marking::Typed)).collect();
            let columns = columns.into_iter().map(|own| (own.value_type, own.chunk)).collect();
            let batch = Batch { origin: origin.clone(), rows: count, lines: Vec::new(), columns, markings };
            batches.push((part, batch.held(scan.memory)?));
            Ok(scan.advance(count as u64 * BYTES_A_ROW)?)
        };
        self.session.run_reporting(
            || drop(scan.advance(0)),
            |driver| {
                driver.scan(&request, &mut take)?;
                if self.scans_left.fetch_sub(1, Relaxed) == 1 { driver.end() } else { Ok(()) }
            },
        )?;
        Ok(in_order(batches))
    }
}

/// Puts batches in the order of their parts, and numbers their rows. An empty one stays only if it alone tells the types.
fn in_order(mut batches: Vec<(usize, Batch<Held>)>) -> Vec<Batch<Held>> {
    batches.sort_by_key(|(part, batch)| (batch.rows == 0, *part));
    batches.truncate(batches.partition_point(|(_, batch)| batch.rows > 0).max(1));
    let mut next_row = 1;
    let numbered = |(_, batch): (usize, Batch<Held>)| {
        let lines = vec![(0, next_row)];
        next_row += batch.rows as u64;
        Batch { lines, ..batch }
    };
    batches.into_iter().map(numbered).collect()
}
