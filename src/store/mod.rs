//! A folder of named indexes that survives crashes and any number of processes.
//!
//! Index files are immutable and named by a *generation* number; the catalog leads from names to
//! generations. A generation is *loose* while it is being written and once it is replaced or dropped,
//! and only loose files are ever removed. `docs/store.md` gives the guarantees.

pub(crate) mod atomic_file;
mod catalog;
mod fault;
mod folder;
mod lock;
pub(crate) mod open_indexes;
mod post;
mod publish;
mod repair;
mod turn;

use std::{
    collections::BTreeMap,
    fs::File,
    io::{ErrorKind as IoKind, Write},
    path::Path,
};

use atomic_file::AtomicFile;
use folder::Folder;
pub use repair::Repair;
pub(crate) use {
    publish::Publication,
    turn::{Turn, lock_for_compaction, lock_out_writers},
};

use crate::{
    base::{
        error::{Error, ErrorKind, Result},
        files::unreadable,
        text::{quoted, suggestion},
    },
    index::Index,
    value::{TimeUnit, Timestamp},
};

/// A folder of named indexes.
///
/// A `Store` is only a path: it holds no lock and no open file between calls, so it always sees what
/// other processes have published.
///
/// ```
/// # let (_folder, store) = include!(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/support/doc_example.rs"));
/// let index = store.index("pairs")?;
/// store.drop_index("pairs")?;
/// assert!(store.list()?.is_empty());
/// assert!(index.get(0)?.is_some()); // an open index stays valid
/// # Ok::<(), joindex::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Store {
    folder: Folder,
}

/// What to do when a name is taken.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum IfExists {
    /// Fail with [`ErrorKind::NameTaken`].
    #[default]
    Fail,
    /// Replace the index, atomically.
    Replace,
    /// Replace the index unless its query, options and source files are unchanged. An import always replaces.
    ReplaceIfStale,
}

/// What the catalog knows of one index.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Listing {
    /// Its name in the store.
    pub name: String,
    /// The number of answers.
    pub count: u128,
    /// The size of its file.
    pub bytes: u64,
    /// When it was built, in UTC.
    pub built_at: Timestamp,
    /// The query, as it was written.
    pub query: String,
}

