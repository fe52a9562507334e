//! A live index with its tables, as they are at one version.

use std::{path::Path, sync::Arc};

use crate::{
    base::error::Result,
    database,
    format::{
        extension::Extension,
        log::{LogFile, Version},
    },
    index::Index,
    join::{Join, loaded::Kept},
    live::{Delta, KeptTables, Patcher},
    store::{Publication, Store, Turn},
    table::spill::Memory,
};

pub(super) struct Live {
    pub index: Index,
    pub kept: KeptTables,
    /// With the options of its build.
    pub join: Join,
    patcher: Option<Patcher>,
}

impl Live {
    /// It takes the observer and the limits from `machine`. The database at `judge` confirms the order of new texts.
    pub(super) fn open(index: &Index, machine: &Join, judge: Option<&Path>) -> Result<Self> {
        let kept = KeptTables::open(index.file_of_tables()?)?;
        let recorded = Join::of_settings(&kept.schema.settings, index)?;
        let mut join = Join {
            observer: machine.observer.clone(),
            threads: machine.threads,
            memory_limit: machine.memory_limit.or(recorded.memory_limit),
            temp_dir: machine.temp_dir.clone(),
            ..recorded
        };
        let mut bound = join.bound_with_key(&kept.schema)?;
        if let Some(location) = judge.filter(|_| !bound.collations.is_empty()) {
            join.judges = Some(Arc::new(database::collations(location, &machine.observer)?));
            bound = join.bound_with_key(&kept.schema)?;
        }
        let patcher = Patcher::new(&bound, &kept.schema, index).ok();
        let mut live = Self { index: index.clone(), kept, join, patcher };
        live.replay(Version::first(index.file().id), &LogFile::open(index.path(), false)?).map(|()| live)
    }

    pub(super) fn caught_up(mut self, turn: &Turn) -> Result<Self> {
        let known = std::mem::replace(&mut self.index, turn.index.clone()).version();
        self.replay(known, &turn.log).map(|()| self)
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

    /// Commits what is staged, on the threads of a pool. If it returns `false`, that takes a build, and is still only staged.
    pub(super) fn patch(
        &mut self,
        deltas: &[Delta],
        turn: &mut Turn,
        pool: &rayon::ThreadPool,
        memory: &Memory,
    ) -> Result<bool> {
        let Some(patcher) = &mut self.patcher else { return Ok(false) };
        let Some(edits) = pool.install(|| patcher.edits(&self.kept, deltas, &self.index, memory))? else {
            return Ok(false);
        };
        patcher.collations().iter().try_for_each(|own| self.join.confirm_order(own, memory))?;
        self.join.observer.keep_going()?;
        turn.commit(&edits, &self.kept.settle(deltas))?;
        self.index = turn.index.clone();
        Ok(true)
    }

    /// That of an index which is to take its place.
    pub(super) fn publication<'a>(
        &self,
        store: &'a Store,
        name: &str,
        machine: &'a Join,
    ) -> Result<Publication<'a>> {
        let mut publication = store.publication(&*machine.observer);
        (publication.replaced, publication.recipe) = (Some(self.index.file().id), store.recipe(name)?);
        Ok(publication)
    }

    /// Writes an index of its tables as they are now, whose log is empty.
    pub(super) fn rebuilt(self, publication: &Publication<'_>, name: &str, memory: &Memory) -> Result<Index> {
        let (kept, Self { index, join, .. }) = (self.all_rows(memory)?, self);
        let mut packed = join.pack_live(join.bound_to(&kept.schema)?, kept, publication, memory)?;
        packed.manifest.provenance.options.clone_from(&index.file().manifest.provenance.options);
        packed.manifest.extensions.push(Extension::Origin(index.origin()));
        join.finish(publication, name, packed)
    }

    /// An ordinary index of the same answers.
    pub(super) fn frozen(&self, store: &Store) -> Result<Index> {
        let memory = self.join.memory(Some(store.path()))?;
        let mut packed = self.join.pack_in_memory(self.all_rows(&memory)?, &memory)?;
        packed.manifest.label = self.index.file().manifest.label.clone();
        packed.into_index(&memory)
    }

    fn all_rows(&self, memory: &Memory) -> Result<Kept> {
        let frames = self.join.pool(memory)?.install(|| self.kept.frames(memory))?;
        let mut schema = self.kept.schema.clone();
        schema.keep(&frames);
        Ok(Kept { schema, frames, fingerprints: self.index.file().manifest.provenance.sources.clone() })
    }
}
