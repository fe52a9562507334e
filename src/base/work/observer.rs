//! How long work reports progress and warnings, and how it is told to stop.

use std::sync::Arc;

use crate::base::{
    error::{Error, ErrorKind, Result},
    text,
};

/// The stages of a build, in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stage {
    /// Reading the sources. Progress is in bytes.
    Reading,
    /// Sorting, counting and, where needed, joining. Progress is in steps of the plan.
    Indexing,
    /// Packing and writing the file. Progress is in layers.
    Writing,
    /// Indexing and writing shard after shard, where all at once would not fit in memory. Progress is in shards, and
    /// the two stages before are reported for each.
    Shards,
}

/// Watches a [`Join`](crate::Join) at work. Its methods may be called from any thread.
pub trait Observer: Send + Sync {
    /// `done` of `total` units of `stage` are finished. `total` is 0 when it is not known.
    fn progress(&self, stage: Stage, done: u64, total: u64) {
        let _ = (stage, done, total);
    }

    /// Something in a source was read in a way that the user should know about.
    fn warning(&self, message: &str) {
        let _ = message;
    }

    /// Polled often; once it is true, the work ends with [`ErrorKind::Cancelled`].
    fn is_cancelled(&self) -> bool {
        false
    }
}

/// The observer that ignores everything.
impl Observer for () {}

/// Passes on only that the work is cancelled, for work whose stages are not those that the user waits for.
pub(crate) struct Quiet(pub Arc<dyn Observer>);

impl Observer for Quiet {
    fn is_cancelled(&self) -> bool {
        self.0.is_cancelled()
    }
}

impl dyn Observer + '_ {
    pub(crate) fn keep_going(&self) -> Result<()> {
        if self.is_cancelled() { Err(Error::new(ErrorKind::Cancelled, "cancelled")) } else { Ok(()) }
    }

    pub(crate) fn advance(&self, stage: Stage, done: u64, total: u64) -> Result<()> {
        self.progress(stage, done, total);
        self.keep_going()
    }

    pub(crate) fn warn(&self, message: &str) {
        self.warning(&text::printable(message));
    }
}
