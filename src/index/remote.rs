//! Indexes in object storage, of which only the blocks that are read are fetched.

use std::{fmt, path::PathBuf, sync::Arc};

use super::{Index, open::Contents, shard_list::Fetch};
use crate::{
    base::error::Result,
    format::{Storage, cache::Cache, remote},
};

/// Opens indexes in some [`Storage`], through sparse local copies that all processes share.
///
/// A fetch that fails is the error of the read that needed it, and of any that another thread makes in that file meanwhile. A later read tries again.
#[derive(Clone)]
pub struct Remote {
    storage: Arc<dyn Storage>,
    cache: Arc<Cache>,
}

impl Remote {
    /// The copies go into a folder that exists. Once they take more than `limit` bytes, those that were used longest ago are removed.
    pub fn new(storage: impl Storage + 'static, folder: impl Into<PathBuf>, limit: u64) -> Self {
        Self { storage: Arc::new(storage), cache: Arc::new(Cache::new(folder.into(), limit)) }
    }

    /// Opens an exported file, or the `manifest.joindex` of a build on a cluster. With an [`Index::id`], it opens that very index.
    ///
    /// `None` if that is gone.
    pub fn open(&self, path: &str, id: Option<u64>) -> Result<Option<Index>> {
        let Some(file) = remote::open(&self.storage, &self.cache, path, id)? else { return Ok(None) };
        let (Self { storage, cache }, folder) =
            (self.clone(), path[..path.rfind('/').map_or(0, |last| last + 1)].to_owned());
        let fetch: Fetch = Arc::new(move |whole, shard| {
            let name = shard.file_name();
            remote::open(&storage, &cache, &format!("{folder}{name}"), Some(shard.id))?
                .ok_or_else(|| whole.damaged(format!("its shard {name} is missing, or is another file")))
        });
        Contents::new(file, Some(fetch)).map(|contents| Some(Index::of(contents)))
    }
}

impl fmt::Debug for Remote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Remote").field("cache", &self.cache).finish_non_exhaustive()
    }
}
