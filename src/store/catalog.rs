//! The redb catalog: from names to generations, and which generations are loose.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt, fs, io,
    path::Path,
};

use redb::{
    Builder, ConcurrencyMode, Database, ReadTransaction, ReadableDatabase, ReadableTable, StorageBackend,
    TableDefinition, TableError, backends::InMemoryBackend,
};
use serde::{Deserialize, Serialize};

use super::Folder;
use crate::{
    base::{
        error::{Error, ErrorKind, Result, contain_panic},
        files::Fingerprint,
    },
    format::{codec, manifest},
    index::Index,
};

/// As with index files, a release reads every version up to its own.
const VERSION: u64 = 2;
/// That of a store with no live index, which releases before 0.3 can then use.
const VERSION_WITHOUT_LOGS: u64 = 1;
/// Holds `version`, and `generation`: the highest one given out.
const META: TableDefinition<'_, &str, u64> = TableDefinition::new("meta");
const INDEXES: TableDefinition<'_, &str, &[u8]> = TableDefinition::new("indexes");
const LOOSE: TableDefinition<'_, u64, ()> = TableDefinition::new("loose");
/// By generation, how to build an index again. It is not in the index's file, so that no file from elsewhere can choose what is read.
const RECIPES: TableDefinition<'_, u64, &str> = TableDefinition::new("recipes");

/// Part of the catalog's format: never change its fields.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Entry {
    pub generation: u64,
    pub id: u64,
    pub count: u128,
    pub bytes: u64,
    pub built_at: i64,
    pub query: String,
    pub columns: Vec<(String, manifest::Type)>,
    pub sources: Vec<Fingerprint>,
}

impl Entry {
    pub(super) fn new(generation: u64, index: &Index) -> Self {
        let provenance = index.file().manifest.provenance.clone();
        Self {
            generation,
            id: index.file().id,
            count: index.count(),
            bytes: index.file().bytes().len() as u64,
            built_at: provenance.built_at,
            query: provenance.query,
            columns: index
                .columns()
                .iter()
                .map(|column| (column.name.clone(), column.value_type.into()))
                .collect(),
            sources: provenance.sources,
        }
    }
}

#[derive(Clone, Default)]
pub(super) struct Contents {
    pub entries: BTreeMap<String, Entry>,
    pub loose: BTreeSet<u64>,
    pub recipes: BTreeMap<u64, String>,
    pub generation: u64,
}

impl Contents {
    pub(super) fn knows(&self, generation: u64) -> bool {
        self.loose.contains(&generation) || self.entries.values().any(|entry| entry.generation == generation)
    }

    fn read(transaction: &ReadTransaction) -> Result<Self, Failure> {
        let mut contents = Self { generation: meta(transaction, "generation")?, ..Self::default() };
        for row in transaction.open_table(INDEXES)?.iter()? {
            let (name, entry) = row?;
            contents.entries.insert(name.value().to_owned(), decode(entry.value())?);
        }
        for row in transaction.open_table(LOOSE)?.iter()? {
            contents.loose.insert(row?.0.value());
        }
        // Releases before 0.3 did not make this table.
        let recipes = match transaction.open_table(RECIPES) {
            Err(TableError::TableDoesNotExist(_)) => return Ok(contents),
            recipes => recipes?,
        };
        for row in recipes.iter()? {
            let (generation, recipe) = row?;
            contents.recipes.insert(generation.value(), recipe.value().to_owned());
        }
        Ok(contents)
    }
}

enum Failure {
    Redb(redb::Error),
    Malformed(String),
    Version(u64),
}

impl<E: Into<redb::Error>> From<E> for Failure {
    fn from(error: E) -> Self {
        Self::Redb(error.into())
    }
}

pub(super) fn damaged(folder: &Folder, what: impl fmt::Display) -> Error {
    Error::new(
        ErrorKind::Damaged,
        format!(
            "the catalog {} {what}; `joindex repair` rebuilds it from the index files",
            folder.catalog().display()
        ),
    )
}

