//! The log of a live index: its commits since it was built, in a file that only grows.
//!
//! A commit is appended and synced, and only then does the header count it. So a reader needs no lock, what lies past that
//! count was never acknowledged, and any fault before it is damage.

use std::{
    fs::File,
    io::{self, Read, Seek, SeekFrom, Write},
    path::{Path, PathBuf},
};

use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::{
    header::damaged,
    map::map_start,
    paging::Backing,
    rows::{Bytes, push_bytes},
};
use crate::base::error::{Error, Result};

/// The files beside that of a live index have these extensions.
pub(crate) const LOG: &str = "log";
pub(crate) const TABLES: &str = "tables";

/// The header has the version twice, so that one can be read while the other is written.
const SLOT_BYTES: usize = 24;
const HEADER_BYTES: u64 = 2 * SLOT_BYTES as u64;

/// The state after some commits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Version {
    /// Where the last ends.
    pub end: u64,
    /// The checksum of the last, which covers all before it. With none, it is the id of the index file.
    pub id: u64,
}

impl Version {
    pub(crate) fn first(index_id: u64) -> Self {
        Self { end: HEADER_BYTES, id: index_id }
    }

    fn header(self) -> Vec<u8> {
        let fields = [self.end, self.id].map(u64::to_le_bytes).concat();
        [&fields[..], &xxh3_64(&fields).to_le_bytes()].concat().repeat(2)
    }

    fn of_slot(slot: &[u8]) -> Option<Self> {
        let &[end, id, checksum] = slot.as_chunks().0 else { return None };
        let is_sound = xxh3_64(&slot[..16]).to_le_bytes() == checksum;
        is_sound.then(|| Self { end: u64::from_le_bytes(end), id: u64::from_le_bytes(id) })
    }
}

/// An open log. Its holder must have the file's lock before it writes.
pub(crate) struct LogFile {
    pub file: File,
    pub path: PathBuf,
}

impl LogFile {
    pub(crate) fn create(path: &Path, index_id: u64) -> Result<()> {
        let write = || {
            let mut file = File::create(path)?;
            file.write_all(&Version::first(index_id).header())?;
            file.sync_all()
        };
        write().map_err(|cause| Error::io("write", path, cause))
    }

    /// That of the index file at this path.
    pub(crate) fn open(index: &Path, writes: bool) -> Result<Self> {
        let path = index.with_extension(LOG);
        match File::options().read(true).write(writes).open(&path) {
            Ok(file) => Ok(Self { file, path }),
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => {
                Err(damaged(index, "it is live, but its log is not beside it"))
            }
            Err(cause) => Err(Error::io("open", &path, cause)),
        }
    }

    pub(crate) fn latest(&mut self) -> Result<Version> {
        // A read may meet a write halfway.
        const ATTEMPTS: usize = 100;
        for _ in 0..ATTEMPTS {
            let mut header = Vec::with_capacity(HEADER_BYTES as usize);
            let read = self
                .file
                .rewind()
                .and_then(|()| Read::take(&self.file, HEADER_BYTES).read_to_end(&mut header));
            read.map_err(|cause| Error::io("read", &self.path, cause))?;
            if let Some(version) =
                header.chunks_exact(SLOT_BYTES).filter_map(Version::of_slot).max_by_key(|own| own.end)
            {
                return Ok(version);
            }
            std::thread::yield_now();
        }
        Err(damaged(&self.path, "its header fails its checksum"))
    }

    /// The commits up to a version that it has had.
    pub(crate) fn up_to(&self, version: Version) -> Result<Log> {
        let bytes = self.file.metadata().map_err(|cause| Error::io("read", &self.path, cause))?.len();
        if !(HEADER_BYTES..=bytes).contains(&version.end) {
            return Err(damaged(&self.path, format!("it has {bytes} bytes instead of {}", version.end)));
        }
        Ok(Log { bytes: map_start(&self.file, version.end, &self.path)?, path: self.path.clone(), version })
    }

    /// Writes a commit after the last. It counts once [`Self::publish`] is given the version that is returned.
    pub(crate) fn append(&mut self, last: Version, commit: &[u8]) -> Result<Version> {
        let id = xxh3_64_with_seed(commit, last.id);
        let mut record = id.to_le_bytes().to_vec();
        push_bytes(&mut record, commit);
        // What a failure leaves is cut off, which frees a full disk.
        self.write_at(last.end, &record).inspect_err(|_| drop(self.file.set_len(last.end)))?;
        Ok(Version { end: last.end + record.len() as u64, id })
    }

    pub(crate) fn publish(&mut self, version: Version) -> Result<()> {
        self.write_at(0, &version.header())
    }

    fn write_at(&mut self, start: u64, bytes: &[u8]) -> Result<()> {
        let written = self.file.seek(SeekFrom::Start(start)).and_then(|_| self.file.write_all(bytes));
        written.and_then(|()| self.file.sync_data()).map_err(|cause| Error::io("write", &self.path, cause))
    }
}

/// The bytes of a log up to one version, which never change.
pub(crate) struct Log {
    bytes: Backing,
    path: PathBuf,
    pub version: Version,
}

/// What one commit did to the answers and to the tables.
#[derive(Clone, Copy)]
pub(crate) struct Commit<'a> {
    pub version: Version,
    pub answers: &'a [u8],
    pub tables: &'a [u8],
}

impl Commit<'_> {
    pub(crate) fn encode(answers: &[u8], tables: &[u8]) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(answers.len() + tables.len() + 8);
        push_bytes(&mut bytes, answers);
        bytes.extend_from_slice(tables);
        bytes
    }
}

impl Log {
    /// Those that came after a version, each checked.
    pub(crate) fn commits_after(&self, mut version: Version) -> Result<Vec<Commit<'_>>> {
        let mut commits = Vec::new();
        while version != self.version {
            let commit = self.commit_after(version).ok_or_else(|| {
                self.damaged(format!("the commit at byte {} fails its checksum", version.end))
            })?;
            version = commit.version;
            commits.push(commit);
        }
        Ok(commits)
    }

    fn commit_after(&self, last: Version) -> Option<Commit<'_>> {
        let (id, rest) = self.from(last.end).0.split_first_chunk()?;
        let (id, mut rest) = (u64::from_le_bytes(*id), Bytes(rest));
        let mut commit = Bytes(rest.bytes().filter(|commit| xxh3_64_with_seed(commit, last.id) == id)?);
        Some(Commit {
            version: Version { end: self.offset_of(rest), id },
            answers: commit.bytes()?,
            tables: commit.0,
        })
    }

    /// They are checked only as part of their commit.
    #[inline]
    pub(crate) fn from(&self, offset: u64) -> Bytes<'_> {
        Bytes(self.bytes.get(offset as usize..).unwrap_or_default())
    }

    /// Where some of its own bytes start.
    #[inline]
    pub(crate) fn offset_of(&self, bytes: Bytes<'_>) -> u64 {
        (bytes.0.as_ptr().addr() - self.bytes.as_ptr().addr()) as u64
    }

    pub(crate) fn damaged(&self, why: impl std::fmt::Display) -> Error {
        damaged(&self.path, why)
    }
}
