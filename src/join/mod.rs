//! The entry to the building side: a query with its sources and options.

mod collations;
mod explaining;
pub(crate) mod live;
mod loaded;
mod options;
mod prepared;
mod provenance;
mod recipe;
mod running;
#[cfg(feature = "wire")]
mod serving;
mod session;

use std::{fmt, path::PathBuf, sync::Arc};

#[cfg(feature = "postgres")]
pub(crate) use self::live::Writer;
pub(crate) use self::recipe::streamed_database;
pub use self::{live::Applied, prepared::Prepared, session::Session};
use self::{
    live::Liveness,
    loaded::{Loaded, Supply},
    recipe::{Refreshed, has_same_snapshots},
};
use crate::{
    base::{
        error::{Error, ErrorKind, Result},
        files::Detail,
        work::observer::Observer,
    },
    database::Collations,
    execute::{
        cluster::{self, Blueprint},
        select::{Ranking, Selection},
    },
    index::Index,
    plan::choose::Chooser,
    store::{IfExists, Store},
    table::{source::Sources, spill::Memory},
    value::expr::datum::Datum,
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
    pub(crate) sources: Sources,
    fds: Vec<String>,
    parameters: Vec<Datum<'static>>,
    seed: Option<u64>,
    key: Vec<String>,
    weight: Option<String>,
    max_rows: Option<u64>,
    threads: usize,
    pub(crate) memory_limit: Option<u64>,
    temp_dir: Option<PathBuf>,
    pub(crate) observer: Arc<dyn Observer>,
    refreshed: Option<Refreshed>,
    live: Option<Liveness>,
    /// For the tables of a live index, the collations of their database, if that is to confirm the order of new texts.
    judges: Option<Arc<Collations>>,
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
            weight: None,
            max_rows: None,
            threads: 0,
            memory_limit: None,
            temp_dir: None,
            observer: Arc::new(()),
            refreshed: None,
            live: None,
            judges: None,
        }
    }

    /// Builds an index and publishes it atomically. On any error, the store is as it was.
    pub fn build(&self, store: &Store, name: &str, if_exists: IfExists) -> Result<Built> {
        self.build_unless(store, name, if_exists, &|| Ok(()))
    }

    /// `objection` is asked once the databases have taken their snapshots.
    pub(crate) fn build_unless<E: From<Error>>(
        &self,
        store: &Store,
        name: &str,
        if_exists: IfExists,
        objection: &dyn Fn() -> Result<(), E>,
    ) -> Result<Built, E> {
        if self.sources.store.is_none() {
            return self.clone().store(store).build_unless(store, name, if_exists, objection);
        }
        store.check_name(name, if_exists)?;
        let (mut statement, mut tables) = self.parse()?;
        objection()?;
        tables.version_detail = Detail::Content;
        if if_exists == IfExists::ReplaceIfStale {
            match store.index_with_recipe(name) {
                Ok((index, recipe))
                    if self.is_up_to_date(&index, &tables)
                        && has_same_snapshots(recipe.as_deref(), &tables) =>
                {
                    return Ok(Built { index, was_up_to_date: true });
                }
                Err(error) if error.kind() == ErrorKind::TooNew => return Err(error.into()),
                _ => {}
            }
        }
        // A store's folder does not exist before its first build.
        let memory = self.memory(store.path().ancestors().find(|folder| folder.is_dir()))?;
        let mut publication = store.publication(&*self.observer);
        publication.recipe = self.recipe(name, &tables);
        if let Some(refreshed) = self.refreshed.as_ref().filter(|refreshed| refreshed.name == name) {
            refreshed.check_columns(&statement, &tables)?;
            publication.replaced = Some(refreshed.id);
        }
        let packed = match &self.live {
            Some(live) => {
                let kept = self.read_to_keep(live, &mut statement, tables, &memory)?;
                self.pack_live(statement, kept, &publication, &memory)?
            }
            None => self.pack_for(&publication, statement, Supply::Sources(tables), &memory)?,
        };
        let index = self.finish(&publication, name, packed)?;
        Ok(Built { index: publication.commit(if_exists, index)?, was_up_to_date: false })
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
        let (statement, tables) = self.parse_without_weight()?;
        self.run(statement, Supply::Sources(tables), &self.memory(None)?, |loaded, local| {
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
        let (statement, tables) = self.parse_without_weight()?;
        self.run(statement, Supply::Sources(tables), &self.memory(None)?, |loaded, local| {
            let root = Chooser::new(loaded.input, local).ranking_root()?;
            local.top(root)
        })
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
        if !tables.catalogs.is_empty() {
            return Err(Error::usage(
                "a database cannot be a source of a build on a cluster; read it into a DataFrame",
            ));
        }
        if !statement.indexes.is_empty() {
            return Err(Error::usage("an index cannot be a table of a build on a cluster"));
        }
        (tables.rows_are_elsewhere, statement.rows_are_unordered) = (true, true);
        let key = self.declare_key(&mut statement)?;
        self.run(
            statement,
            Supply::Sources(tables),
            &Memory::unlimited(),
            |Loaded { input, stored, fingerprints }, local| {
                let options = cluster::Options {
                    provenance: self.provenance(&local.workspace, fingerprints),
                    key,
                    max_rows: self.max_rows,
                    own_rows: local.workspace.budget.free_rows,
                    threads: self.threads,
                };
                Blueprint::new(input, stored, answers, options, &*self.observer)
            },
        )
    }
}

impl fmt::Debug for Join {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Join").field("query", &self.query).finish_non_exhaustive()
    }
}
