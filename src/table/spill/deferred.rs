//! A chunk that takes no memory, because it is made anew whenever it is read.

use crate::{base::error::Result, table::chunk::Chunk};

/// Such as one column of a Parquet row group. A scan asks it for just the rows that have passed the filters so far.
pub(crate) trait Deferred: Send + Sync {
    /// These rows, which ascend but may repeat, or else all.
    fn read(&self, rows: Option<&[u32]>) -> Result<Chunk>;

    fn summary(&self) -> Summary;
}

/// What is known of a chunk without reading it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Summary {
    pub rows: usize,
    pub has_values: bool,
    pub may_have_nulls: bool,
    /// No row has an ordinal outside these.
    pub bounds: Option<(i128, i128)>,
    /// About what its entries take in memory.
    pub entry_bytes: u64,
}
