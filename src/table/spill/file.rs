//! Chunks in a temporary file. Only the process that wrote them reads them, so what they look like is kept in memory.

use std::{
    fs::File,
    io::{self, Read, Seek, SeekFrom, Write},
    path::{Path, PathBuf},
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use crate::{
    base::error::{Error, Result},
    table::chunk::{Chunk, Entries, NULL, Strings},
};

pub(super) struct SpillFile {
    file: Mutex<File>,
    len: AtomicU64,
    folder: PathBuf,
}

/// The ids, each 1 more so that NULL is 0, and then the entries.
#[derive(Clone)]
pub(crate) struct Extent {
    file: Arc<SpillFile>,
    offset: u64,
    bytes: usize,
    pub rows: u32,
    id_bytes: u8,
    entries: u32,
    kind: Kind,
    pub has_values: bool,
    pub has_nulls: bool,
    pub entry_bytes: u64,
}

#[derive(Clone, Copy)]
enum Kind {
    Range { min: i128 },
    Numbers,
    Texts,
}

pub(super) fn failure(folder: &Path, cause: io::Error) -> Error {
    Error::io("use a temporary file (--temp-dir names another place) in", folder, cause)
}

impl SpillFile {
    pub(super) fn new(file: File, folder: PathBuf) -> Self {
        Self { file: Mutex::new(file), len: AtomicU64::new(0), folder }
    }

    pub(super) fn len(&self) -> u64 {
        self.len.load(Relaxed)
    }

    fn at(&self, offset: u64) -> io::Result<MutexGuard<'_, File>> {
        let mut file = self.file.lock().unwrap_or_else(PoisonError::into_inner);
        file.seek(SeekFrom::Start(offset))?;
        Ok(file)
    }

    pub(super) fn append(self: Arc<Self>, chunk: &Chunk) -> Result<Extent> {
        let shifted = || chunk.ids.iter().map(|id| id.wrapping_add(1));
        let largest = shifted().max().unwrap_or(0);
        let (id_bytes, mut bytes): (u8, Vec<u8>) = match largest {
            ..=0xff => (1, shifted().map(|id| id as u8).collect()),
            0x100..=0xffff => (2, shifted().flat_map(|id| (id as u16).to_le_bytes()).collect()),
            _ => (4, shifted().flat_map(u32::to_le_bytes).collect()),
        };
        let kind = match &chunk.entries {
            &Entries::Range { min, .. } => Kind::Range { min },
            Entries::Numbers(ordinals) => {
                bytes.extend(ordinals.iter().flat_map(|ordinal| ordinal.to_le_bytes()));
                Kind::Numbers
            }
            Entries::Texts(texts) => {
                bytes.extend(texts.ends.iter().flat_map(|&end| (end as u64).to_le_bytes()));
                bytes.extend_from_slice(texts.text.as_bytes());
                Kind::Texts
            }
        };
        let offset = self.len.fetch_add(bytes.len() as u64, Relaxed);
        self.at(offset)
            .and_then(|mut file| file.write_all(&bytes))
            .map_err(|cause| failure(&self.folder, cause))?;
        Ok(Extent {
            file: self,
            offset,
            bytes: bytes.len(),
            rows: chunk.ids.len() as u32,
            id_bytes,
            entries: chunk.entries.len(),
            kind,
            has_values: largest > 0,
            has_nulls: chunk.ids.contains(&NULL),
            entry_bytes: chunk.entries.bytes(),
        })
    }
}

impl Extent {
    pub(super) fn read(&self) -> Result<Chunk> {
        self.decoded().map_err(|cause| failure(&self.file.folder, cause))
    }

    fn decoded(&self) -> io::Result<Chunk> {
        let mut bytes = vec![0; self.bytes];
        self.file.at(self.offset)?.read_exact(&mut bytes)?;
        let (ids, rest) = bytes.split_at(self.rows as usize * usize::from(self.id_bytes));
        let ids = match self.id_bytes {
            1 => ids.iter().map(|&id| u32::from(id).wrapping_sub(1)).collect(),
            2 => ids
                .as_chunks()
                .0
                .iter()
                .map(|&id| u32::from(u16::from_le_bytes(id)).wrapping_sub(1))
                .collect(),
            _ => ids.as_chunks().0.iter().map(|&id| u32::from_le_bytes(id).wrapping_sub(1)).collect(),
        };
        let entries = match self.kind {
            Kind::Range { min } => Entries::Range { min, len: self.entries },
            Kind::Numbers => Entries::Numbers(
                rest.as_chunks().0.iter().map(|&ordinal| i128::from_le_bytes(ordinal)).collect(),
            ),
            Kind::Texts => {
                let (ends, text) = rest.split_at(8 * self.entries as usize);
                Entries::Texts(Strings {
                    text: str::from_utf8(text).map_err(io::Error::other)?.to_owned(),
                    ends: ends.as_chunks().0.iter().map(|&end| u64::from_le_bytes(end) as usize).collect(),
                })
            }
        };
        Ok(Chunk { entries, ids })
    }
}
