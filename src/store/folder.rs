//! The names of a store's files, and the lock that its writers take in turn.

use std::{
    fs::{self, File},
    io::ErrorKind,
    path::{Path, PathBuf},
};

use super::lock::Lock;
use crate::{
    base::{
        error::{Error, Result},
        work::observer::Observer,
    },
    format::{
        log::{LOG, TABLES},
        mark::MARK,
    },
};

const INDEX: &str = "joindex";
const PENDING: &str = "pending";
const CATALOG: &str = "catalog.redb";
const LOCK: &str = "lock";

#[derive(Clone, Debug)]
pub(super) struct Folder {
    /// Absolute, so that a change of the working folder does not move the store.
    pub path: PathBuf,
}

impl Folder {
    pub(super) fn new(path: &Path) -> Result<Self> {
        if path.as_os_str().is_empty() || path.metadata().is_ok_and(|metadata| !metadata.is_dir()) {
            return Err(Error::usage(format!("the store \"{}\" is not a folder", path.display())));
        }
        Ok(Self { path: std::path::absolute(path).map_err(|cause| Error::io("find", path, cause))? })
    }

    pub(super) fn catalog(&self) -> PathBuf {
        self.path.join(CATALOG)
    }

    pub(super) fn index_file(&self, generation: u64) -> PathBuf {
        self.path.join(format!("{generation:08}.{INDEX}"))
    }

    pub(super) fn log_file(&self, generation: u64) -> PathBuf {
        self.index_file(generation).with_extension(LOG)
    }

    pub(super) fn tables_file(&self, generation: u64) -> PathBuf {
        self.index_file(generation).with_extension(TABLES)
    }

    pub(super) fn pending_file(&self, generation: u64) -> PathBuf {
        self.path.join(format!("{generation:08}.{PENDING}"))
    }

    pub(super) fn index_generations(&self) -> Result<Vec<u64>> {
        self.generations(INDEX)
    }

    pub(super) fn pending_generations(&self) -> Result<Vec<u64>> {
        self.generations(PENDING)
    }

    /// Ascending.
    fn generations(&self, extension: &str) -> Result<Vec<u64>> {
        let names = fs::read_dir(&self.path).and_then(|entries| {
            entries.map(|entry| Ok(entry?.file_name())).collect::<std::io::Result<Vec<_>>>()
        });
        let names = match names {
            Err(cause) if cause.kind() == ErrorKind::NotFound => Vec::new(),
            names => names.map_err(|cause| Error::io("read", &self.path, cause))?,
        };
        let mut generations: Vec<u64> =
            names.iter().filter_map(|name| generation(name.to_str()?, extension)).collect();
        generations.sort_unstable();
        Ok(generations)
    }

    /// Whether writing to `path` would overwrite one of the store's files, or pass for one.
    pub(super) fn owns(&self, path: &Path) -> bool {
        let folder = std::path::absolute(path).ok().and_then(|path| path.parent()?.canonicalize().ok());
        folder.is_some()
            && folder == self.path.canonicalize().ok()
            && path.file_name().and_then(|name| name.to_str()).is_some_and(is_reserved)
    }

    /// Creates the folder if need be, and waits until no other writer holds its lock.
    pub(super) fn lock(&self, observer: &dyn Observer) -> Result<Lock> {
        if !self.path.exists() {
            fs::create_dir_all(&self.path).map_err(|cause| Error::io("create", &self.path, cause))?;
            self.path.parent().map_or(Ok(()), sync_folder)?;
        }
        let path = self.path.join(LOCK);
        // Windows locks no file that is open only for appending.
        let file = File::options().create(true).read(true).append(true).open(&path);
        Lock::wait(file.map_err(|cause| Error::io("lock", &path, cause))?, &path, File::try_lock, observer)
    }

    /// Waits until no writer is at work. Where the lock cannot be had, as on some read-only media, there is none.
    pub(super) fn lock_out_writers(&self) -> Option<Lock> {
        let path = self.path.join(LOCK);
        Lock::wait(File::open(&path).ok()?, &path, File::try_lock_shared, &()).ok()
    }

    /// Renames a file within the folder, durably.
    pub(super) fn rename(&self, from: &Path, to: &Path) -> Result<()> {
        fs::rename(from, to).map_err(|cause| Error::io("rename", from, cause))?;
        self.sync()
    }

    pub(super) fn sync(&self) -> Result<()> {
        sync_folder(&self.path)
    }
}

fn is_reserved(name: &str) -> bool {
    [CATALOG, LOCK].contains(&name)
        || name.split_once('.').is_some_and(|(hash, extension)| extension == MARK && hash.len() == 16)
        || [INDEX, PENDING, LOG, TABLES].iter().any(|extension| generation(name, extension).is_some())
}

/// Whether a path without links is, or would pass for, a file of any store.
pub(super) fn is_of_a_store(path: &Path) -> bool {
    path.file_name().and_then(|name| name.to_str()).is_some_and(is_reserved)
        && path.with_file_name(CATALOG).exists()
}

fn generation(file_name: &str, extension: &str) -> Option<u64> {
    let digits = file_name.strip_suffix(extension)?.strip_suffix('.')?;
    digits
        .parse()
        .ok()
        .filter(|&generation: &u64| generation < u64::MAX / 2 && format!("{generation:08}") == digits)
}

fn sync_folder(path: &Path) -> Result<()> {
    // Other systems cannot open a folder as a file.
    if cfg!(unix) {
        File::open(path).and_then(|folder| folder.sync_all()).map_err(|cause| Error::io("sync", path, cause))
    } else {
        Ok(())
    }
}
