//! The entry to the building side: a query with its sources and options.

mod loaded;
mod prepared;
mod provenance;
mod session;

use std::{
    fmt,
    hash::{BuildHasher, RandomState},
    io::{self, Read},
    path::{Path, PathBuf},
    sync::Arc,
};

use arrow_array::RecordBatch;
use arrow_schema::{ArrowError, SchemaRef};

use self::loaded::Loaded;
pub use self::{prepared::Prepared, session::Session};
use crate::{
    base::{
        error::{Error, ErrorKind, Result},
        files::Detail,
        work::{observer::Observer, threads},
    },
    execute::{
        cluster,
        cluster::Blueprint,
        local::Local,
        packed::Packed,
        select::{Ranking, Selection},
        workspace::Workspace,
    },
    index::Index,
    plan::{
        choose::{Chooser, query_without_rows},
        explain::{Access, Explanation, Trial},
        node::Indexing,
        place::Budget,
    },
    positional::Limits,
    query::{self, Given, key::DeclaredKey, statement::Statement},
    store::{IfExists, Store, open_indexes::OpenIndexes},
    table::{
        source::{CsvOptions, Location, Opener, Sources, Tables},
        spill::{self, Memory},
    },
    value::{Type, Value, expr::datum::Datum},
};

/// A query, in SQL or as a rule, with its tables and options.
///
/// ```
/// use joindex::{IfExists, Join, Store};
///
/// let folder = tempfile::tempdir()?;
/// std::fs::write(folder.path().join("visits.csv"), "person,city\nAnna,Boston\nBo,Boston\n")?;
/// std::fs::write(folder.path().join("cases.csv"), "city,cases\nBoston,179\nBoston,230\n")?;
///
/// let join = Join::new("SELECT * FROM visits JOIN cases USING (city) ORDER BY cases DESC").data(folder.path());
/// let store = Store::open(folder.path().join("store"))?;
/// let index = join.build(&store, "exposure", IfExists::Fail)?.index;
///
/// assert_eq!(index.count(), 4);
/// assert_eq!(index.get(1)?.unwrap()[..], ["Bo".into(), "Boston".into(), 230.into()]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Join {
    query: String,
    sources: Sources,
    fds: Vec<String>,
    parameters: Vec<Datum<'static>>,
    seed: Option<u64>,
    key: Vec<String>,
    max_rows: Option<u64>,
    threads: usize,
    memory_limit: Option<u64>,
    temp_dir: Option<PathBuf>,
    observer: Arc<dyn Observer>,
}

/// The result of [`Join::build`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Built {
    /// The index that the name now stands for.
    pub index: Index,
    /// Whether [`IfExists::ReplaceIfStale`] found the old index up to date, and kept it.
    pub was_up_to_date: bool,
}

impl Join {
    /// Nothing is parsed or read until one of `build`, `query`, `select`, `top` and `explain` is called.
    pub fn new(query: impl Into<String>) -> Self {
        Self {
            query: query.into(),
            sources: Sources::default(),
            fds: Vec::new(),
            parameters: Vec::new(),
            seed: None,
            key: Vec::new(),
            max_rows: None,
            threads: 0,
            memory_limit: None,
            temp_dir: None,
            observer: Arc::new(()),
        }
    }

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

    /// Lets the query read only the tables that were added, and no path that it names. This is for SQL from strangers.
    pub fn without_paths(mut self) -> Self {
        self.sources.refuses_paths = true;
        self
    }

