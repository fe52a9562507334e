//! Building a live index again beside its commits, so that its log stays short.
//!
//! ```text
//! the index     ── commits ──┬── commits ───────── commits ──┐
//! its successor              └── build ── catch up ── again ─┴─ the rest, while writers wait ── commits ──▶
//! ```

use std::{
    process,
    sync::{
        Arc,
        atomic::{AtomicU32, Ordering::SeqCst},
    },
    thread::{self, JoinHandle},
    time::Duration,
};

use super::open::Live;
use crate::{
    base::{
        error::{ErrorKind, Result},
        work::{
            observer::{Observer, Quiet},
            threads,
        },
    },
    format::log::{LogFile, Version},
    index::Index,
    join::Join,
    live::Renumbering,
    store::{IfExists, Store, Turn, lock_for_compaction, lock_out_writers},
    table::spill::Memory,
};

/// A log is compacted once it is longer than this, and than such a share of the file of the tables.
const LOG_ALWAYS_ALLOWED: u64 = 1 << 20;
const SHARE_OF_THE_TABLES: u64 = 5;
/// Past that much, and the whole of that file, a writer waits for the compaction.
const LOG_NEVER_WAITED_FOR: u64 = 2 * LOG_ALWAYS_ALLOWED;
/// So many bytes of the log take about as long to catch up with as a commit does anyway.
const SHORT_BACKLOG: u64 = 1 << 14;
/// Catching up holds about so many bytes of the log in one commit.
const BYTES_AT_ONCE: u64 = 1 << 21;
const POLLING_INTERVAL: Duration = Duration::from_millis(20);

/// Starts the compactions of one writer.
#[derive(Default)]
pub(super) struct Compactor {
    /// With the id of the process, for a forked one does not have the thread.
    running: Option<(u32, JoinHandle<Result<()>>)>,
    /// A compaction that has failed is tried again when the log of that file has grown so long.
    retry: Option<(u64, u64)>,
}

impl Compactor {
    pub(super) fn is_at_work(&self) -> bool {
        self.running.as_ref().is_some_and(|(owner, thread)| *owner == process::id() && !thread.is_finished())
    }

    /// For after each commit, when the turn is over.
    pub(super) fn look_after(&mut self, live: &Live, store: &Store, name: &str) {
        let (file, bytes) = (live.index.file().id, live.index.version().end);
        let is_overdue = bytes > LOG_NEVER_WAITED_FOR.max(live.kept.bytes);
        loop {
            if !self.is_at_work()
                && let Err(error) = self.finish().and_then(|()| self.start_if_due(live, store, name))
            {
                live.join
                    .observer
                    .warn(&format!("the changes are committed, but the log could not be compacted: {error}"));
                self.retry = Some((file, bytes + bytes / 4));
            }
            let has_failed = self.retry.is_some_and(|(own, least)| own == file && bytes < least);
            if !is_overdue || has_failed || !live.index.path().exists() || live.join.observer.is_cancelled() {
                return;
            }
            thread::sleep(POLLING_INTERVAL);
        }
    }

    fn start_if_due(&mut self, live: &Live, store: &Store, name: &str) -> Result<()> {
        let least = match self.retry {
            Some((file, least)) if file == live.index.file().id => least,
            _ => LOG_ALWAYS_ALLOWED.max(live.kept.bytes / SHARE_OF_THE_TABLES),
        };
        if live.index.version().end < least {
            return Ok(());
        }
        let Some(lock) = lock_for_compaction(&live.index) else { return Ok(()) };
        let machine = live.join.clone().observer(Arc::new(Quiet(live.join.observer.clone())));
        let (index, store, name) = (live.index.clone(), store.clone(), name.to_owned());
        let work = move || {
            let _held = (lock, Alone::wait(&*machine.observer)?);
            compact(&index, &machine, &store, &name)
        };
        self.running = Some((process::id(), threads::builder().spawn(work).map_err(threads::cannot_start)?));
        Ok(())
    }

    /// Waits for the one that was started last.
    fn finish(&mut self) -> Result<()> {
        match self.running.take() {
            Some((owner, thread)) if owner == process::id() => match thread.join() {
                Ok(Err(error)) if error.kind() != ErrorKind::Cancelled => Err(error),
                Ok(_) => Ok(()),
                Err(panic) => std::panic::resume_unwind(panic),
            },
            of_the_parent => {
                std::mem::forget(of_the_parent);
                Ok(())
            }
        }
    }
}