impl Store {
    /// A folder that does not exist is an empty store, and is created by the first build.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Ok(Self { folder: Folder::new(path.as_ref())? })
    }

    /// The folder.
    pub fn path(&self) -> &Path {
        &self.folder.path
    }

    /// Opens an index. A live one has its last commit, and no later one changes it.
    pub fn index(&self, name: &str) -> Result<Index> {
        self.index_if_known(name)?.ok_or_else(|| self.unknown(name))
    }

    /// The same, where one is `known` that it may still be. That remembers which of its blocks are checked, and its commits so far.
    fn index_after(&self, name: &str, known: Option<Index>) -> Result<Index> {
        let entry = catalog::entry(&self.folder, name)?;
        let current = known.filter(|own| entry.is_some_and(|entry| entry.id == own.file().id));
        current.and_then(|own| own.latest().ok()).map_or_else(|| self.index(name), Ok)
    }

    fn index_if_known(&self, name: &str) -> Result<Option<Index>> {
        let mut vanished = None;
        loop {
            let Some(entry) = catalog::entry(&self.folder, name)? else { return Ok(None) };
            let path = self.folder.index_file(entry.generation);
            let lost = |what: &str| {
                let remedy = "rebuild the index with `joindex build --replace`, or run `joindex repair` if the catalog is out of date";
                Error::new(
                    ErrorKind::Damaged,
                    format!("{}, the file of the index {}, {what}; {remedy}", path.display(), quoted(name)),
                )
            };
            match File::open(&path) {
                Ok(file) => {
                    let index = Index::from_file(&file, &path)?;
                    if index.id() != entry.id {
                        return Err(lost("holds another index"));
                    }
                    match index.latest() {
                        // Its log goes after it.
                        Err(_) if !path.exists() => {}
                        latest => return latest.map(Some),
                    }
                }
                Err(cause) if cause.kind() != IoKind::NotFound => {
                    return Err(Error::io("open", &path, cause));
                }
                // A writer may have replaced the index since the catalog was read.
                Err(_) if vanished.replace(entry.generation) != Some(entry.generation) => {}
                Err(_) => return Err(lost("is missing")),
            }
        }
    }

    /// An index with the record of how to build it again, if it has one.
    pub(crate) fn index_with_recipe(&self, name: &str) -> Result<(Index, Option<String>)> {
        loop {
            let index = self.index(name)?;
            let mut contents = catalog::contents(&self.folder)?;
            if let Some(entry) = contents.entries.get(name).filter(|entry| entry.id == index.file().id) {
                return Ok((index, contents.recipes.remove(&entry.generation)));
            }
        }
    }

    pub(crate) fn recipe(&self, name: &str) -> Result<Option<String>> {
        Ok(self.recipes()?.remove(name))
    }

    /// By name, those of the indexes that have one.
    pub(crate) fn recipes(&self) -> Result<BTreeMap<String, String>> {
        let catalog::Contents { entries, mut recipes, .. } = catalog::contents(&self.folder)?;
        Ok(entries
            .into_iter()
            .filter_map(|(name, entry)| Some((name, recipes.remove(&entry.generation)?)))
            .collect())
    }

    /// The indexes, by name.
    pub fn list(&self) -> Result<Vec<Listing>> {
        let files = self.folder.index_generations()?;
        let contents = catalog::contents(&self.folder)?;
        let is_stray =
            |&generation: &u64| !contents.knows(generation) && self.folder.index_file(generation).exists();
        if let Some(stray) = files.into_iter().find(is_stray) {
            return Err(catalog::damaged(
                &self.folder,
                format!("does not list {}", self.folder.index_file(stray).display()),
            ));
        }
        let listing = |(name, entry): (String, catalog::Entry)| {
            let built_at = Timestamp::new(entry.built_at, TimeUnit::Second, true);
            // The catalog is not told of a commit. Whoever opens the index is told of any damage.
            let live = self
                .folder
                .log_file(entry.generation)
                .exists()
                .then(|| self.index_if_known(&name).ok())
                .flatten()
                .flatten();
            Listing {
                name,
                count: live.map_or(entry.count, |index| index.count()),
                bytes: entry.bytes,
                built_at,
                query: entry.query,
            }
        };
        Ok(contents.entries.into_iter().map(listing).collect())
    }

    fn unknown(&self, name: &str) -> Error {
        let describe = |listings: Vec<Listing>| {
            let names: Vec<String> = listings.into_iter().map(|listing| listing.name).collect();
            let help = if names.is_empty() {
                "; it is empty (--store DIR names another)".to_owned()
            } else {
                suggestion(name, &names)
            };
            Error::new(
                ErrorKind::UnknownIndex,
                format!("the store {} has no index {}{help}", self.path().display(), quoted(name)),
            )
        };
        self.list().map_or_else(|damage| damage, describe)
    }

    /// Of an index that is not live.
    pub(crate) fn write_copy(&self, index: &Index, path: &Path) -> Result<()> {
        if self.folder.owns(path) {
            return Err(Error::usage(format!(
                "{} is a name that the store uses itself; export to another place",
                path.display()
            )));
        }
        index.verify_checksums()?;
        let (mut file, atomic) = AtomicFile::create(path)?;
        let written = file.write_all(index.file().bytes());
        let synced = written.and_then(|()| atomic.temporary_path().map_or(Ok(()), |_| file.sync_all()));
        synced.map_err(|cause| Error::io("write", path, cause))?;
        atomic.commit()
    }

    /// Verifies an index file, or the folder of a build on a cluster, in full, and publishes a copy of it under `name`.
    pub fn import(&self, name: &str, path: impl AsRef<Path>, if_exists: IfExists) -> Result<Index> {
        let path = &Index::file_at(path.as_ref());
        self.check_name(name, if_exists)?;
        if !path.metadata().map_err(|cause| unreadable(path, cause))?.is_file() {
            return Err(unreadable(path, "it is not a regular file"));
        }
        let original = Index::from_file(&File::open(path).map_err(|cause| unreadable(path, cause))?, path)?;
        if original.is_live() {
            return Err(unreadable(
                path,
                "it is only a part of a live index; `joindex export` makes a file of the whole",
            ));
        }
        original.verify()?;
        let (manifest, mut shards) = original.in_one_file()?;
        let publication = self.publication(&());
        let copy = publication.finish(name, None, original.file().body(), manifest, &mut shards)?;
        publication.commit(if_exists, copy)
    }
}