    /// Adds each data file or subfolder of a folder as a table, named by its stem.
    pub fn data(mut self, folder: impl Into<PathBuf>) -> Self {
        self.sources.folders.push(folder.into());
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

    /// Builds an index and publishes it atomically. On any error, the store is as it was.
    pub fn build(&self, store: &Store, name: &str, if_exists: IfExists) -> Result<Built> {
        if self.sources.store.is_none() {
            return self.clone().store(store).build(store, name, if_exists);
        }
        store.check_name(name, if_exists)?;
        let (statement, mut tables) = self.parse()?;
        tables.version_detail = Detail::Content;
        if if_exists == IfExists::ReplaceIfStale {
            match store.index(name) {
                Ok(index) if self.is_up_to_date(&index, &tables) => {
                    return Ok(Built { index, was_up_to_date: true });
                }
                Err(error) if error.kind() == ErrorKind::TooNew => return Err(error),
                _ => {}
            }
        }
        // A store's folder does not exist before its first build.
        let memory = self.memory(store.path().ancestors().find(|folder| folder.is_dir()))?;
        let publication = store.publication(&*self.observer);
        let create_file = || publication.create_file();
        let Packed { body, file, manifest, shards, .. } =
            self.pack(statement, tables, &memory, |local, index, key| {
                local.build(index, key, Some(&create_file))
            })?;
        let mut shards: Box<dyn Read> =
            shards.map_or_else(|| Box::new(io::empty()) as _, |file| Box::new(file) as _);
        self.observer.keep_going()?;
        let index = publication.finish(name, if_exists, file, &body, manifest, &mut shards)?;
        Ok(Built { index, was_up_to_date: false })
    }

    /// The answers as an index that lives in memory, and needs no store and no name.
    ///
    /// With a `LIMIT` in an order that no index supports, the rows are found by ranked enumeration or selection.
    ///
    /// ```
    /// # let (folder, _) = include!(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/support/doc_example.rs"));
    /// let join = joindex::Join::new("SELECT x * z FROM R JOIN S USING (y) ORDER BY x + z DESC LIMIT 1");
    /// let answers = join.data(folder.path()).query()?;
    /// assert_eq!(answers.get(0)?.unwrap()[..], [30.into()]);
    /// # Ok::<(), joindex::Error>(())
    /// ```
    pub fn query(&self) -> Result<Index> {
        let (statement, tables) = self.parse()?;
        self.computed(statement, tables)
    }

    /// Loads the rows, so that single positions can be computed in orders that no index supports.
    ///
    /// ```
    /// # let (folder, _) = include!(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/support/doc_example.rs"));
    /// let join = joindex::Join::new("Q(x, y, z) :- R(x, y), S(y, z) ORDER BY x + y + z").data(folder.path());
    /// let selection = join.select()?;
    /// let median = selection.quantile("0.5".parse()?).unwrap();
    /// assert_eq!(selection.get(median).unwrap()[..], [1.into(), 5.into(), 4.into()]);
    /// # Ok::<(), joindex::Error>(())
    /// ```
    pub fn select(&self) -> Result<Selection> {
        let (statement, tables) = self.parse()?;
        self.run(statement, tables, &self.memory(None)?, |loaded, local| {
            let root = Chooser::new(loaded.input, local).selection_root()?;
            local.select(root)
        })
    }

    /// Loads the rows, so that the answers can be listed in order, whatever tables a sum spans.
    ///
    /// ```
    /// # let (folder, _) = include!(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/support/doc_example.rs"));
    /// let join = joindex::Join::new("Q(x, y, z) :- R(x, y), S(y, z) ORDER BY x + y + z DESC").data(folder.path());
    /// let ranking = join.top()?;
    /// assert_eq!(ranking.iter().next().unwrap()[..], [6.into(), 2.into(), 5.into()]);
    /// # Ok::<(), joindex::Error>(())
    /// ```
    pub fn top(&self) -> Result<Ranking> {
        let (statement, tables) = self.parse()?;
        self.run(statement, tables, &self.memory(None)?, |loaded, local| {
            let root = Chooser::new(loaded.input, local).ranking_root()?;
            local.top(root)
        })
    }

    /// Says what is tractable and why. A rule needs no tables; with tables, the plan and its cost are added.
    ///
    /// The stages of the plan are run, but no index is packed. A plan that a build would refuse is explained too.
    ///
    /// ```
    /// let join = joindex::Join::new("Q(x, y, z) :- R(x, y), S(y, z) ORDER BY x, z, y");
    /// assert!(!join.explain()?.is_direct_access_tractable());
    /// assert!(join.fd("R: x -> y").explain()?.is_direct_access_tractable());
    /// # Ok::<(), joindex::Error>(())
    /// ```
    pub fn explain(&self) -> Result<Explanation> {
        if self.sources.tables.is_empty()
            && self.sources.folders.is_empty()
            && query::looks_like_a_rule(&self.query)
        {
            let statement = query::parse(&self.query, &self.given(), None)?;
            return Ok(Explanation::without_rows(&query_without_rows(&statement)?));
        }
        let (statement, tables) = self.parse()?;
        let limits = self.limits(&statement);
        let budget = Budget::new(0, 0, Some(limits.max_rows));
        if let Some(plan) = self.positional_plan(&statement)?
            && let Some((access, refusal)) = plan.explain(&limits)?
        {
            return Ok(Explanation::of_accesses(&[access], refusal.as_ref(), budget));
        }
        let mut accesses = Vec::new();
        let trial = |Loaded { input, stored, .. }, local: &mut Local<'_>| {
            let names = stored.into_iter().map(|(table, about)| (table, about.name)).collect();
            let page = input.statement.root.page;
            let root = Chooser::new(input, local).root();
            let budget = local.workspace.budget;
            match root.and_then(|root| local.measure(&root.index).map(|measured| (root, measured))) {
                Err(error) if error.kind() != ErrorKind::Refused => Err(error),
                outcome => {
                    let stages = std::mem::take(&mut local.stages);
                    Ok(Explanation::of_trial(Trial { names, stages, budget, page, outcome }))
                }
            }
        };
        match self.run_reporting(statement, tables, &self.memory(None)?, &mut accesses, trial) {
            Err(refusal) if refusal.kind() == ErrorKind::Refused && !accesses.is_empty() => {
                Ok(Explanation::of_accesses(&accesses, Some(&refusal), budget))
            }
            explanation => Ok(explanation?.after(&accesses)),
        }
    }

