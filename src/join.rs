//! The entry to the building side: a query with its sources and options.

use std::{
    fmt,
    path::PathBuf,
    sync::Arc,
    time::{SystemTime, UNIX_EPOCH},
};

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;

use crate::{
    CsvOptions, ErrorKind, Explanation, IfExists, Index, Observer, Ranking, Result, Selection, Store, Type,
    build::{self, Database, Layers, Lookups, Prepared},
    explain::Measured,
    files::{self, Fingerprint},
    format::manifest::{Manifest, Provenance},
    plan::{Goal, Layout},
    query::Query,
    select::Answers,
    source::{self, Location, Sources, Tables},
};

const LEAST_DEFAULT_BUDGET: u64 = 10_000_000;
const DEFAULT_BUDGET_PER_INPUT_ROW: u64 = 4;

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
    max_rows: Option<u64>,
    threads: usize,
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

/// A query with its rows loaded and its plan chosen.
struct Loaded {
    query: Query,
    prepared: Prepared,
    input_rows: u64,
    budget: u64,
    fingerprints: Vec<Fingerprint>,
}

impl Join {
    /// Nothing is parsed or read until one of `build`, `select`, `top` and `explain` is called.
    pub fn new(query: impl Into<String>) -> Self {
        Self {
            query: query.into(),
            sources: Sources::default(),
            fds: Vec::new(),
            max_rows: None,
            threads: 0,
            observer: Arc::new(()),
        }
    }

    /// Adds a table: a CSV, Parquet or Arrow file, a folder or glob of them, or `-` for standard input.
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

    /// Reads `column`, written `table.column`, as this type. A value that the type cannot hold is an error.
    pub fn column_type(mut self, column: impl Into<String>, value_type: Type) -> Self {
        self.sources.types.push((column.into(), value_type));
        self
    }

    /// Declares a functional dependency, such as `R: x, y -> z`. It is checked on the data.
    pub fn fd(mut self, fd: impl Into<String>) -> Self {
        self.fds.push(fd.into());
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

    /// Sets what receives progress and warnings. By default they are dropped.
    pub fn observer(mut self, observer: Arc<dyn Observer>) -> Self {
        self.observer = observer;
        self
    }

    /// Builds an index and publishes it atomically. On any error, the store is as it was.
    pub fn build(&self, store: &Store, name: &str, if_exists: IfExists) -> Result<Built> {
        store.check_name(name, if_exists)?;
        let (query, tables) = self.parse()?;
        if if_exists == IfExists::ReplaceIfStale {
            match store.index(name) {
                Ok(index) if self.is_up_to_date(&index, &tables) => {
                    return Ok(Built { index, was_up_to_date: true });
                }
                Err(error) if error.kind() == ErrorKind::TooNew => return Err(error),
                _ => {}
            }
        }
        let (body, manifest) = self.in_threads(|| self.pack(self.load(query, tables, Goal::Access)?))?;
        self.observer.keep_going()?;
        Ok(Built { index: store.publish(name, if_exists, &body, manifest)?, was_up_to_date: false })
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
        let (query, tables) = self.parse()?;
        self.in_threads(|| Selection::new(self.answers(query, tables, Goal::Selection)?))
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
        let (query, tables) = self.parse()?;
        self.in_threads(|| Ranking::new(self.answers(query, tables, Goal::Ranking)?, &*self.observer))
    }

    /// Says what is tractable and why. A rule needs no tables; with tables, the plan and its cost are added.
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
            && Query::looks_like_a_rule(&self.query)
        {
            return Ok(Explanation::new(&Query::parse(&self.query, &self.fds, None)?, None));
        }
        let (query, tables) = self.parse()?;
        self.in_threads(|| {
            let Loaded { query, mut prepared, input_rows, budget, .. } =
                self.load(query, tables, Goal::Access)?;
            let outcome = prepared.eliminate(budget, &*self.observer)?;
            Ok(Explanation::new(
                &query,
                Some(Measured { prepared: &prepared, outcome: &outcome, input_rows, budget }),
            ))
        })
    }

