//! Adding, replacing and dropping indexes, and cleaning up after those that did not finish.

use std::{
    fs::{self, File},
    io::{ErrorKind as IoKind, Read},
    path::Path,
    sync::OnceLock,
};

use super::{
    Folder, IfExists, Store,
    catalog::{self, Catalog, Entry},
    fault::{self, Step},
    lock::Lock,
};
use crate::{
    base::{
        error::{Error, ErrorKind, Result},
        text::quoted,
        work::{limits, observer::Observer},
    },
    format::{
        FileWriter, Mapped,
        log::LogFile,
        manifest::{Label, Manifest},
        mark,
    },
    index::Index,
};

/// The catalog under the writers' lock. The fields drop in order, so the lock is released last.
pub(super) struct Session<'a> {
    pub catalog: Catalog<'a>,
    pub folder: &'a Folder,
    pub _lock: Lock,
}

impl<'a> Session<'a> {
    fn begin(folder: &'a Folder, observer: &dyn Observer) -> Result<Self> {
        let lock = folder.lock(observer)?;
        Ok(Self { catalog: Catalog::open(folder)?, folder, _lock: lock })
    }

    /// Removes the loose files, except those that a live process is writing. What fails is left to the next writer.
    pub(super) fn clean_up(&mut self) {
        let folder = self.folder;
        let remove = |path: &Path| {
            fs::remove_file(path).map_or_else(|cause| cause.kind() == IoKind::NotFound, |()| true)
        };
        let is_removed = |&generation: &u64| {
            let pending = folder.pending_file(generation);
            let is_abandoned = File::open(&pending)
                .map_or_else(|cause| cause.kind() == IoKind::NotFound, |file| file.try_lock_shared().is_ok());
            is_abandoned
                && fault::before(Step::Remove).is_ok()
                && remove(&pending)
                && [Folder::index_file, Folder::log_file, Folder::tables_file]
                    .iter()
                    .all(|file| remove(&file(folder, generation)))
        };
        let removed: Vec<u64> = self.catalog.contents.loose.iter().copied().filter(is_removed).collect();
        // A removal must be durable before it is forgotten, or the file could come back as a stray.
        if !removed.is_empty() && fault::before(Step::Forget).and_then(|()| folder.sync()).is_ok() {
            let _ = self
                .catalog
                .commit(|contents| contents.loose.retain(|generation| !removed.contains(generation)));
        }
    }

    /// Points `name` at a new file or at nothing, and retires its old file, in one commit.
    fn switch(&mut self, name: &str, entry: Option<Entry>, recipe: Option<&String>) -> Result<()> {
        fault::before(Step::Commit)?;
        self.catalog.commit(|contents| {
            contents.loose.extend(contents.entries.remove(name).map(|old| old.generation));
            if let Some(entry) = entry {
                contents.loose.remove(&entry.generation);
                contents.recipes.extend(recipe.map(|recipe| (entry.generation, recipe.clone())));
                contents.entries.insert(name.to_owned(), entry);
            }
        })?;
        self.clean_up();
        Ok(())
    }
}

fn name_taken(name: &str) -> Error {
    Error::new(
        ErrorKind::NameTaken,
        format!("there is already an index {}; --replace replaces it", quoted(name)),
    )
}

impl Store {
    /// Removes an index. Processes that have it open can go on reading it.
    pub fn drop_index(&self, name: &str) -> Result<()> {
        if catalog::entry(&self.folder, name)?.is_some() {
            let mut session = Session::begin(&self.folder, &())?;
            if session.catalog.contents.entries.contains_key(name) {
                session.switch(name, None, None)?;
                let _ = fs::remove_file(mark::path(self.path(), name));
                return Ok(());
            }
        }
        Err(self.unknown(name))
    }

    /// Fails now if publishing under this name is sure to fail later.
    pub(crate) fn check_name(&self, name: &str, if_exists: IfExists) -> Result<()> {
        limits::NAME_BYTES.check(name.len())?;
        if name.is_empty() || name.contains(char::is_control) {
            return Err(Error::usage(format!(
                "{} cannot name an index: a name is not empty, and has no control characters",
                quoted(name)
            )));
        }
        match catalog::entry(&self.folder, name)? {
            Some(_) if if_exists == IfExists::Fail => Err(name_taken(name)),
            _ => Ok(()),
        }
    }

    /// It changes nothing until its file is created.
    pub(crate) fn publication<'a>(&'a self, observer: &'a dyn Observer) -> Publication<'a> {
        Publication { store: self, observer, pending: OnceLock::new(), replaced: None, recipe: None }
    }

    /// A new generation, recorded as loose, and its file, whose lock tells others that this process lives.
    fn reserve(&self, observer: &dyn Observer) -> Result<(u64, File)> {
        let mut session = Session::begin(&self.folder, observer)?;
        session.clean_up();
        let on_disk = self.folder.index_generations()?.into_iter().chain(self.folder.pending_generations()?);
        let generation = on_disk.fold(session.catalog.contents.generation, u64::max).saturating_add(1);
        fault::before(Step::Reserve)?;
        session.catalog.commit(|contents| {
            contents.generation = generation;
            contents.loose.insert(generation);
        })?;
        fault::before(Step::Create)?;
        let path = self.folder.pending_file(generation);
        let file = File::create_new(&path).and_then(|file| file.lock().map(|()| file));
        Ok((generation, file.map_err(|cause| Error::io("create", &path, cause))?))
    }
}

