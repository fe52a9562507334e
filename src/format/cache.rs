//! The folder of local copies of remote files, and what keeps it within its limit.

use std::{
    fs::{self, DirEntry, Metadata},
    path::PathBuf,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
};

const EXTENSION: &str = "joindex";
/// The folder is measured each time that it has grown by such a share of the limit.
const MEASURES_A_LIMIT: u64 = 16;

#[derive(Debug)]
pub(crate) struct Cache {
    pub folder: PathBuf,
    limit: u64,
    /// So many more bytes may be fetched before it is measured.
    allowance: AtomicU64,
}

impl Cache {
    pub(crate) fn new(folder: PathBuf, limit: u64) -> Self {
        Self { folder, limit, allowance: 0.into() }
    }

    pub(super) fn path_of(&self, id: u64) -> PathBuf {
        self.folder.join(format!("{id:016x}.{EXTENSION}"))
    }

    /// Makes room for so many bytes, by removing the copies that were used longest ago.
    ///
    /// Only whole copies are removed, for a map outlives the name of its file, but not a hole that is punched in it.
    pub(super) fn make_room(&self, bytes: u64) {
        if self.allowance.fetch_update(Relaxed, Relaxed, |left| left.checked_sub(bytes)).is_ok() {
            return;
        }
        let allowance = self.limit / MEASURES_A_LIMIT;
        self.allowance.store(allowance, Relaxed);
        let mut copies =
            Vec::from_iter(fs::read_dir(&self.folder).into_iter().flatten().flatten().filter_map(as_copy));
        copies.sort_by_key(|(_, metadata)| std::cmp::Reverse(metadata.modified().ok()));
        let mut taken = allowance + bytes;
        for (path, metadata) in copies {
            match taken.saturating_add(bytes_on_disk(&metadata)) {
                with_it if with_it <= self.limit => taken = with_it,
                // Another process may have been quicker.
                _ => drop(fs::remove_file(path)),
            }
        }
    }
}

/// Any other file in the folder is left alone.
fn as_copy(entry: DirEntry) -> Option<(PathBuf, Metadata)> {
    let name = entry.file_name();
    let (id, extension) = name.to_str()?.split_once('.')?;
    let is_a_copy = extension == EXTENSION && id.len() == 16 && u64::from_str_radix(id, 16).is_ok();
    is_a_copy.then_some((entry.path(), entry.metadata().ok()?))
}

fn bytes_on_disk(metadata: &Metadata) -> u64 {
    #[cfg(unix)]
    return std::os::unix::fs::MetadataExt::blocks(metadata) * 512;
    #[cfg(not(unix))]
    metadata.len()
}
