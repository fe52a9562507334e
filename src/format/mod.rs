//! The bytes of an index file, as `format/README.md` specifies them.
//!
//! A file is a header, a body of bit-packed tables, a checksum for each block of the body, and a
//! manifest that says what the tables mean. This module knows where bits are, not what they are for.

pub(crate) mod codec;
pub(crate) mod expression;
pub(crate) mod extension;
mod features;
mod field;
pub(crate) mod hash;
pub(crate) mod hashing;
mod header;
pub(crate) mod key;
mod listing;
pub(crate) mod manifest;
mod map;
mod pack;
mod paging;
pub(crate) mod shards;
mod stored;

pub(crate) use field::{Field, Packed};
pub(crate) use map::{Mapped, Reader};
pub(crate) use pack::{Body, Numbers, write_file};

/// A reader opens every version up to its own. Anything that an earlier reader would misread takes a
/// new version, or a new name among the header's required features.
pub(crate) const VERSION: u32 = 1;

/// The unit of checksums. The header has the first block of the file to itself.
const BLOCK_BYTES: usize = 4096;
/// A checksum reaches this far into the next block, so that one check covers any field that starts in its own.
const OVERLAP_BYTES: usize = 32;

fn block_checksum(body: &[u8], block: usize) -> u64 {
    let start = block * BLOCK_BYTES;
    xxhash_rust::xxh3::xxh3_64_with_seed(
        &body[start..body.len().min(start + BLOCK_BYTES + OVERLAP_BYTES)],
        block as u64,
    )
}
