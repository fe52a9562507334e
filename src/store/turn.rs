//! Committing to a live index. Its writers take turns by the lock of its log.

use std::sync::Arc;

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
    format::log::{Commit, LogFile},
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
            let locked = LogFile::open(index.path(), true).and_then(|log| {
                let file = log.file.try_clone().map_err(|cause| Error::io("lock", &log.path, cause))?;
                Ok((Lock::wait(file, &log.path, std::fs::File::try_lock, observer)?, log))
            });
            // The writer before may have built it again.
            if catalog::entry(&self.folder, name)?.is_some_and(|entry| entry.id == index.file().id) {
                let (lock, log) = locked?;
                return Ok(Turn { log, index: index.latest()?, _lock: lock });
            }
        }
    }
}

impl Turn {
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
