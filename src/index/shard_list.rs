//! The shards of an index, and those of them that have been opened.

use std::{
    fs::File,
    io,
    panic::AssertUnwindSafe,
    path::Path,
    sync::{Arc, OnceLock},
};

use super::Index;
use crate::{
    base::error::{Error, Result},
    format::{
        Mapped,
        shards::{self, Shard},
    },
};

/// Opens the file of a shard that another lists.
pub(super) type Fetch = Arc<dyn Fn(&Mapped, &Shard) -> Result<Mapped> + Send + Sync>;

pub(super) struct Shards {
    /// For each shard and one more, the answers before it.
    pub starts: Vec<u128>,
    pub listed: Vec<Shard>,
    /// For each shard, with the selected columns, and with all.
    pub opened: Vec<OnceLock<[Index; 2]>>,
    /// If it panics, its shard just stays unopened.
    pub fetch: Option<AssertUnwindSafe<Fetch>>,
}

impl Shards {
    /// `None` unless they add up to `count`.
    pub(super) fn new(stored: &shards::Shards, count: u128, fetch: Option<Fetch>) -> Option<Self> {
        let mut starts = vec![0u128];
        for shard in &stored.shards {
            if shard.count == 0 {
                return None;
            }
            starts.push(starts.last()?.checked_add(shard.count)?);
        }
        let opened = stored.shards.iter().map(|_| OnceLock::new()).collect();
        (starts.last() == Some(&count)).then(|| Self {
            starts,
            listed: stored.shards.clone(),
            opened,
            fetch: fetch.map(AssertUnwindSafe),
        })
    }
}

pub(super) fn open_listed(whole: &Mapped, path: &Path) -> Result<Mapped> {
    let file = File::open(path).map_err(|cause| match cause.kind() {
        io::ErrorKind::NotFound => whole.damaged(format!("its shard {} is missing", path.display())),
        _ => Error::io("open", path, cause),
    })?;
    Mapped::open(&file, path)
}
