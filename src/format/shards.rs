//! The feature `sharded`: an index that is other index files, end to end. As in the manifest, the structs are the format.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::BLOCK_BYTES;
use crate::value::{Type, Value};

/// In a folder of shards, the file that lists them.
pub(crate) const MANIFEST_FILE: &str = "manifest.joindex";

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Shards {
    /// Whether each is a file of its own beside this one. Otherwise they follow the manifest.
    pub are_apart: bool,
    pub shards: Vec<Shard>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Shard {
    /// The checksum of its manifest.
    pub id: u64,
    pub bytes: u64,
    pub count: u128,
    /// The leading keys of its first answer, and of its last.
    pub first: Vec<Cell>,
    pub last: Vec<Cell>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Cell {
    Null,
    Ordinal(i128),
    Text(String),
}

impl Cell {
    pub(crate) fn new(value: &Value<'_>, value_type: Type) -> Self {
        let text = value.kept().map(|text| Self::Text(text.into_owned()));
        text.or_else(|| value_type.ordinal(value).map(Self::Ordinal)).unwrap_or(Self::Null)
    }

    pub(crate) fn value(&self, value_type: Type) -> Value<'_> {
        match self {
            Self::Ordinal(ordinal) if value_type.has_ordinal(*ordinal) => value_type.value(*ordinal),
            Self::Text(text) => value_type.value_kept_as(text),
            _ => Value::Null,
        }
    }
}

impl Shard {
    /// Named by its content, so that any two attempts to write it agree.
    pub(crate) fn file_name(&self) -> String {
        format!("{:016x}.shard", self.id)
    }
}

/// The zeros that follow so many bytes, up to the start of the next shard.
pub(crate) fn padding(bytes: u64) -> &'static [u8] {
    &[0; BLOCK_BYTES][..(bytes.wrapping_neg() % BLOCK_BYTES as u64) as usize]
}

impl Shards {
    /// Where each lies in a file whose manifest ends at `start`, and where that file ends.
    pub(crate) fn places(&self, start: u64) -> Option<(Vec<Range<u64>>, u64)> {
        if self.are_apart {
            return Some((Vec::new(), start));
        }
        let mut end = start.checked_next_multiple_of(BLOCK_BYTES as u64)?;
        let mut places = Vec::new();
        for shard in &self.shards {
            let place = end..end.checked_add(shard.bytes)?;
            end = place.end.checked_next_multiple_of(BLOCK_BYTES as u64)?;
            places.push(place);
        }
        Some((places, end))
    }
}
