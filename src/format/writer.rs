//! Writing a file: the body as it comes, then the checksums and the manifest, and last the header.

use std::{
    fs::File,
    io::{self, Read, Seek, SeekFrom, Write},
    path::{Path, PathBuf},
};

use xxhash_rust::xxh3::xxh3_64;

use super::{
    BLOCK_BYTES, OVERLAP_BYTES, block_checksum,
    early_sync::EarlySync,
    header::{HEADER_BYTES, Header},
    manifest::Manifest,
    shards::padding,
};
use crate::base::error::{Error, Result};

/// What is written in whole, aligned pieces of this size may be cached and mapped as huge pages. Lookups are a third faster for that.
pub(super) const HUGE_PAGE_BYTES: usize = 2 << 20;
const COPIED_AT_ONCE: u64 = 8 << 20;

pub(crate) struct FileWriter {
    file: File,
    path: PathBuf,
    /// Where its header goes.
    start: u64,
    checksums: Checksums,
    early_sync: Option<EarlySync>,
}

/// The checksums of a body that comes some blocks at a time.
#[derive(Default)]
struct Checksums {
    bytes: Vec<u8>,
    /// Its checksum reaches into the block that is still to come.
    last_block: Vec<u8>,
}

impl Checksums {
    /// On one thread: this may run outside the build's pool, and rayon's global one would hang after a fork.
    fn add(&mut self, blocks: &[u8]) {
        let Some(last) = blocks.len().checked_sub(BLOCK_BYTES) else { return };
        self.add_last(&blocks[..OVERLAP_BYTES]);
        for start in (0..last).step_by(BLOCK_BYTES) {
            self.bytes.extend(block_checksum(&blocks[start..], self.bytes.len() / 8).to_le_bytes());
        }
        self.last_block.extend(&blocks[last..]);
    }

    fn add_last(&mut self, following: &[u8]) {
        if !self.last_block.is_empty() {
            self.last_block.extend(following);
            self.bytes.extend(block_checksum(&self.last_block, self.bytes.len() / 8).to_le_bytes());
            self.last_block.clear();
        }
    }

    fn blocks(&self) -> usize {
        self.bytes.len() / 8 + self.last_block.len() / BLOCK_BYTES
    }

    /// What a file has before its body, and after: the header, and then the checksums and the manifest.
    fn finish(mut self, manifest: &mut Manifest) -> Result<[Vec<u8>; 2]> {
        self.add_last(&[]);
        manifest.body_checksum = xxh3_64(&self.bytes);
        let features = manifest.features();
        let manifest = manifest.encode()?;
        let header = Header {
            blocks: self.blocks() as u64,
            manifest_bytes: manifest.len() as u64,
            manifest_checksum: xxh3_64(&manifest),
            features,
        };
        Ok([
            [&header.encode()[..], &[0; BLOCK_BYTES - HEADER_BYTES]].concat(),
            [self.bytes, manifest].concat(),
        ])
    }
}

/// What a file has before this body, and after.
pub(super) fn around(body: &[u8], manifest: &mut Manifest) -> Result<[Vec<u8>; 2]> {
    let mut checksums = Checksums::default();
    checksums.add(body);
    checksums.finish(manifest)
}

impl FileWriter {
    /// It writes from the file's position on, and leaves that at the end. `path` is for errors.
    pub(crate) fn new(file: &File, path: &Path) -> Result<Self> {
        let begin = || {
            let mut file = file.try_clone()?;
            let start = file.stream_position()?;
            file.write_all(&[0; BLOCK_BYTES])?;
            Ok(Self { file, path: path.to_owned(), start, checksums: Checksums::default(), early_sync: None })
        };
        begin().map_err(|cause| Error::io("write", path, cause))
    }

    /// For a file that will be synced when it is finished.
    pub(crate) fn syncing_early(self) -> Self {
        Self { early_sync: Some(EarlySync::default()), ..self }
    }

    /// Adds whole blocks to the body.
    pub(crate) fn write(&mut self, blocks: &[u8]) -> Result<()> {
        self.checksums.add(blocks);
        self.append(blocks).map_err(|cause| self.failure(cause))
    }

    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.file.write_all(bytes)?;
        self.early_sync.as_mut().map_or(Ok(()), |sync| sync.wrote(&self.file, bytes.len()))
    }

    /// How much of the body it has written.
    pub(crate) fn body_bytes(&self) -> usize {
        self.checksums.blocks() * BLOCK_BYTES
    }

    /// The file, in which the body so far starts at the byte given, and is followed by so many zeros.
    pub(super) fn padded(&self, zeros: usize) -> Result<(&File, u64)> {
        let body = self.start + BLOCK_BYTES as u64;
        self.file.set_len(body + (self.body_bytes() + zeros) as u64).map_err(|cause| self.failure(cause))?;
        Ok((&self.file, body))
    }

    /// Writes the rest of the body and all that surrounds it, and then the shards, if the manifest says that they follow.
    pub(crate) fn finish(
        mut self,
        rest: &[u8],
        manifest: &mut Manifest,
        shards: &mut dyn Read,
    ) -> Result<()> {
        self.write(rest)?;
        let body_bytes = self.body_bytes();
        let [before, after] = std::mem::take(&mut self.checksums).finish(manifest)?;
        let has_shards = manifest.shards().is_some_and(|shards| !shards.are_apart);
        let mut write = || {
            self.append(&after)?;
            if has_shards {
                let written = (before.len() + body_bytes + after.len()) as u64;
                self.append(padding(written))?;
                self.copy_aligned(shards, written + padding(written).len() as u64)?;
            }
            let end = self.file.stream_position()?;
            self.file.seek(SeekFrom::Start(self.start))?;
            self.file.write_all(&before)?;
            self.file.seek(SeekFrom::Start(end))?;
            self.early_sync.as_mut().map_or(Ok(()), EarlySync::wait)
        };
        write().map_err(|cause| self.failure(cause))
    }

    /// In pieces that are whole huge pages of the file, which has `offset` bytes so far.
    fn copy_aligned(&mut self, from: &mut dyn Read, offset: u64) -> io::Result<()> {
        let mut piece = Vec::with_capacity(COPIED_AT_ONCE as usize);
        let mut len = COPIED_AT_ONCE - offset % COPIED_AT_ONCE;
        while Read::take(&mut *from, len).read_to_end(&mut piece)? > 0 {
            self.append(&piece)?;
            piece.clear();
            len = COPIED_AT_ONCE;
        }
        Ok(())
    }

    pub(super) fn failure(&self, cause: io::Error) -> Error {
        Error::io("write", &self.path, cause)
    }
}
