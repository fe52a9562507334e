//! The tables and options of a query.

use std::{path::PathBuf, sync::Arc};

use arrow_array::RecordBatch;
use arrow_schema::{ArrowError, SchemaRef};

use super::Join;
use crate::{
    base::{error::Result, work::observer::Observer},
    database,
    index::Index,
    store::{Store, open_indexes::OpenIndexes},
    table::source::{CsvOptions, Location, Opener},
    value::{
        Type, Value,
        expr::{datum::Datum, dialect::Dialect},
    },
};

impl Join {
    /// Adds a table: a CSV, Parquet, Arrow, JSON or xlsx file, a folder or glob of them, or `-` for standard input.
    pub fn table(mut self, name: impl Into<String>, path: impl Into<PathBuf>) -> Self {
        self.sources.tables.push((name.into(), Location::Path(path.into())));
        self
    }

    /// Adds a table that is in memory.
    pub fn arrow_table(
        mut self,
        name: impl Into<String>,
        schema: SchemaRef,
        batches: impl IntoIterator<Item = RecordBatch>,
    ) -> Self {
        self.sources.tables.push((name.into(), Location::Memory(schema, batches.into_iter().collect())));
        self
    }

    /// Adds a table whose batches are read once, as they come. Only the columns that the query uses are kept.
    ///
    /// `open` is called when the rows are needed, and streams are read one after another.
    pub fn arrow_stream<I>(
        mut self,
        name: impl Into<String>,
        schema: SchemaRef,
        open: impl Fn() -> Result<I> + Send + Sync + 'static,
    ) -> Self
    where
        I: Iterator<Item = Result<RecordBatch, ArrowError>> + Send + 'static,
    {
        let open = Opener(Arc::new(move || Ok(Box::new(open()?))));
        self.sources.tables.push((name.into(), Location::Stream(schema, open)));
        self
    }

    /// Adds an index as a table. Its `rowid` is the position.
    pub fn index(mut self, name: impl Into<String>, index: &Index) -> Self {
        self.sources.tables.push((name.into(), Location::Index(index.clone())));
        self
    }

    /// Adds the indexes of a store as tables, unless another table has the name. [`Self::build`] adds its store itself.
    pub fn store(mut self, store: &Store) -> Self {
        self.sources.store = Some(Arc::new(OpenIndexes::new(store.clone())));
        self
    }

    /// Lets the query read only the tables that were added, and no path that it names. This is for SQL from strangers,
    /// so a series must also keep to the budget.
    pub fn without_paths(mut self) -> Self {
        self.sources.refuses_paths = true;
        self
    }

    /// Adds each data file or subfolder of a folder as a table, named by its stem, or each table and view of a database.
    ///
    /// A database is a SQLite file, or a URL such as `postgresql://app@localhost/game` or `mysql://app@localhost/game`.
    pub fn data(mut self, location: impl Into<PathBuf>) -> Self {
        match location.into() {
            location if database::is_at(&location) => self.sources.databases.push(location),
            folder => self.sources.folders.push(folder),
        }
        self
    }

    /// Whether any of its sources is a database.
    pub fn has_databases(&self) -> bool {
        !self.sources.databases.is_empty()
    }

    /// Sets whose SQL the query is written in. The default is that of its database, and with none, DuckDB's.
    pub fn dialect(mut self, dialect: Dialect) -> Self {
        self.sources.dialect = Some(dialect);
        self
    }

    /// Sets how CSV files are read.
    pub fn csv(mut self, options: CsvOptions) -> Self {
        self.sources.csv = options;
        self
    }

    /// Sets how the files of one table are read, in place of [`Self::csv`].
    pub fn table_csv(mut self, table: impl Into<String>, options: CsvOptions) -> Self {
        self.sources.csv_by_table.push((table.into(), options));
        self
    }

    /// Reads `column`, written `table.column`, as this type. A value that the type cannot hold is an error.
    pub fn column_type(mut self, column: impl Into<String>, value_type: Type) -> Self {
        self.sources.types.push((column.into(), value_type));
        self
    }

    /// Gives the next parameter its value: the first call is for `$1` or the first `?`.
    ///
    /// Text is read as text in quotes would be, so `"7"` can stand for a number. It is never SQL.
    ///
    /// ```
    /// let join = joindex::Join::new("SELECT * FROM range(10) t(x) WHERE x >= $1 LIMIT $2");
    /// assert_eq!(join.param(7).param("2").query()?.get(1)?.unwrap()[..], [8.into()]);
    /// # Ok::<(), joindex::Error>(())
    /// ```
    pub fn param<'a>(mut self, value: impl Into<Value<'a>>) -> Self {
        self.parameters.push(Datum::owning(value.into()));
        self
    }

    /// Fixes what `random()` and the query's samples draw. By default each run draws anew.
    pub fn seed(mut self, seed: u64) -> Self {
        self.seed = Some(seed);
        self
    }

    /// Declares a functional dependency, such as `R: x, y -> z`. It is checked on the data.
    pub fn fd(mut self, fd: impl Into<String>) -> Self {
        self.fds.push(fd.into());
        self
    }

    /// Declares columns that identify an answer, so that [`Index::find`] works. That is checked on the data.
    ///
    /// Each is a selected column, or a table's such as `a.id`, which then becomes a hidden one.
    pub fn key(mut self, columns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.key = columns.into_iter().map(Into::into).collect();
        self
    }

    /// Gives each answer a weight of 0 or more, by which [`Sampling::weighted`](crate::Sampling::weighted) draws. NULL counts as 0.
    ///
    /// It is SQL, as in `ORDER BY`. A product of factors that each read one table needs no join.
    pub fn weight(mut self, expression: impl Into<String>) -> Self {
        self.weight = Some(expression.into());
        self
    }

    /// Sets the budget for rows that are joined because the query is not tractable. 0 allows none.
    ///
    /// The default is the larger of 10 million and four times the input rows.
    pub fn max_rows(mut self, rows: u64) -> Self {
        self.max_rows = Some(rows);
        self
    }

    /// Sets the number of threads. The default, and 0, is one for each core.
    pub fn threads(mut self, threads: usize) -> Self {
        self.threads = threads;
        self
    }

    /// Sets the bytes of memory that the work stays within.
    ///
    /// What does not fit is built in shards, with the same positions, or refused. The default is 80% of what the machine or its
    /// container has.
    pub fn memory_limit(mut self, bytes: u64) -> Self {
        self.memory_limit = Some(bytes);
        self
    }

    /// Sets the folder for what does not fit in memory. The default is the store's, or without one, the system's.
    pub fn temp_dir(mut self, folder: impl Into<PathBuf>) -> Self {
        self.temp_dir = Some(folder.into());
        self
    }

    /// Sets what receives progress and warnings. By default they are dropped.
    pub fn observer(mut self, observer: Arc<dyn Observer>) -> Self {
        self.observer = observer;
        self
    }
}
