//! The place of the one follower that commits a database's changes to an index.

use std::{fs::File, path::PathBuf, time::SystemTime};

use super::{Store, lock::Lock};
use crate::{
    base::error::{Error, Result},
    format::mark::{self, Mark},
    index::Index,
};

pub(crate) struct Post {
    file: File,
    path: PathBuf,
    _lock: Lock,
}

impl Store {
    /// `None` if another follower has it.
    pub(crate) fn post(&self, name: &str) -> Result<Option<Post>> {
        let path = mark::path(self.path(), name);
        let file = File::options().create(true).truncate(false).read(true).write(true).open(&path);
        let (locked, file) = file
            .and_then(|file| Ok((file.try_clone()?, file)))
            .map_err(|cause| Error::io("open", &path, cause))?;
        Ok(Lock::if_free(locked).map(|lock| Post { file, path, _lock: lock }))
    }
}

impl Post {
    pub(crate) fn mark(&self, index: &Index, current_at: SystemTime) -> Result<()> {
        Mark { origin: index.origin(), current_at }
            .write(&self.file)
            .map_err(|cause| Error::io("write", &self.path, cause))
    }
}
