//! Committing changes to a live index: as a patch where that is cheap, and else by building it again.

use std::{fmt, path::Path};

use super::{
    Join,
    loaded::{Kept, Supply},
};
use crate::{
    base::error::{ErrorKind, Result},
    format::log::{LogFile, Version},
    index::Index,
    live::{Changes, KeptTables, Patcher},
    store::{IfExists, Store, Turn},
    table::spill::Memory,
};

/// A log is compacted once it is longer than this, and than the file of the tables.
const LOG_ALWAYS_ALLOWED: u64 = 1 << 20;

/// What a commit has done.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Applied {
    /// The index with this commit as its last.
    pub index: Index,
    /// The rows that were added to the tables or removed from them. One that was replaced counts twice.
    pub rows: u64,
    /// Whether the index was built again from its tables, for the change reached too far, or the log had grown long.
    pub was_rebuilt: bool,
}

/// A live index with its tables, as they are at one version.
pub(super) struct Live {
    index: Index,
    kept: KeptTables,
    /// With the options of its build.
    join: Join,
    patcher: Option<Patcher>,
}

impl fmt::Debug for Live {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Live").field("index", &self.index).finish_non_exhaustive()
    }
}

impl Store {
    /// Changes the tables of a live index, as one atomic and durable commit. On any error, the index is as it was.
    ///
    /// A [`Session`](crate::Session) does the same faster from the second commit on.
    ///
    /// ```
    /// # let (folder, store) = include!(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/support/doc_example.rs"));
    /// use joindex::{Changes, IfExists, Join};
    /// let join = Join::new("SELECT * FROM R JOIN S USING (y)").data(folder.path()).live();
    /// assert_eq!(join.build(&store, "paths", IfExists::Fail)?.index.count(), 5);
    /// std::fs::write(folder.path().join("new.csv"), "x,y\n7,5\n")?;
    /// let changes = Changes::new().upsert("R", folder.path().join("new.csv"));
    /// assert_eq!(store.apply("paths", &changes)?.index.count(), 8);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn apply(&self, name: &str, changes: &Changes) -> Result<Applied> {
        Join::new("").apply(self, name, changes, &mut None)
    }

    /// Copies an index to one file, atomically, after checking its checksums. The copy of a live index is not live.
    ///
    /// [`Index::open`] reads that file, and [`Self::import`] adds it to any store.
    pub fn export(&self, name: &str, path: impl AsRef<Path>) -> Result<()> {
        loop {
            let index = self.index(name)?;
            let copy = if index.is_live() {
                Live::open(&index).and_then(|live| live.frozen(self))
            } else {
                Ok(index.clone())
            };
            // A writer may have built it again, and removed the old tables.
            if copy.is_ok() || self.index(name)?.path() == index.path() {
                return self.write_copy(&copy?, path.as_ref());
            }
        }
    }
}

impl Join {
    /// Of this query, only the observer and the limits of the machine count. `held` is kept from one commit to the next.
    pub(super) fn apply(
        &self,
        store: &Store,
        name: &str,
        changes: &Changes,
        held: &mut Option<Live>,
    ) -> Result<Applied> {
        let known = held.take();
        let mut turn = store.turn(name, known.as_ref().map(|own| own.index.clone()), &*self.observer)?;
        let mut live = match known.filter(|own| own.index.file().id == turn.index.file().id) {
            Some(known) => known.caught_up(&turn.index, &turn.log)?,
            None => Live::open(&turn.index)?,
        };
        let join = Join {
            observer: self.observer.clone(),
            threads: self.threads,
            memory_limit: self.memory_limit.or(live.join.memory_limit),
            temp_dir: self.temp_dir.clone().or(live.join.temp_dir.clone()),
            ..live.join.clone()
        };
        let memory = join.memory(Some(store.path()))?;
        let (deltas, edits) = join.pool(&memory)?.install(|| {
            let deltas = changes.stage(&mut live.kept, &memory, &*join.observer)?;
            let edits = live.patcher.as_ref().map(|own| own.edits(&live.kept, &deltas, &live.index, &memory));
            edits.transpose().map(|edits| (deltas, edits.flatten()))
        })?;
        let (rows, record) = (deltas.iter().map(|own| own.len() as u64).sum(), live.kept.settle(&deltas));
        let rebuilt = |index| Applied { index, rows, was_rebuilt: true };
        join.observer.keep_going()?;
        match edits {
            _ if rows == 0 => {}
            Some(edits) => turn.commit(&edits, &record)?,
            None => return join.rebuild(store, name, &live, &turn, &memory).map(rebuilt),
        }
        live.index = turn.index.clone();
        if live.index.version().end > LOG_ALWAYS_ALLOWED.max(live.kept.bytes) {
            match join.rebuild(store, name, &live, &turn, &memory) {
                Ok(index) => return Ok(rebuilt(index)),
                Err(error) if error.kind() == ErrorKind::Cancelled => {}
                Err(error) => join
                    .observer
                    .warn(&format!("the changes are committed, but the log could not be compacted: {error}")),
            }
        }
        *held = Some(live);
        Ok(Applied { index: turn.index, rows, was_rebuilt: false })
    }

