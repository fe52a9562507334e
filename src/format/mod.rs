//! The bytes of an index file, as `format/README.md` specifies them.
//!
//! A file is a header, a body of bit-packed tables, a checksum for each block of the body, and a
//! manifest that says what the tables mean. This module knows where bits are, not what they are for.

pub(crate) mod amount;
mod buffer;
pub(crate) mod cache;
pub(crate) mod codec;
pub(crate) mod coding;
pub(crate) mod common_scale;
mod early_sync;
pub(crate) mod expression;
pub(crate) mod extension;
mod features;
mod field;
pub(crate) mod hash;
pub(crate) mod hashing;
mod header;
pub(crate) mod key;
mod listing;
pub(crate) mod log;
pub(crate) mod manifest;
mod map;
pub(crate) mod mark;
mod pack;
mod paging;
pub(crate) mod ranks;
pub(crate) mod remote;
pub(crate) mod rows;
pub(crate) mod shards;
mod sparse;
mod stored;
pub(crate) mod symbols;
pub(crate) mod weights;
mod writer;

pub(crate) use buffer::Destination;
pub(crate) use field::{Field, Packed};
pub(crate) use header::MAGIC;
pub(crate) use map::{Mapped, Reader};
pub(crate) use pack::{Body, Finished, Numbers};
pub use sparse::Storage;
pub(crate) use writer::FileWriter;

/// A reader opens every version up to its own. Anything that an earlier reader would misread takes a
/// new version, or a new name among the header's required features.
pub(crate) const VERSION: u32 = 1;

/// The unit of checksums. The header has the first block of the file to itself.
pub(crate) const BLOCK_BYTES: usize = 4096;
/// A checksum reaches this far into the next block, so that one check covers any field that starts in its own.
const OVERLAP_BYTES: usize = 32;

/// The checksum of block number `block`, with which these bytes start. They reach to the body's end, or past the overlap.
fn block_checksum(bytes: &[u8], block: usize) -> u64 {
    xxhash_rust::xxh3::xxh3_64_with_seed(&bytes[..bytes.len().min(BLOCK_BYTES + OVERLAP_BYTES)], block as u64)
}
