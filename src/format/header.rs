//! The first 256 bytes of a file. The magic, version, features and checksum never move.

use std::{fmt, ops::Range, path::Path};

use xxhash_rust::xxh3::xxh3_64;

use super::{BLOCK_BYTES, VERSION, features::KNOWN};
use crate::base::{
    error::{Error, ErrorKind, Result},
    text::quoted,
};

pub(super) const HEADER_BYTES: usize = 256;
pub(crate) const MAGIC: &[u8; 8] = b"JOINDEX\0";
const FEATURES: Range<usize> = 40..248;

pub(super) struct Header {
    pub blocks: u64,
    pub manifest_bytes: u64,
    pub manifest_checksum: u64,
    pub features: Vec<&'static str>,
}

pub(super) fn damaged(path: &Path, why: impl fmt::Display) -> Error {
    let remedy = "rebuild the index with `joindex build --replace`, or restore a sound copy with `joindex import --replace`";
    Error::new(ErrorKind::Damaged, format!("{} is damaged: {why}; {remedy}", path.display()))
}

pub(super) fn too_new(path: &Path, needed: &str) -> Error {
    let remedy = format!("which this release cannot read (its format version is {VERSION}); upgrade joindex");
    Error::new(ErrorKind::TooNew, format!("{} needs {needed}, {remedy}", path.display()))
}

impl Header {
    /// That of the file which starts with these bytes.
    pub(super) fn of(file: &[u8], path: &Path) -> Result<Self> {
        if !file.starts_with(MAGIC) {
            return Err(damaged(
                path,
                if file.is_empty() { "it is empty" } else { "it is not an index file" },
            ));
        }
        let bytes = file.get(..HEADER_BYTES).ok_or_else(|| damaged(path, "it is cut short"))?;
        let number = |at: usize| u64::from_le_bytes(std::array::from_fn(|byte| bytes[at + byte]));
        if number(FEATURES.end) != xxh3_64(&bytes[..FEATURES.end]) {
            return Err(damaged(path, "its header fails its checksum"));
        }
        match number(8) {
            0 => return Err(damaged(path, "it has no format version")),
            version if version > VERSION.into() => {
                return Err(too_new(path, &format!("format version {version}")));
            }
            _ => {}
        }
        let names = String::from_utf8_lossy(&bytes[FEATURES]);
        let known = |name: &str| {
            let unknown = || too_new(path, &format!("the feature {}", quoted(name)));
            KNOWN.iter().copied().find(|&known| known == name).ok_or_else(unknown)
        };
        let features =
            names.split([',', '\0']).filter(|name| !name.is_empty()).map(known).collect::<Result<_, _>>()?;
        Ok(Self { blocks: number(16), manifest_bytes: number(24), manifest_checksum: number(32), features })
    }

    pub(super) fn manifest_place(&self) -> Range<u128> {
        let start = BLOCK_BYTES as u128 + u128::from(self.blocks) * (BLOCK_BYTES as u128 + 8);
        start..start + u128::from(self.manifest_bytes)
    }

    pub(super) fn encode(&self) -> [u8; HEADER_BYTES] {
        let mut bytes = [0; HEADER_BYTES];
        bytes[..8].copy_from_slice(MAGIC);
        for (at, number) in
            [(8, VERSION.into()), (16, self.blocks), (24, self.manifest_bytes), (32, self.manifest_checksum)]
        {
            bytes[at..at + 8].copy_from_slice(&u64::to_le_bytes(number));
        }
        let features = self.features.join(",");
        bytes[FEATURES][..features.len()].copy_from_slice(features.as_bytes());
        let checksum = xxh3_64(&bytes[..FEATURES.end]);
        bytes[FEATURES.end..].copy_from_slice(&checksum.to_le_bytes());
        bytes
    }
}