impl Failure {
    fn explain(self, folder: &Folder) -> Error {
        let path = folder.catalog();
        match self {
            Self::Redb(redb::Error::Io(cause))
                if cause.raw_os_error().is_some() && cause.kind() != io::ErrorKind::InvalidInput =>
            {
                Error::io("use", &path, cause)
            }
            Self::Redb(cause @ (redb::Error::DatabaseAlreadyOpen | redb::Error::LockProtocolMismatch)) => {
                Error::io("use", &path, io::Error::other(format!("another program has it locked ({cause})")))
            }
            Self::Redb(redb::Error::Corrupted(why))
                if why.starts_with("Expected file format version") && has_a_later_format(&path) =>
            {
                Error::new(
                    ErrorKind::TooNew,
                    format!("{} is in a newer format of redb; upgrade joindex", path.display()),
                )
            }
            Self::Redb(cause) => damaged(folder, format!("is damaged ({cause})")),
            Self::Malformed(why) => damaged(folder, format!("is damaged ({why})")),
            Self::Version(version) => Error::new(
                ErrorKind::TooNew,
                format!(
                    "{} has catalog version {version}, and this release reads up to {VERSION}; upgrade joindex",
                    path.display()
                ),
            ),
        }
    }
}

/// Each of redb's two commit slots starts with the version. Damage would hardly make them agree on a near one.
fn has_a_later_format(path: &Path) -> bool {
    const SLOTS: [usize; 2] = [64, 192];
    let mut header = [0; 256];
    let is_read =
        fs::File::open(path).and_then(|mut file| io::Read::read_exact(&mut file, &mut header)).is_ok();
    is_read && header[SLOTS[0]] == header[SLOTS[1]] && (4..64).contains(&header[SLOTS[0]])
}

fn guarded<T>(work: impl FnOnce() -> Result<T, Failure>) -> Result<T, Failure> {
    contain_panic(work).unwrap_or_else(|why| Err(Failure::Malformed(why)))
}

fn builder() -> Builder {
    let mut builder = Builder::new();
    // The default mode would lock readers out while a writer has the file open.
    builder.set_concurrency_mode(ConcurrencyMode::MultiWriter).set_check_integrity_on_open(true);
    builder
}

fn meta(transaction: &ReadTransaction, key: &str) -> Result<u64, Failure> {
    Ok(transaction
        .open_table(META)?
        .get(key)?
        .ok_or_else(|| Failure::Malformed(format!("it has no {key}")))?
        .value())
}

fn decode(entry: &[u8]) -> Result<Entry, Failure> {
    codec::decode(entry).ok_or_else(|| Failure::Malformed("an entry is malformed".to_owned()))
}

type View<'a, T> = &'a dyn Fn(&ReadTransaction) -> Result<T, Failure>;

fn view<T>(database: &impl ReadableDatabase, read: View<'_, T>) -> Result<T, Failure> {
    let transaction = database.begin_read()?;
    match meta(&transaction, "version")? {
        ..=VERSION => read(&transaction),
        later => Err(Failure::Version(later)),
    }
}

/// Whether there is a catalog. Index files without one are damage.
fn exists(folder: &Folder) -> Result<bool> {
    // The first publication creates the catalog before its file, so look for them in the other order.
    let has_files = !folder.catalog().exists() && !folder.index_generations()?.is_empty();
    match folder.catalog().exists() {
        false if has_files => Err(damaged(folder, "is missing, though there are index files")),
        exists => Ok(exists),
    }
}

/// Reads without writing a byte, and without a lock unless something is amiss.
fn read<T: Default>(folder: &Folder, read: View<'_, T>) -> Result<T> {
    let attempt = || guarded(|| view(&builder().open_read_only(folder.catalog())?, read));
    if let Ok(found) = attempt() {
        return Ok(found);
    }
    let _quiet = folder.lock_out_writers();
    if !exists(folder)? {
        return Ok(T::default());
    }
    let found = match attempt() {
        // A writer was killed. Only opening for writing recovers from that, so it is done to a copy.
        Err(Failure::Redb(redb::Error::RepairAborted)) => {
            guarded(|| view(&recovered_copy(&folder.catalog())?, read))
        }
        found => found,
    };
    found.map_err(|failure| failure.explain(folder))
}

