//! Committing to a live index. Its writers take turns by the lock of its log, and those who compact it by that of its tables.

use std::{fs::File, sync::Arc};

use super::{
    Store, catalog,
    fault::{self, Step},
    lock::Lock,
};
use crate::{
    base::{
        error::{Error, Result},
        text::quoted,
        work::observer::Observer,
    },
    format::log::{Commit, LogFile, TABLES},
    index::Index,
};

/// While it lasts, no one else commits to the index.
pub(crate) struct Turn {
    pub log: LogFile,
    /// With its last commit.
    pub index: Index,
    _lock: Lock,
}

impl Store {
    /// `known` is an earlier version of the index, if one is at hand.
    pub(crate) fn turn(&self, name: &str, mut known: Option<Index>, observer: &dyn Observer) -> Result<Turn> {
        loop {
            let index = known.take().map_or_else(|| self.index(name), Ok)?;
            if !index.is_live() {
                return Err(Error::usage(format!(
                    "{} is not live, so it takes no changes; `build --live` makes one that does",
                    quoted(name)
                )));
            }
            let turn = Turn::wait(index.clone(), observer);
            // The writer before may have built it again.
            if catalog::entry(&self.folder, name)?.is_some_and(|entry| entry.id == index.file().id) {
                return turn;
            }
        }
    }
}

impl Turn {
    /// It does not ask whether the index is in the catalog.
    pub(crate) fn wait(index: Index, observer: &dyn Observer) -> Result<Self> {
        let log = LogFile::open(index.path(), true)?;
        let lock = lock_out_writers(&index, &log, observer)?;
        Ok(Self { log, index: index.latest()?, _lock: lock })
    }

    /// It is on the disk when this returns.
    pub(crate) fn commit(&mut self, answers: &[u8], tables: &[u8]) -> Result<()> {
        fault::before(Step::Append)?;
        let version = self.log.append(self.index.version(), &Commit::encode(answers, tables))?;
        // No reader is given a commit that it could not follow.
        let index = self.index.replayed(&Arc::new(self.log.up_to(version)?))?;
        fault::before(Step::Publish)?;
        self.log.publish(version)?;
        self.index = index;
        Ok(())
    }
}

/// `None` if another process or thread is compacting the index, or has done so.
pub(crate) fn lock_for_compaction(index: &Index) -> Option<Lock> {
    let lock = Lock::if_free(File::open(index.path().with_extension(TABLES)).ok()?)?;
    index.path().exists().then_some(lock)
}

/// Whoever waits has the lock of the index's file meanwhile, so that a busy writer cannot take turn after turn.
pub(crate) fn lock_out_writers(index: &Index, log: &LogFile, observer: &dyn Observer) -> Result<Lock> {
    let next_in_line =
        File::open(index.path()).map(|file| Lock::wait(file, index.path(), File::try_lock, observer));
    let _next_in_line = next_in_line.ok().transpose()?;
    let file = log.file.try_clone().map_err(|cause| Error::io("lock", &log.path, cause))?;
    Lock::wait(file, &log.path, File::try_lock, observer)
}