/// An index on its way into a store. The lock is held before and after its file is written, not meanwhile.
pub(crate) struct Publication<'a> {
    store: &'a Store,
    observer: &'a dyn Observer,
    /// Its generation and its file.
    pending: OnceLock<(u64, File)>,
    /// The id of the only index that it may take the place of, if that matters.
    pub replaced: Option<u64>,
    /// How to build it again.
    pub recipe: Option<String>,
}

impl Publication<'_> {
    /// At most once, for a body that is written while it is packed.
    pub(crate) fn create_file(&self) -> Result<FileWriter> {
        let (generation, file) = self.pending()?;
        fault::before(Step::Write)?;
        FileWriter::new(file, &self.store.folder.pending_file(*generation)).map(FileWriter::syncing_early)
    }

    /// For a live index. What it returns may be called once, on any thread.
    pub(crate) fn create_file_of_tables(&self) -> Result<impl Fn() -> Result<FileWriter> + Sync> {
        let path = self.store.folder.tables_file(self.pending()?.0);
        fault::before(Step::WriteTables)?;
        let file = File::create(&path).map_err(|cause| Error::io("create", &path, cause))?;
        Ok(move || FileWriter::new(&file, &path).map(FileWriter::syncing_early))
    }

    /// It is synced with the index.
    pub(crate) fn map_file_of_tables(&self) -> Result<Mapped> {
        let path = self.store.folder.tables_file(self.pending()?.0);
        Mapped::open(&File::open(&path).map_err(|cause| Error::io("open", &path, cause))?, &path)
    }

    fn pending(&self) -> Result<&(u64, File)> {
        if let Some(pending) = self.pending.get() {
            return Ok(pending);
        }
        let reserved = self.store.reserve(self.observer)?;
        Ok(self.pending.get_or_init(|| reserved))
    }

    /// Writes what the file still lacks, if it was `created`, or else all of it. No reader finds it before it is committed.
    pub(crate) fn finish(
        &self,
        name: &str,
        created: Option<FileWriter>,
        body: &[u8],
        mut manifest: Manifest,
        shards: &mut dyn Read,
    ) -> Result<Index> {
        let writer = created.map_or_else(|| self.create_file(), Ok)?;
        let &(generation, ref file) = self.pending()?;
        let folder = &self.store.folder;
        manifest.label = Label { name: name.to_owned(), generation };
        writer.finish(body, &mut manifest, shards)?;
        fault::before(Step::Sync)?;
        file.sync_all().map_err(|cause| Error::io("write", &folder.pending_file(generation), cause))?;
        let index = Index::from_file(file, &folder.index_file(generation))?;
        if index.is_live() {
            let tables = folder.tables_file(generation);
            let synced = File::options().write(true).open(&tables).and_then(|file| file.sync_all());
            synced.map_err(|cause| Error::io("write", &tables, cause))?;
            fault::before(Step::CreateLog)?;
            LogFile::create(&folder.log_file(generation), index.id())?;
        }
        Ok(index)
    }

    /// Gives the index that it has finished its name.
    pub(crate) fn commit(self, if_exists: IfExists, index: Index) -> Result<Index> {
        let (folder, Label { name, generation }) = (&self.store.folder, index.file().manifest.label.clone());
        let name = &name;
        let mut session = Session::begin(folder, self.observer)?;
        let current = session.catalog.contents.entries.get(name).map(|entry| entry.id);
        if self.replaced.is_some() && current != self.replaced {
            let message =
                format!("{} has been replaced or dropped while it was being built again", quoted(name));
            return Err(Error::new(ErrorKind::NameTaken, message));
        }
        if if_exists == IfExists::Fail && current.is_some() {
            return Err(name_taken(name));
        }
        let pending = folder.pending_file(generation);
        fault::before(Step::Rename)?;
        fs::rename(&pending, index.path()).map_err(|cause| Error::io("rename", &pending, cause))?;
        fault::before(Step::SyncFolder)?;
        folder.sync()?;
        session.switch(name, Some(Entry::new(generation, &index)), self.recipe.as_ref())?;
        Ok(index)
    }
}

impl Drop for Publication<'_> {
    fn drop(&mut self) {
        if let Some((generation, file)) = self.pending.get() {
            // This frees a full disk. Past the rename there is no such file, and only the catalog knows whether the new one is in use.
            let folder = &self.store.folder;
            if fs::remove_file(folder.pending_file(*generation)).is_ok() {
                let _ = [folder.tables_file(*generation), folder.log_file(*generation)].map(fs::remove_file);
            }
            let _ = file.unlock();
        }
    }
}