impl Drop for Compactor {
    /// The next writer tries a failed one again.
    fn drop(&mut self) {
        let _ = self.finish();
    }
}

/// A process compacts one index at a time, for each may take all the memory that is allowed.
struct Alone;

/// This process's id while it compacts. A mutex would stay locked in one that is forked meanwhile.
static COMPACTING: AtomicU32 = AtomicU32::new(0);

impl Alone {
    fn wait(observer: &dyn Observer) -> Result<Self> {
        while COMPACTING.swap(process::id(), SeqCst) == process::id() {
            observer.keep_going()?;
            thread::sleep(POLLING_INTERVAL);
        }
        Ok(Self)
    }
}

impl Drop for Alone {
    fn drop(&mut self) {
        COMPACTING.store(0, SeqCst);
    }
}

/// It does nothing if the index is replaced or dropped meanwhile.
pub(crate) fn compact(index: &Index, machine: &Join, store: &Store, name: &str) -> Result<()> {
    let outcome = index.latest().and_then(|index| match beside_the_commits(&index, machine, store, name)? {
        true => Ok(()),
        false => while_writers_wait(&index, machine, store, name),
    });
    if index.path().exists() { outcome } else { Ok(()) }
}

/// Returns `false` if the successor could not take some commit as a patch.
fn beside_the_commits(index: &Index, machine: &Join, store: &Store, name: &str) -> Result<bool> {
    let (old, memory) = (Live::open(index, machine, None)?, machine.memory(Some(store.path()))?);
    let (publication, renumbering) = (old.publication(store, name, machine)?, old.kept.renumbering());
    let built = old.rebuilt(&publication, name, &memory)?;
    let mut successor = Successor {
        live: Live::open(&built, machine, None)?,
        turn: Turn::wait(built.clone(), &*machine.observer)?,
        old_log: LogFile::open(index.path(), false)?,
        reached: index.version(),
        renumbering,
        memory,
    };
    // Writers that are faster than it must be made to wait.
    let mut most = u64::MAX;
    while let backlog = successor.backlog()?
        && (SHORT_BACKLOG..most).contains(&backlog)
    {
        if !successor.catch_up()? {
            return Ok(false);
        }
        most = backlog - backlog / 4;
    }
    let _writers_wait = lock_out_writers(index, &successor.old_log, &*machine.observer)?;
    if !successor.catch_up()? {
        return Ok(false);
    }
    publication.commit(IfExists::Replace, built).map(|_| true)
}

fn while_writers_wait(index: &Index, machine: &Join, store: &Store, name: &str) -> Result<()> {
    let turn = Turn::wait(index.clone(), &*machine.observer)?;
    let live = Live::open(&turn.index, machine, None)?;
    let publication = live.publication(store, name, machine)?;
    let built = live.rebuilt(&publication, name, &machine.memory(Some(store.path()))?)?;
    publication.commit(IfExists::Replace, built).map(drop)
}

/// An index that no one else sees yet.
struct Successor {
    /// It is dropped first, for writers may be waiting for it.
    turn: Turn,
    live: Live,
    old_log: LogFile,
    /// It has the commits of that log up to here.
    reached: Version,
    renumbering: Renumbering,
    memory: Memory,
}

impl Successor {
    /// In bytes.
    fn backlog(&mut self) -> Result<u64> {
        Ok(self.old_log.latest()?.end.saturating_sub(self.reached.end))
    }

    /// Commits at once as many as a patch can take.
    fn catch_up(&mut self) -> Result<bool> {
        let log = self.old_log.latest().and_then(|version| self.old_log.up_to(version))?;
        let (all, pool) = (log.commits_after(self.reached)?, self.live.join.pool(&self.memory)?);
        let (mut left, mut most) = (&all[..], usize::MAX);
        while !left.is_empty() {
            let fitting =
                left.partition_point(|commit| commit.version.end <= self.reached.end + BYTES_AT_ONCE);
            let (some, later) = left.split_at(fitting.clamp(1, most));
            let deltas =
                self.live.kept.stage_again(some.iter().map(|commit| commit.tables), &self.renumbering);
            let deltas = deltas.ok_or_else(|| log.damaged("a commit does not fit the tables"))?;
            if self.live.patch(&deltas, &mut self.turn, &pool, &self.memory)? {
                (self.reached, left) = (some[some.len() - 1].version, later);
            } else if some.len() > 1 {
                self.live.kept.unstage(&deltas);
                most = some.len() / 2;
            } else {
                return Ok(false);
            }
        }
        Ok(true)
    }
}