    fn rebuild(&self, store: &Store, name: &str, live: &Live, turn: &Turn, memory: &Memory) -> Result<Index> {
        let mut publication = store.publication(&*self.observer);
        (publication.replaced, publication.recipe) = (Some(turn.index.file().id), store.recipe(name)?);
        let kept = live.all_rows(self, memory)?;
        let mut packed = self.pack_live(self.bound_to(&kept.schema)?, kept, &publication, memory)?;
        packed.manifest.provenance.options.clone_from(&live.index.file().manifest.provenance.options);
        self.publish(publication, name, IfExists::Replace, packed)
    }
}

impl Live {
    fn open(index: &Index) -> Result<Self> {
        let kept = KeptTables::open(index.file_of_tables()?)?;
        let join = Join::of_settings(&kept.schema.settings, index)?;
        let mut bound = join.bound_to(&kept.schema)?;
        join.declare_key(&mut bound)?;
        let patcher = Patcher::new(&bound, &kept.schema, index);
        let mut live = Self { index: index.clone(), kept, join, patcher };
        live.replay(Version::first(index.file().id), &LogFile::open(index.path(), false)?).map(|()| live)
    }

    /// Whether it has been replaced or dropped. Its files stay on the disk for as long as they are open.
    pub(super) fn is_gone(&self) -> bool {
        !self.index.path().exists()
    }

    fn caught_up(mut self, index: &Index, log: &LogFile) -> Result<Self> {
        let known = std::mem::replace(&mut self.index, index.clone()).version();
        self.replay(known, log).map(|()| self)
    }

    /// Brings the tables from a version to that of the index.
    fn replay(&mut self, known: Version, log: &LogFile) -> Result<()> {
        if known == self.index.version() {
            return Ok(());
        }
        let log = log.up_to(self.index.version())?;
        let fits = log.commits_after(known)?.iter().try_for_each(|commit| self.kept.replay(commit.tables));
        fits.ok_or_else(|| log.damaged("a commit does not fit the tables"))
    }

    fn all_rows(&self, join: &Join, memory: &Memory) -> Result<Kept> {
        let (mut schema, frames) =
            (self.kept.schema.clone(), join.pool(memory)?.install(|| self.kept.frames(memory))?);
        schema.keep(&frames);
        Ok(Kept { schema, frames, fingerprints: self.index.file().manifest.provenance.sources.clone() })
    }

    /// An ordinary index of the same answers.
    fn frozen(&self, store: &Store) -> Result<Index> {
        let memory = self.join.memory(Some(store.path()))?;
        let kept = self.all_rows(&self.join, &memory)?;
        let statement = self.join.bound_to(&kept.schema)?;
        let mut packed = self.join.pack(statement, Supply::Kept(kept), &memory, |local, index, key| {
            local.build(index, key, None)
        })?;
        packed.manifest.label = self.index.file().manifest.label.clone();
        packed.into_index(&memory)
    }
}
