//! The shards of an index, and those of them that have been opened.

use std::{
    panic::AssertUnwindSafe,
    path::PathBuf,
    sync::{Arc, OnceLock},
};

use super::Index;
use crate::{
    base::error::Result,
    format::shards::{self, Shard},
};

/// From the name of a shard's file to a local copy of it.
pub(super) type Fetch = Arc<dyn Fn(&str) -> Result<PathBuf> + Send + Sync>;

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