    fn parse(&self) -> Result<(Query, Tables<'_>)> {
        let mut tables = Tables::new(&self.sources, &*self.observer)?;
        Ok((Query::parse(&self.query, &self.fds, Some(&mut tables))?, tables))
    }

    fn in_threads<T: Send>(&self, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
        crate::threads::pool(self.threads)?.install(work)
    }

    fn load(&self, query: Query, tables: Tables<'_>, goal: Goal) -> Result<Loaded> {
        let loaded = source::load(&query, tables)?;
        let prepared = Prepared::new(&query, goal, Database::new(&query, loaded.atoms)?, &*self.observer)?;
        let budget = self
            .max_rows
            .unwrap_or(LEAST_DEFAULT_BUDGET.max(DEFAULT_BUDGET_PER_INPUT_ROW * loaded.input_rows));
        Ok(Loaded {
            query,
            prepared,
            input_rows: loaded.input_rows,
            budget,
            fingerprints: loaded.fingerprints,
        })
    }

    /// The layers and the rows joined for them, or the refusal.
    fn layers(&self, loaded: &mut Loaded, goal: Goal) -> Result<(Layers, u64)> {
        let mut outcome = loaded.prepared.eliminate(loaded.budget, &*self.observer)?;
        let (layers, joined_rows) = (outcome.layers.take(), outcome.joined_rows() as u64);
        let measured = Measured {
            prepared: &loaded.prepared,
            outcome: &outcome,
            input_rows: loaded.input_rows,
            budget: loaded.budget,
        };
        layers.map(|layers| (layers, joined_rows)).ok_or_else(|| measured.refusal(&loaded.query, goal))
    }

    fn answers(&self, query: Query, tables: Tables<'_>, goal: Goal) -> Result<Answers> {
        let mut loaded = self.load(query, tables, goal)?;
        let (layers, _) = self.layers(&mut loaded, goal)?;
        Ok(Answers::new(loaded.query, loaded.prepared, layers))
    }

    fn pack(&self, mut loaded: Loaded) -> Result<(Vec<u8>, Manifest)> {
        let found_fds = loaded.prepared.found_fds.clone();
        let layout =
            Layout::new(&loaded.query, &loaded.prepared.plan, &[&loaded.query.fds[..], &found_fds].concat());
        let lookups = Lookups::new(&layout, &loaded.prepared.database);
        let (layers, joined_rows) = self.layers(&mut loaded, Goal::Access)?;
        let provenance = Provenance {
            release: env!("CARGO_PKG_VERSION").to_owned(),
            built_at: SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_secs() as i64),
            query: self.query.clone(),
            options: self.options(),
            declared_fds: self.fds.clone(),
            found_fds: found_fds.iter().map(|fd| loaded.query.fd_text(fd)).collect(),
            input_rows: loaded.input_rows,
            joined_rows,
            sources: loaded.fingerprints,
        };
        let (body, manifest) = build::pack(loaded.prepared, &layout, layers, lookups, &*self.observer)?;
        Ok((body, Manifest { provenance, ..manifest }))
    }

    /// The options that bear on the result, for comparing one build with another.
    fn options(&self) -> String {
        format!("{:?} {:?} {:?} {:?}", self.fds, self.max_rows, self.sources.csv, self.sources.types)
    }

    fn is_up_to_date(&self, index: &Index, tables: &Tables<'_>) -> bool {
        let then = &index.file().manifest.provenance;
        let locations =
            tables.open.iter().map(|table| table.location.lasting_path().and_then(files::absolute));
        then.query == self.query
            && then.options == self.options()
            && locations.eq(then.sources.iter().map(|source| source.location.clone()))
            && index.info().sources_changed() == Some(false)
            && index.file().verify_checksums().is_ok()
    }
}

impl fmt::Debug for Join {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Join").field("query", &self.query).finish_non_exhaustive()
    }
}
