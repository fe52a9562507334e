//! A local copy of a remote file, which has holes where nothing has been read yet.
//!
//! A block is there exactly if it has its checksum, so processes share a copy with no list of blocks and no lock. For that,
//! a block is written only once it is known to be right, and checksums only if the remote file still has its id.
#![allow(unsafe_code)]

use std::{
    fs::File,
    io,
    ops::Range,
    panic::AssertUnwindSafe,
    path::Path,
    sync::{
        Arc,
        atomic::{AtomicU32, Ordering::Relaxed},
    },
};

use memmap2::MmapRaw;

use super::{
    BLOCK_BYTES, OVERLAP_BYTES, block_checksum,
    cache::Cache,
    header::{HEADER_BYTES, Header, damaged},
};
use crate::base::error::{Error, ErrorKind, Result};

/// A lookup fetches few blocks at once. After many misses they double every few more, so that a large batch takes no more requests than a scan.
const FEWEST_BLOCKS: usize = 4;
const MOST_DOUBLINGS: u32 = 8;
const MISSES_OF_A_LOOKUP: u32 = 96;
const MISSES_A_DOUBLING: u32 = 12;
/// The checksums of a file with so many blocks are fetched together, and those of a larger one so many at a time.
const MOST_CHECKSUMS_AT_ONCE: usize = 1 << 17;
const CHECKSUMS_A_REQUEST: usize = 1 << 11;
const CHECKSUM_BYTES: usize = size_of::<u64>();

/// Files that are read by byte ranges, such as those of an object store. See [`Remote`](crate::Remote).
pub trait Storage: Send + Sync {
    /// The size of a file, or `None` if there is none.
    fn size(&self, path: &str) -> Result<Option<u64>>;

    /// These bytes of a file, or fewer if it ends before them. Any thread may ask.
    fn read(&self, path: &str, bytes: Range<u64>) -> Result<Vec<u8>>;
}

/// One remote file, which is known by its id.
#[derive(Clone)]
pub(super) struct Origin {
    pub storage: Arc<dyn Storage>,
    pub cache: Arc<Cache>,
    pub path: String,
    pub id: u64,
}

pub(super) struct Sparse {
    map: MmapRaw,
    /// If the storage panics, its bytes just stay unfetched.
    origin: AssertUnwindSafe<Origin>,
    misses: AtomicU32,
}

/// Where the body of one index lies in the file. Its checksums follow it.
#[derive(Clone, Copy)]
pub(super) struct BodyPlace {
    pub start: usize,
    pub blocks: usize,
}

impl BodyPlace {
    fn checksums(self, blocks: &Range<usize>) -> Range<usize> {
        let first = self.start + self.blocks * BLOCK_BYTES;
        first + blocks.start * CHECKSUM_BYTES..first + blocks.end * CHECKSUM_BYTES
    }

    /// The aligned stretch of so many blocks that has this one.
    fn around(self, block: usize, len: usize) -> Range<usize> {
        let first = block / len * len;
        first..self.blocks.min(first + len)
    }
}

pub(super) fn header_of(storage: &dyn Storage, path: &str) -> Result<Header> {
    Header::of(&storage.read(path, 0..HEADER_BYTES as u64)?, Path::new(path))
}

impl Sparse {
    /// The file is not kept open, for an index may have more shards than a process may have files.
    pub(super) fn new(file: &File, origin: Origin) -> io::Result<Self> {
        let map = MmapRaw::map_raw(file)?;
        // Reading ahead would fill the memory with holes, and make each write take the disk of many.
        #[cfg(unix)]
        map.advise(memmap2::Advice::Random)?;
        Ok(Self { map, origin: AssertUnwindSafe(origin), misses: 0.into() })
    }

    #[inline]
    pub(super) fn bytes(&self) -> &[u8] {
        // SAFETY: the map lives as long as this, and a copy is never cut short. Its bytes do change, but none is used before it
        // has passed a checksum, and from then on it is only ever written with the value that it has.
        unsafe { std::slice::from_raw_parts(self.map.as_ptr(), self.map.len()) }
    }

