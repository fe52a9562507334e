//! A chunk that is in memory or in a temporary file.

use std::borrow::Cow;

use super::{Claim, Memory, file::Extent};
use crate::{
    base::error::Result,
    table::chunk::{Chunk, NULL},
};

#[derive(Clone)]
pub(crate) enum Held {
    Here(Chunk, Claim),
    Spilled(Extent),
}

/// For a chunk whose memory is accounted for elsewhere.
impl From<Chunk> for Held {
    fn from(chunk: Chunk) -> Self {
        Self::Here(chunk, Claim::default())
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
            Self::Here(chunk, _) => Ok(Cow::Borrowed(chunk)),
            Self::Spilled(extent) => extent.read().map(Cow::Owned),
        }
    }

    pub(crate) fn into_chunk(self) -> Result<Chunk> {
        match self {
            Self::Here(chunk, _) => Ok(chunk),
            Self::Spilled(extent) => extent.read(),
        }
    }

    /// A second one, which is spilled if there is no room for it.
    pub(crate) fn copy(&self, memory: &Memory) -> Result<Self> {
        match self {
            Self::Here(chunk, _) => memory.hold(chunk.clone()),
            Self::Spilled(_) => Ok(self.clone()),
        }
    }

    pub(crate) fn evict(&mut self, memory: &Memory) -> Result<()> {
        if let Self::Here(chunk, _) = self {
            *self = memory.spill(chunk)?;
        }
        Ok(())
    }

    pub(crate) fn has_values(&self) -> bool {
        match self {
            Self::Here(chunk, _) => chunk.has_values(),
            Self::Spilled(extent) => extent.has_values,
        }
    }

    pub(crate) fn has_nulls(&self) -> bool {
        match self {
            Self::Here(chunk, _) => chunk.ids.contains(&NULL),
            Self::Spilled(extent) => extent.has_nulls,
        }
    }

    /// What its entries take in memory.
    pub(crate) fn entry_bytes(&self) -> u64 {
        match self {
            Self::Here(chunk, _) => chunk.entries.bytes(),
            Self::Spilled(extent) => extent.entry_bytes,
        }
    }

    pub(crate) fn claimed_bytes(&self) -> u64 {
        if let Self::Here(_, claim) = self { claim.bytes() } else { 0 }
    }
}
