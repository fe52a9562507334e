//! A chunk that is in memory, in a temporary file, or still in its source.

use std::borrow::Cow;

use super::{Claim, Deferred, Memory, file::Extent};
use crate::{
    base::error::Result,
    table::chunk::{Chunk, NULL},
};
use std::sync::Arc;

/// Its clones share the chunk, and the claim on its memory.
#[derive(Clone)]
pub(crate) enum Held {
    Here { chunk: Arc<Chunk>, _claim: Arc<Claim> },
    Spilled(Extent),
    Deferred(Arc<dyn Deferred>),
}

/// Holds a chunk whose memory is accounted for elsewhere.
impl From<Chunk> for Held {
    fn from(chunk: Chunk) -> Self {
        Self::Here { chunk: Arc::new(chunk), _claim: Arc::default() }
    }
}

/// Only clones are equal, and chunks of no rows.
impl PartialEq for Held {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Here { chunk: a, .. }, Self::Here { chunk: b, .. }) => {
                Arc::ptr_eq(a, b) || (a.ids.is_empty() && b.ids.is_empty())
            }
            (Self::Deferred(a), Self::Deferred(b)) => Arc::ptr_eq(a, b),
            _ => false,
        }
    }
}

impl Default for Held {
    fn default() -> Self {
        Chunk::default().into()
    }
}

impl Held {
    pub(crate) fn read(&self) -> Result<Cow<'_, Chunk>> {
        match self {
            Self::Here { chunk, .. } => Ok(Cow::Borrowed(chunk)),
            Self::Spilled(extent) => extent.read().map(Cow::Owned),
            Self::Deferred(deferred) => deferred.read(None).map(Cow::Owned),
        }
    }

    /// These rows, which ascend but may repeat.
    pub(crate) fn read_rows(&self, rows: &[u32]) -> Result<Chunk> {
        match self {
            Self::Deferred(deferred) => deferred.read(Some(rows)),
            _ => Ok(self.read()?.gathered(rows)),
        }
    }

    /// What no ordinal of it is outside of, if that is known without reading it.
    pub(crate) fn known_bounds(&self) -> Option<(i128, i128)> {
        match self {
            Self::Here { chunk, .. } => chunk.entries.range(),
            Self::Spilled(_) => None,
            Self::Deferred(deferred) => deferred.summary().bounds,
        }
    }

    pub(crate) fn into_shared(self) -> Result<Arc<Chunk>> {
        match self {
            Self::Here { chunk, .. } => Ok(chunk),
            Self::Spilled(extent) => extent.read().map(Arc::new),
            Self::Deferred(deferred) => deferred.read(None).map(Arc::new),
        }
    }

    pub(crate) fn into_chunk(self) -> Result<Chunk> {
        self.into_shared().map(Arc::unwrap_or_clone)
    }

    pub(crate) fn evict(&mut self, memory: &Memory) -> Result<()> {
        if let Self::Here { chunk, .. } = self {
            *self = memory.spill(chunk)?;
        }
        Ok(())
    }

    pub(crate) fn len(&self) -> usize {
        match self {
            Self::Here { chunk, .. } => chunk.ids.len(),
            Self::Spilled(extent) => extent.rows as usize,
            Self::Deferred(deferred) => deferred.summary().rows,
        }
    }

    pub(crate) fn has_values(&self) -> bool {
        match self {
            Self::Here { chunk, .. } => chunk.has_values(),
            Self::Spilled(extent) => extent.has_values,
            Self::Deferred(deferred) => deferred.summary().has_values,
        }
    }

    pub(crate) fn may_have_nulls(&self) -> bool {
        match self {
            Self::Here { chunk, .. } => chunk.ids.contains(&NULL),
            Self::Spilled(extent) => extent.has_nulls,
            Self::Deferred(deferred) => deferred.summary().may_have_nulls,
        }
    }

    /// What its entries take in memory.
    pub(crate) fn entry_bytes(&self) -> u64 {
        match self {
            Self::Here { chunk, .. } => chunk.entries.bytes(),
            Self::Spilled(extent) => extent.entry_bytes,
            Self::Deferred(deferred) => deferred.summary().entry_bytes,
        }
    }
}

impl Memory {
    /// In memory while that leaves most of the room for working on it.
    pub(crate) fn hold(&self, chunk: impl Into<Arc<Chunk>>) -> Result<Held> {
        let chunk = chunk.into();
        match self.claim_within(chunk.bytes(), self.room() / 4) {
            Some(claim) => Ok(Held::Here { chunk, _claim: Arc::new(claim) }),
            None => self.spill(&chunk),
        }
    }

    pub(crate) fn spill(&self, chunk: &Chunk) -> Result<Held> {
        self.append(chunk).map(Held::Spilled)
    }
}
