//! What a query needs of any table: its schema, a scan of some columns, and its version.

use std::{
    ops::Range,
    path::Path,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
};

use super::{batch::Batch, file::SourceFile, meanings::Meaning, typing::TableColumn};
use crate::{
    base::{
        error::Result,
        files::{Detail, Fingerprint},
        text::{printable, quoted},
        work::observer::{Observer, Stage},
    },
    table::spill::{Held, Memory},
    value::{
        Type,
        expr::{Expr, collation::Collation, dialect::Dialect},
    },
};

pub(crate) trait Table: Send {
    /// The names of its columns. Their types are settled after the scan, for text has none of its own.
    fn columns(&self) -> &[String];

    /// The columns that are fields of others.
    fn struct_fields(&self) -> Range<usize>;

    fn collation(&self, _column: usize) -> Option<Arc<Collation>> {
        None
    }

    /// The type that a database declares.
    fn declared_type(&self, _column: usize) -> Option<Type> {
        None
    }

    /// The columns of the one that a database declares.
    fn primary_key(&self) -> Vec<usize> {
        Vec::new()
    }

    /// Whether a scan gives the `rowid`, as the column after the last. Otherwise that is the number of the row.
    fn has_own_rowid(&self) -> bool {
        false
    }

    /// Where it can be read again, if anywhere.
    fn lasting_path(&self) -> Option<&Path> {
        None
    }

    /// What tells a later build whether the rows have changed.
    fn version(&self, name: &str, _detail: Detail) -> Fingerprint {
        Fingerprint::of_stream(name)
    }

    /// How many bytes a scan will read, as far as that is known.
    fn bytes(&self) -> u64 {
        0
    }

    /// Whether no other table may be scanned at the same time.
    fn scans_alone(&self) -> bool {
        false
    }

    /// Gives all rows. A chunk may be deferred, and is then read when it is needed.
    fn scan(self: Box<Self>, scan: &Scan<'_>) -> Result<Vec<Batch<Held>>>;
}

/// What is wanted of one table.
pub(crate) struct Scan<'a> {
    pub table_name: &'a str,
    /// The numbers of the columns, in ascending order.
    pub wanted: &'a [usize],
    /// What the query says about each of them.
    pub columns: &'a [TableColumn],
    /// An untyped condition on the table's columns. Rows for which it is not true may be left out.
    pub filter: Option<&'a Expr<usize>>,
    pub dialect: Dialect,
    pub observer: &'a dyn Observer,
    pub memory: &'a Memory,
    pub progress: &'a Progress,
}

/// The bytes of all tables together.
pub(crate) struct Progress {
    pub total: u64,
    pub done: AtomicU64,
}

impl Scan<'_> {
    /// For each wanted column that a file has, its meaning if `--type` asks for that. Where no type is given, it warns of one.
    pub(super) fn meanings(&self, file: &SourceFile) -> Vec<Option<Meaning>> {
        let meaning = |(column, &number): (&TableColumn, &usize)| {
            if number >= file.columns.len() {
                return None;
            }
            let meaning = file.meaning(number)?;
            if column.forced.is_none() {
                let warning = meaning.warning(&printable(&format!("{}.{}", self.table_name, column.name)));
                self.observer.warn(&format!("{}, column {}: {warning}", file.label, quoted(&column.name)));
            }
            meaning.is_asked_for_by(column.forced?).then_some(meaning)
        };
        self.columns.iter().zip(self.wanted).map(meaning).collect()
    }

    /// Reads those wanted columns that have a place in a file, each by its meaning.
    pub(super) fn read(
        &self,
        mut file: SourceFile,
        places: &[Option<usize>],
        meanings: &[Option<Meaning>],
    ) -> Result<Vec<Batch<Held>>> {
        file.meanings =
            places.iter().zip(meanings).filter_map(|(place, meaning)| place.zip(meaning.clone())).collect();
        file.read_ahead = self.memory.room() / 16;
        let present: Vec<usize> = places.iter().flatten().copied().collect();
        if let Some(batches) = file.deferred(&present, self.memory, self.observer)? {
            return self.advance(file.size).map(|()| batches);
        }
        let mut all: Vec<Batch<Held>> = Vec::new();
        for (pass, columns) in file.into_scans(&present) {
            let mut at = 0;
            pass.scan(columns, self.observer, &mut |batch, bytes| {
                let batch = batch.held(self.memory)?;
                match all.get_mut(at) {
                    Some(earlier_columns) => earlier_columns.add_columns(batch)?,
                    None => all.push(batch),
                }
                at += 1;
                self.advance(bytes)
            })?;
        }
        Ok(all)
    }

    pub(crate) fn advance(&self, bytes: u64) -> Result<()> {
        let done = self.progress.done.fetch_add(bytes, Ordering::Relaxed) + bytes;
        self.observer.advance(Stage::Reading, done, self.progress.total)
    }
}