    pub(super) fn remote_path(&self) -> &Path {
        Path::new(&self.origin.path)
    }

    /// Fetches the header and the manifest of the index that lies in these bytes.
    pub(super) fn fetch_manifest(&self, place: &Range<usize>) -> Result<()> {
        let header = self.read(place.start..place.end.min(place.start + HEADER_BYTES))?;
        let within = Header::of(&header, self.remote_path())?.manifest_place();
        let [start, end] =
            [within.start, within.end].map(|own| place.start + own.min(place.len() as u128) as usize);
        let manifest = self.read(start..end)?;
        self.check_is_the_same_file()?;
        self.write(start, &manifest)?;
        self.write(place.start, &header)
    }

    /// Fetches a block and some around it. Any that is damaged at its origin stays missing.
    pub(super) fn fetch_block(&self, body: BodyPlace, block: usize, is_of_a_scan: bool) -> Result<()> {
        let doublings =
            self.misses.fetch_add(1, Relaxed).saturating_sub(MISSES_OF_A_LOOKUP) / MISSES_A_DOUBLING;
        let blocks = body.around(
            block,
            FEWEST_BLOCKS << if is_of_a_scan { MOST_DOUBLINGS } else { doublings.min(MOST_DOUBLINGS) },
        );
        let start_of = |block: usize| body.start + block * BLOCK_BYTES;
        let fetched = self
            .read(start_of(blocks.start)..start_of(body.blocks).min(start_of(blocks.end) + OVERLAP_BYTES))?;
        let bytes_of = |block: usize| {
            let rest = &fetched[(block - blocks.start) * BLOCK_BYTES..];
            &rest[..rest.len().min(BLOCK_BYTES + OVERLAP_BYTES)]
        };
        let is_sound = |&block: &usize| {
            self.bytes()[body.checksums(&(block..block + 1))]
                == block_checksum(bytes_of(block), block).to_le_bytes()
        };
        if !is_sound(&block) {
            let count = if body.blocks <= MOST_CHECKSUMS_AT_ONCE { body.blocks } else { CHECKSUMS_A_REQUEST };
            let place = body.checksums(&body.around(block, count));
            let checksums = self.read(place.clone())?;
            self.check_is_the_same_file()?;
            self.write(place.start, &checksums)?;
        }
        blocks.clone().filter(is_sound).try_for_each(|block| self.write(start_of(block), bytes_of(block)))
    }

    fn read(&self, bytes: Range<usize>) -> Result<Vec<u8>> {
        let Origin { storage, cache, path, .. } = &*self.origin;
        let fetched = if bytes.is_empty() {
            Vec::new()
        } else {
            storage.read(path, bytes.start as u64..bytes.end as u64)?
        };
        if fetched.len() != bytes.len() {
            return self.check_is_the_same_file().and(Err(damaged(self.remote_path(), "it is cut short")));
        }
        cache.make_room(bytes.len() as u64);
        Ok(fetched)
    }

    fn check_is_the_same_file(&self) -> Result<()> {
        let Origin { storage, path, id, .. } = &*self.origin;
        if header_of(&**storage, path)?.manifest_checksum == *id {
            return Ok(());
        }
        Err(Error::new(ErrorKind::Io, format!("{path} was replaced by another index while it was open")))
    }

    fn write(&self, start: usize, bytes: &[u8]) -> Result<()> {
        assert!(start + bytes.len() <= self.map.len(), "a place lies within its file");
        // On a full disk this fails, where the write itself would kill the process. An old kernel does not know it.
        #[cfg(target_os = "linux")]
        if let Err(cause) = self.map.advise_range(memmap2::Advice::PopulateWrite, start, bytes.len())
            && cause.kind() != io::ErrorKind::InvalidInput
        {
            return Err(Error::io("find room in", &self.origin.cache.folder, cause));
        }
        // SAFETY: the bytes lie within the map, which is writable. `Self::bytes` says why no reader is harmed.
        unsafe { self.map.as_mut_ptr().add(start).copy_from_nonoverlapping(bytes.as_ptr(), bytes.len()) };
        Ok(())
    }
}
