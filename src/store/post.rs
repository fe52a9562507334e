//! The place of the one follower that commits a database's changes to an index.

use std::{fs::File, path::PathBuf, time::SystemTime};

use super::{Store, lock::Lock};
use crate::{
    base::error::{Error, Result},
    format::mark::{self, Mark},
    index::Index,
};

#[cfg_attr(not(feature = "postgres"), allow(dead_code))]
pub(crate) struct Post {
    file: File,
    path: PathBuf,
    _lock: Lock,
}

impl Store {
    /// Whether a follower is committing to it now.
    pub(crate) fn is_followed(&self, name: &str, index: &Index) -> bool {
        let path = mark::path(self.path(), name);
        Mark::read(&path).is_some_and(|mark| mark.origin == index.origin())
            && File::open(&path).is_ok_and(|file| Lock::if_free(file).is_none())
    }

    /// `None` if another follower has it.
    #[cfg_attr(not(feature = "postgres"), allow(dead_code))]
    pub(crate) fn post(&self, name: &str) -> Result<Option<Post>> {
        let path = mark::path(self.path(), name);
        let file = File::options().create(true).truncate(false).read(true).write(true).open(&path);
        let (locked, file) = file
            .and_then(|file| Ok((file.try_clone()?, file)))
            .map_err(|cause| Error::io("open", &path, cause))?;
        Ok(Lock::if_free(locked).map(|lock| Post { file, path, _lock: lock }))
    }
}

#[cfg_attr(not(feature = "postgres"), allow(dead_code))]
impl Post {
    pub(crate) fn mark(&self, index: &Index, current_at: SystemTime) -> Result<()> {
        Mark { origin: index.origin(), current_at }
            .write(&self.file)
            .map_err(|cause| Error::io("write", &self.path, cause))
    }
}
