//! The memory that a build may use, and how much of it is spoken for.

use std::{
    fs::File,
    io,
    path::{Path, PathBuf},
    sync::{
        Arc, Mutex, PoisonError, Weak,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use sysinfo::{MemoryRefreshKind, ProcessRefreshKind, ProcessesToUpdate, System};

use super::file::{Extent, SpillFile};
use crate::{
    base::{
        error::{Error, Result},
        text::byte_size,
    },
    table::chunk::Chunk,
};

/// The program itself, its threads and its buffers.
const OVERHEAD_BYTES: u64 = 48_000_000;
/// A limit that leaves less than this share of itself after the overhead is not held to exactly.
const LEAST_SHARE: u64 = 4;
const BYTES_A_THREAD: u64 = 32_000_000;
/// A file is gone once none of its chunks is needed, so several smaller ones give the disk back sooner.
const FILE_BYTES: u64 = 1 << 30;

/// The default of [`Join::memory_limit`](crate::Join::memory_limit): 80% of what the machine or its container has.
///
/// Under `ulimit -d` or `ulimit -v`, it is at most half of what those allow.
pub fn default_memory_limit() -> u64 {
    let Ok(mut system) = System::new() else { return u64::MAX };
    system.refresh_memory_specifics(MemoryRefreshKind::nothing().with_ram());
    let own = sysinfo::get_current_pid().ok().and_then(|pid| {
        system.refresh_processes_specifics(
            ProcessesToUpdate::Some(&[pid]),
            false,
            ProcessRefreshKind::nothing().without_tasks(),
        );
        system.process(pid)?.cgroup_limits()
    });
    let limits = own.into_iter().chain(system.cgroup_limits()).map(|limits| limits.total_memory);
    limits
        .chain([system.total_memory()])
        .filter(|&bytes| bytes > 0)
        .min()
        .map_or(u64::MAX, |bytes| bytes / 5 * 4)
        .min(allowed_to_process())
}

/// These limits count address space, of which stacks and allocators reserve far more than they use.
#[cfg(unix)]
fn allowed_to_process() -> u64 {
    use rustix::process::{Resource, getrlimit};
    let limits = [getrlimit(Resource::Data), getrlimit(Resource::As)];
    limits.into_iter().filter_map(|limit| limit.current).min().map_or(u64::MAX, |bytes| bytes / 2)
}

#[cfg(not(unix))]
fn allowed_to_process() -> u64 {
    u64::MAX
}

pub(crate) struct Memory {
    limit: u64,
    folder: PathBuf,
    claimed: Arc<AtomicU64>,
    file: Mutex<Weak<SpillFile>>,
}

/// Some memory, until it is dropped.
#[derive(Default)]
pub(crate) struct Claim {
    bytes: u64,
    claimed: Option<Arc<AtomicU64>>,
}

impl Memory {
    /// Temporary files go to `folder`.
    pub(crate) fn new(limit: u64, folder: PathBuf) -> Self {
        Self { limit, folder, claimed: Arc::default(), file: Mutex::default() }
    }

    pub(crate) fn unlimited() -> Self {
        Self::new(u64::MAX, PathBuf::new())
    }

    pub(crate) fn folder(&self) -> &Path {
        &self.folder
    }

    /// What there is for rows.
    pub(crate) fn room(&self) -> u64 {
        self.limit.saturating_sub(OVERHEAD_BYTES).max(self.limit / LEAST_SHARE)
    }

    pub(crate) fn free(&self) -> u64 {
        self.room().saturating_sub(self.claimed.load(Relaxed))
    }

    /// 0, for one a core, unless their buffers would not fit.
    pub(crate) fn threads(&self) -> usize {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let most = (self.limit / BYTES_A_THREAD).max(1);
        if most < cores as u64 { most as usize } else { 0 }
    }

    pub(crate) fn claim(&self, bytes: u64) -> Option<Claim> {
        self.claim_within(bytes, self.room())
    }

    /// For what only makes the work faster. It is refused unless half of the room stays free.
    pub(crate) fn claim_spare(&self, bytes: u64) -> Option<Claim> {
        self.claim_within(bytes, self.room() / 2)
    }

    /// It is refused if more than `most` would then be claimed in all.
    pub(crate) fn claim_within(&self, bytes: u64, most: u64) -> Option<Claim> {
        let add = |claimed: u64| claimed.checked_add(bytes).filter(|&total| total <= most);
        self.claimed.try_update(Relaxed, Relaxed, add).ok()?;
        Some(Claim { bytes, claimed: Some(self.claimed.clone()) })
    }

    pub(super) fn append(&self, chunk: &Chunk) -> Result<Extent> {
        let mut current = self.file.lock().unwrap_or_else(PoisonError::into_inner);
        let file = match current.upgrade().filter(|file| file.len() < FILE_BYTES) {
            Some(file) => file,
            None => Arc::new(SpillFile::new(self.temporary_file()?, self.folder.clone())),
        };
        *current = Arc::downgrade(&file);
        drop(current);
        file.append(chunk)
    }

    /// It has no name, so nothing is left of it when the process ends, in whatever way.
    pub(crate) fn temporary_file(&self) -> Result<File> {
        tempfile::tempfile_in(&self.folder).map_err(|cause| self.failure(cause))
    }

    pub(crate) fn failure(&self, cause: io::Error) -> Error {
        super::file::failure(&self.folder, cause)
    }

    /// For work that needs so many `bytes` more than are claimed.
    pub(crate) fn refusal(&self, bytes: u64, why: &str) -> Error {
        let room = bytes.saturating_add(self.claimed.load(Relaxed));
        let limit = room.saturating_add(OVERHEAD_BYTES).min(room.saturating_mul(LEAST_SHARE));
        let (amount, unit) =
            if limit < 1_000_000 { (limit.div_ceil(1_000), "kB") } else { (limit.div_ceil(1_000_000), "MB") };
        Error::refused(format!(
            "this needs about {} of memory, which is over the limit of {}.\nWhy: {why}.\n\
             Ways out:\n  - Select fewer columns, or filter the rows.\n  - Allow it with --memory-limit {amount}{unit} or more.",
            byte_size(limit.into()),
            byte_size(self.limit.into()),
        ))
    }
}

impl Claim {
    /// Gives back what turned out not to be needed.
    pub(crate) fn shrink_to(&mut self, bytes: u64) {
        let kept = self.bytes.min(bytes);
        drop(Self { bytes: self.bytes - kept, claimed: self.claimed.clone() });
        self.bytes = kept;
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        if let Some(claimed) = &self.claimed {
            claimed.fetch_sub(self.bytes, Relaxed);
        }
    }
}
