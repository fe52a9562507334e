//! A store whose indexes stay open, and whose queries stay prepared.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, PoisonError, RwLock},
    time::Instant,
};

use super::{
    Join,
    live::{Applied, Writer},
    prepared::Prepared,
};
use crate::{
    base::error::Result,
    index::Index,
    live::Changes,
    store::{
        Store,
        open_indexes::{LONGEST_IDLE, OpenIndexes},
    },
};

const MOST_KEPT_QUERIES: usize = 1000;
const MOST_KEPT_BYTES: usize = 16 << 20;
/// A larger query is seldom sent twice, and would drive the others out.
const LARGEST_KEPT_QUERY: usize = MOST_KEPT_BYTES / 16;

/// For a program that asks one store many small things, from any number of threads.
///
/// It sees each index that is replaced, as the store does, but opens an index and plans a query only once.
///
/// ```
/// # let (_folder, store) = include!(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/support/doc_example.rs"));
/// let session = joindex::Session::new(store).with_options(|join| join.max_rows(0));
/// let answers = session.prepare("SELECT count(*) FROM pairs WHERE x = ?")?.run(&[1.into()])?;
/// answers.for_each(.., |row| Ok::<_, joindex::Error>(assert_eq!(row, [4.into()])))?;
/// # Ok::<(), joindex::Error>(())
/// ```
#[derive(Debug)]
pub struct Session {
    pub(super) indexes: Arc<OpenIndexes>,
    /// Each query is this one with another text.
    options: Join,
    /// By their texts, each with when it was prepared.
    queries: RwLock<HashMap<String, (Arc<Prepared>, Instant)>>,
    /// Those of the live indexes that it has changed.
    writers: Mutex<HashMap<String, Writer>>,
}

impl Session {
    /// Opens nothing yet.
    pub fn new(store: Store) -> Self {
        let (indexes, mut options) = (Arc::new(OpenIndexes::new(store)), Join::new(""));
        options.sources.store = Some(indexes.clone());
        Self { indexes, options, queries: RwLock::default(), writers: Mutex::default() }
    }

    /// Sets the options of all its queries, such as [`Join::max_rows`].
    #[must_use]
    pub fn with_options(self, set: impl FnOnce(Join) -> Join) -> Self {
        Self { options: set(self.options), queries: RwLock::default(), writers: Mutex::default(), ..self }
    }

    /// The store that it reads.
    pub fn store(&self) -> &Store {
        &self.indexes.store
    }

    /// As [`Store::index`].
    pub fn index(&self, name: &str) -> Result<Index> {
        self.indexes.get(name)
    }

    /// As [`Store::apply`], with its observer and within its memory limit. It keeps the index's tables open for the next commit.
    ///
    /// A compaction goes on beside the commits, on a thread that the session waits for when it is dropped.
    pub fn apply(&self, name: &str, changes: &Changes) -> Result<Applied> {
        let writers = || self.writers.lock().unwrap_or_else(PoisonError::into_inner);
        let known = writers().remove(name);
        let mut writer = known.unwrap_or_else(|| Writer::new(self.options.clone(), self.store(), name));
        let applied = writer.apply(changes);
        let mut writers = writers();
        // Another thread may have committed meanwhile, and only one of the two can be compacting.
        if !writers.get(name).is_some_and(Writer::is_compacting) {
            writers.insert(name.to_owned(), writer);
        }
        writers.retain(|_, writer| !writer.is_spent());
        applied
    }

    /// Closes the indexes that have been dropped or replaced, or not asked for in a minute.
    ///
    /// An open index keeps its space on the disk, so a program that may be idle for long calls this now and then.
    pub fn close_unused(&self) {
        self.indexes.close_unused();
        let is_open = |(name, index): &(String, Index)| self.indexes.is_open(name, index);
        let mut queries = self.queries.write().unwrap_or_else(PoisonError::into_inner);
        queries.retain(|_, (prepared, _)| prepared.indexes().iter().all(is_open));
    }

    /// A query with its options, whose tables are the store's indexes.
    pub fn join(&self, query: &str) -> Join {
        Join { query: query.to_owned(), ..self.options.clone() }
    }

    /// As [`Join::prepare`], on the indexes as they are now.
    pub fn prepare(&self, query: &str) -> Result<Arc<Prepared>> {
        self.prepare_with(query, &[], |join| join)
    }

    /// The `pinned` versions are read in place of the store's. `complete` is called only if the query is not prepared yet.
    pub(crate) fn prepare_with(
        &self,
        query: &str,
        pinned: &[(String, Index)],
        complete: impl FnOnce(Join) -> Join,
    ) -> Result<Arc<Prepared>> {
        let is_current = |(name, index): &(String, Index)| match pinned.iter().find(|(own, _)| own == name) {
            Some((_, own)) => own.id() == index.id(),
            None => self.index(name).is_ok_and(|now| now.id() == index.id()),
        };
        let known = self.queries.read().unwrap_or_else(PoisonError::into_inner).get(query).cloned();
        if let Some((prepared, _)) = known
            && prepared.indexes().iter().all(is_current)
        {
            return Ok(prepared);
        }
        let mut join = complete(self.join(query));
        join.sources.pinned = pinned.to_vec();
        let prepared = join.prepare().map(Arc::new);
        let mut queries = self.queries.write().unwrap_or_else(PoisonError::into_inner);
        if queries.remove(query).is_some() || queries.len() % 64 == 63 {
            queries.retain(|_, (_, since)| since.elapsed() < LONGEST_IDLE);
        }
        if queries.len() >= MOST_KEPT_QUERIES
            || queries.values().map(|(own, _)| own.bytes()).sum::<usize>() > MOST_KEPT_BYTES
        {
            queries.clear();
        }
        let prepared = prepared?;
        // A file that a query names may change at any time.
        if prepared.reads_only_the_store && prepared.bytes() <= LARGEST_KEPT_QUERY {
            queries.insert(query.to_owned(), (prepared.clone(), Instant::now()));
        }
        Ok(prepared)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_short_query_with_a_large_plan_is_not_kept() {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::open(folder.path()).unwrap();
        Join::new("SELECT range AS x FROM range(3)")
            .build(&store, "t", crate::store::IfExists::Fail)
            .unwrap();
        let session = Session::new(store);
        let is_kept = |levels: usize| {
            let doubled = |inner: String, _| format!("SELECT x + x AS x FROM ({inner})");
            let query = (0..levels).fold("SELECT x FROM t".to_owned(), doubled);
            Arc::ptr_eq(&session.prepare(&query).unwrap(), &session.prepare(&query).unwrap())
        };
        assert!(is_kept(2) && !is_kept(12));
    }
}