fn recovered_copy(path: &Path) -> Result<Database, Failure> {
    let bytes = fs::read(path)?;
    let copy = InMemoryBackend::new();
    copy.set_len(bytes.len() as u64)
        .and_then(|()| copy.write(0, &bytes))
        .map_err(|cause| Failure::Malformed(cause.to_string()))?;
    Ok(Builder::new().set_check_integrity_on_open(true).create_with_backend(copy)?)
}

pub(super) fn entry(folder: &Folder, name: &str) -> Result<Option<Entry>> {
    read(folder, &|transaction| {
        transaction.open_table(INDEXES)?.get(name)?.map(|entry| decode(entry.value())).transpose()
    })
}

pub(super) fn contents(folder: &Folder) -> Result<Contents> {
    read(folder, &Contents::read)
}

/// The catalog, open for writing. Its holder must hold the folder's lock.
pub(super) struct Catalog<'a> {
    folder: &'a Folder,
    database: Database,
    /// As last committed.
    pub contents: Contents,
}

impl<'a> Catalog<'a> {
    pub(super) fn open(folder: &'a Folder) -> Result<Self> {
        if !exists(folder)? {
            return Self::create(folder, Contents::default());
        }
        let opened = guarded(|| {
            let database = builder().open(folder.catalog())?;
            Ok(Self { folder, contents: view(&database, &Contents::read)?, database })
        });
        opened.map_err(|failure| failure.explain(folder))
    }

    /// Puts a new catalog in place of any other, atomically.
    pub(super) fn create(folder: &'a Folder, mut contents: Contents) -> Result<Self> {
        contents.loose.extend(folder.pending_generations()?);
        let draft = folder.catalog().with_extension("new");
        let database = guarded(|| {
            // A crash may have left half a draft.
            fs::File::create(&draft)?;
            Ok(builder().create(&draft)?)
        });
        let mut catalog = Self {
            folder,
            database: database.map_err(|failure| failure.explain(folder))?,
            contents: Contents::default(),
        };
        catalog.commit(|empty| *empty = contents)?;
        guarded(|| Ok(catalog.database.close()?)).map_err(|failure| failure.explain(folder))?;
        folder.rename(&draft, &folder.catalog())?;
        Self::open(folder)
    }

    /// Makes one durable, atomic change.
    pub(super) fn commit(&mut self, change: impl FnOnce(&mut Contents)) -> Result<()> {
        let before = &self.contents;
        let mut after = self.contents.clone();
        change(&mut after);
        let listed: BTreeSet<u64> = after.entries.values().map(|entry| entry.generation).collect();
        after.recipes.retain(|generation, _| listed.contains(generation));
        let is_new = |(name, entry): &(&String, &Entry)| {
            before.entries.get(*name).is_none_or(|old| old.generation != entry.generation)
        };
        let written = after
            .entries
            .iter()
            .filter(is_new)
            .map(|(name, entry)| Ok((name, codec::encode(entry)?)))
            .collect::<Result<Vec<_>>>()?;
        let has_logs = listed.iter().any(|&generation| self.folder.log_file(generation).exists());
        let committed = guarded(|| {
            let transaction = self.database.begin_write()?;
            {
                let mut meta = transaction.open_table(META)?;
                let mut indexes = transaction.open_table(INDEXES)?;
                let mut loose = transaction.open_table(LOOSE)?;
                meta.insert("version", if has_logs { VERSION } else { VERSION_WITHOUT_LOGS })?;
                meta.insert("generation", after.generation)?;
                indexes.retain(|name, _| after.entries.contains_key(name))?;
                written
                    .iter()
                    .try_for_each(|(name, entry)| indexes.insert(name.as_str(), &entry[..]).map(drop))?;
                loose.retain(|generation, ()| after.loose.contains(&generation))?;
                after
                    .loose
                    .difference(&before.loose)
                    .try_for_each(|generation| loose.insert(generation, ()).map(drop))?;
                let mut recipes = transaction.open_table(RECIPES)?;
                recipes.retain(|generation, _| after.recipes.contains_key(&generation))?;
                for (generation, recipe) in &after.recipes {
                    if !before.recipes.contains_key(generation) {
                        recipes.insert(generation, recipe.as_str())?;
                    }
                }
            }
            Ok(transaction.commit()?)
        });
        committed.map_err(|failure| failure.explain(self.folder))?;
        self.contents = after;
        Ok(())
    }
}
