//! The only place that knows bincode: fixed-width little-endian integers, and a limit on size.

use bincode::config::{Configuration, Fixint, Limit, LittleEndian};
use serde::{Serialize, de::DeserializeOwned};

use crate::base::error::{Error, Result};

/// Keeps a damaged length from causing a huge allocation.
const MOST_BYTES: usize = 64 << 20;
const CONFIGURATION: Configuration<LittleEndian, Fixint, Limit<MOST_BYTES>> =
    bincode::config::standard().with_little_endian().with_fixed_int_encoding().with_limit();

pub(crate) fn encode(value: &impl Serialize) -> Result<Vec<u8>> {
    // The decoder counts a few bytes more than it reads, so what is written keeps well below its limit.
    let bytes = bincode::serde::encode_to_vec(value, CONFIGURATION)
        .ok()
        .filter(|bytes| bytes.len() <= MOST_BYTES / 2);
    bytes.ok_or_else(|| {
        Error::refused("past the limit of 32 MiB for the description of an index and its source files")
    })
}

/// `None` unless the bytes are exactly one value.
pub(crate) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    let (value, read) = bincode::serde::decode_from_slice(bytes, CONFIGURATION).ok()?;
    (read == bytes.len()).then_some(value)
}

/// For bytes that are never stored, and whose reader checks them before it decodes them.
pub(crate) fn encode_any_size(value: &impl Serialize) -> Result<Vec<u8>> {
    bincode::serde::encode_to_vec(value, bincode::config::standard()).map_err(Error::usage)
}

pub(crate) fn decode_any_size<T: DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    bincode::serde::decode_from_slice(bytes, bincode::config::standard()).ok().map(|(value, _)| value)
}