    /// Plans a build on a cluster. The tables give only their schemas, and `answers` stand for their rows.
    ///
    /// At first there are no answers; [`Blueprint`] says how to go on.
    pub fn blueprint(&self, answers: Vec<Vec<String>>) -> Result<Blueprint> {
        let (mut statement, mut tables) = self.parse()?;
        if statement.seeds_used > 0 && self.seed.is_none() {
            return Err(Error::usage(
                "the processes of a cluster must draw alike, so this query needs a seed",
            ));
        }
        if !statement.indexes.is_empty() {
            return Err(Error::usage("an index cannot be a table of a build on a cluster"));
        }
        (tables.rows_are_elsewhere, statement.rows_are_unordered) = (true, true);
        let key = self.declare_key(&mut statement)?;
        self.run(statement, tables, &Memory::unlimited(), |Loaded { input, stored, fingerprints }, local| {
            let options = cluster::Options {
                provenance: self.provenance(&local.workspace, fingerprints),
                key,
                max_rows: self.max_rows,
                own_rows: local.workspace.budget.free_rows,
                threads: self.threads,
            };
            Blueprint::new(input, stored, answers, options, &*self.observer)
        })
    }

    fn declare_key(&self, statement: &mut Statement) -> Result<Option<DeclaredKey>> {
        (!self.key.is_empty()).then(|| query::key::declare(statement, &self.key)).transpose()
    }

    fn memory(&self, default_folder: Option<&Path>) -> Result<Memory> {
        if let Some(folder) = self.temp_dir.as_ref().filter(|folder| !folder.is_dir()) {
            return Err(Error::usage(format!("--temp-dir {} is not a folder", folder.display())));
        }
        let folder =
            self.temp_dir.as_deref().or(default_folder).map_or_else(std::env::temp_dir, Path::to_owned);
        Ok(Memory::new(self.memory_limit.unwrap_or_else(spill::default_memory_limit), folder))
    }

    fn parse(&self) -> Result<(Statement, Tables<'_>)> {
        let mut tables = Tables::new(&self.sources, &*self.observer, self.threads)?;
        Ok((query::parse(&self.query, &self.given(), Some(&mut tables))?, tables))
    }

    fn given(&self) -> Given {
        let seed = self.seed.unwrap_or_else(|| RandomState::new().hash_one(0));
        Given { fds: self.fds.clone(), parameters: Some(self.parameters.clone()), seed }
    }

    /// For reading the statement's indexes.
    fn limits(&self, statement: &Statement) -> Limits {
        let input_rows = statement.indexes.values().map(|own| own.input_rows).fold(0, u64::saturating_add);
        let max_rows = Budget::new(input_rows, 0, self.max_rows).max_rows;
        Limits {
            max_rows,
            spent: 0,
            threads: self.threads,
            observer: self.observer.clone(),
            is_hurried: false,
        }
    }

    fn computed(&self, statement: Statement, tables: Tables<'_>) -> Result<Index> {
        let memory = self.memory(None)?;
        self.pack(statement, tables, &memory, |local, index, key| local.query(index, key))?
            .into_index(&memory)
    }

    /// Rewrites the statement, reads what it needs, and does the work, all on threads of its own.
    fn run<T: Send>(
        &self,
        statement: Statement,
        tables: Tables<'_>,
        memory: &Memory,
        work: impl FnOnce(Loaded, &mut Local<'_>) -> Result<T> + Send,
    ) -> Result<T> {
        self.run_reporting(statement, tables, memory, &mut Vec::new(), work)
    }

    fn run_reporting<T: Send>(
        &self,
        statement: Statement,
        tables: Tables<'_>,
        memory: &Memory,
        accesses: &mut Vec<Access>,
        work: impl FnOnce(Loaded, &mut Local<'_>) -> Result<T> + Send,
    ) -> Result<T> {
        let limits = (self.max_rows, self.limits(&statement));
        let threads = if self.threads == 0 { memory.threads() } else { self.threads };
        threads::pool(threads)?.install(|| {
            let (loaded, frames, budget) = loaded::load(statement, tables, limits, memory, accesses)?;
            let mut workspace =
                Workspace::new(loaded.input.statement.text.clone(), budget, memory, &*self.observer);
            workspace.tables = frames;
            work(loaded, &mut Local::new(workspace))
        })
    }

    fn pack(
        &self,
        mut statement: Statement,
        tables: Tables<'_>,
        memory: &Memory,
        build: impl FnOnce(&mut Local<'_>, &Indexing, Option<&DeclaredKey>) -> Result<Packed> + Send,
    ) -> Result<Packed> {
        let key = self.declare_key(&mut statement)?;
        self.run(statement, tables, memory, |loaded, local| {
            let root = Chooser::new(loaded.input, local).root()?;
            let mut packed = build(local, &root.index, key.as_ref())?;
            packed.manifest.provenance = self.provenance(&local.workspace, loaded.fingerprints);
            Ok(packed)
        })
    }
}

impl fmt::Debug for Join {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Join").field("query", &self.query).finish_non_exhaustive()
    }
}
