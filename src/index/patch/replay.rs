//! From one version of a live index to a later one.

use std::{
    fs::File,
    io::ErrorKind,
    sync::{Arc, OnceLock},
};

use foldhash::{HashSet, HashSetExt};

use super::{
    Hashes, Layout, Patch,
    edits::{Added, Edit, Edits},
    kind, place_and_row,
};
use crate::{
    base::error::{Error, Result},
    format::{
        Mapped,
        log::{Commit, Log, LogFile, TABLES, Version},
        rows::{self, Bytes},
    },
    index::{
        Index,
        open::{Body, Contents},
    },
};

/// What some commits do to one index.
#[derive(Default)]
struct Changes {
    new: Vec<Edit>,
    /// The answers that were added before, or by an earlier one of these.
    dropped: Vec<Added>,
}

impl Index {
    pub(crate) fn is_live(&self) -> bool {
        self.file().manifest.live().is_some()
    }

    /// What all versions have in common that commits have led to from one build, however often they were compacted.
    pub(crate) fn origin(&self) -> u64 {
        self.file().manifest.origin().unwrap_or(self.file().id)
    }

    /// How far it has followed its log.
    pub(crate) fn version(&self) -> Version {
        self.patch().map_or(Version::first(self.file().id), |patch| patch.log.version)
    }

    /// With all that has been committed by now. It costs by the commits that this one lacks.
    pub(crate) fn latest(&self) -> Result<Self> {
        if !self.is_live() {
            return Ok(self.clone());
        }
        let mut file = LogFile::open(self.path(), false)?;
        match file.latest()? {
            version if version == self.version() => Ok(self.clone()),
            version => self.replayed(&Arc::new(file.up_to(version)?)),
        }
    }

    /// The version that has this id, if it is this one or a later one.
    pub(crate) fn later_version(&self, id: u64) -> Result<Option<Self>> {
        if id == self.id() || !self.is_live() {
            return Ok((id == self.id()).then(|| self.clone()));
        }
        let mut file = LogFile::open(self.path(), false)?;
        let log = file.latest().and_then(|version| file.up_to(version))?;
        let version = log
            .commits_after(self.version())?
            .iter()
            .map(|commit| commit.version)
            .find(|version| version.id == id);
        version.map(|version| self.replayed(&Arc::new(file.up_to(version)?))).transpose()
    }

    /// Those of its file, and if it is live, of its log and its tables.
    pub(in crate::index) fn verify_own_checksums(&self) -> Result<()> {
        self.base().file().verify_checksums()?;
        if !self.is_live() {
            return Ok(());
        }
        self.patch()
            .iter()
            .try_for_each(|patch| patch.log.commits_after(Version::first(self.file().id)).map(drop))?;
        // The store removes all files of an index that it has replaced.
        if self.path().exists() { self.file_of_tables()?.verify_checksums() } else { Ok(()) }
    }

    /// That of a live index.
    pub(crate) fn file_of_tables(&self) -> Result<Mapped> {
        let path = self.path().with_extension(TABLES);
        let file = File::open(&path).map_err(|cause| match cause.kind() {
            ErrorKind::NotFound => self.file().damaged("it is live, but its tables are not beside it"),
            _ => Error::io("open", &path, cause),
        });
        let file = Mapped::open(&file?, &path)?;
        if Some(file.id) == self.file().manifest.live() {
            Ok(file)
        } else {
            Err(file.damaged("it holds the tables of another index"))
        }
    }

    /// The log is its own, up to a later version.
    pub(crate) fn replayed(&self, log: &Arc<Log>) -> Result<Self> {
        let commits = log.commits_after(self.version())?;
        let distinct: Vec<&Index> = self.distinct_peers().map(|(_, own)| own).collect();
        let malformed = || log.damaged("a commit does not fit the index");
        let mut changes = changes(log, &commits, 1 + distinct.len()).ok_or_else(malformed)?.into_iter();
        let mut patched =
            |index: &Index| index.patched(log, changes.next().unwrap_or_default())?.ok_or_else(malformed);
        let mut contents = patched(self)?;
        let windows = contents.ranks.iter_mut().flat_map(|ranks| &mut ranks.windows);
        for (new, old) in windows.filter_map(|window| window.distinct.as_mut()).zip(distinct) {
            *new = Self { contents: Arc::new(patched(old)?), width: old.width };
        }
        Ok(Self { contents: Arc::new(contents), width: self.width })
    }

    fn patched(&self, log: &Arc<Log>, changes: Changes) -> Result<Option<Contents>> {
        let first;
        let earlier = match self.patch() {
            Some(patch) => patch,
            None => {
                let Some(layout) = Layout::of(&self.contents) else { return Ok(None) };
                first = Patch::empty(self, layout, log)?;
                &first
            }
        };
        let Some(patch) = earlier.changed(log, changes) else { return Ok(None) };
        let Some(count) = patch.base().count().checked_add_signed(patch.edits.shift.into()) else {
            return Ok(None);
        };
        let contents = Contents::new(self.file().without_body(), None)?;
        Ok(Some(Contents { total: count, count, body: Body::Patched(Arc::new(patch)), ..contents }))
    }
}

/// Each commit has a list of edits for the index, and one for each that it holds for a dense rank.
fn changes(log: &Log, commits: &[Commit<'_>], indexes: usize) -> Option<Vec<Changes>> {
    let mut all: Vec<Changes> = (0..indexes).map(|_| Changes::default()).collect();
    for commit in commits {
        let mut rest = Bytes(commit.answers);
        for changes in &mut all {
            for _ in 0..rest.number()? {
                match (rest.number()?, log.offset_of(rest), rest.number()?) {
                    (kind::REMOVE_FROM_BASE, _, place) => changes.new.push(Edit::new(place, None)),
                    (kind::ADD, offset, place) => {
                        changes.new.push(Edit::new(place, Some(rest.bytes().and(Added::new(offset))?)))
                    }
                    (kind::REMOVE_ADDED, _, offset) => changes.dropped.push(Added::new(offset)?),
                    _ => return None,
                }
            }
        }
    }
    Some(all)
}

impl Patch {
    fn empty(index: &Index, layout: Layout, log: &Arc<Log>) -> Result<Self> {
        let contents = Contents { ranks: None, ..Contents::new(index.file().reopened(), None)? };
        let base = Index { width: contents.selected, contents: Arc::new(contents) };
        Ok(Self {
            bases: [base.clone(), base.with_hidden_columns()],
            have_had_nulls: vec![false; layout.types.len()],
            layout: Arc::new(layout),
            log: log.clone(),
            edits: Edits::default(),
            by_values: OnceLock::new(),
            by_key: OnceLock::new(),
            longest: 0,
        })
    }

    fn changed(&self, log: &Arc<Log>, Changes { mut new, dropped }: Changes) -> Option<Self> {
        let mut unmatched = HashSet::with_capacity(dropped.len());
        unmatched.extend(dropped);
        new.retain(|edit| !edit.added.is_some_and(|added| unmatched.remove(&added)));
        let places = self.base().count() as u64;
        if new.iter().any(|edit| edit.place >= places + u64::from(edit.added.is_some())) {
            return None;
        }
        let (added, row) =
            (Vec::from_iter(new.iter().filter_map(|edit| edit.added)), |added| place_and_row(log, added).1);
        let mut have_had_nulls = self.have_had_nulls.clone();
        for mut cells in added.iter().map(|&own| Bytes(row(own))) {
            for (&value_type, has_null) in self.layout.types.iter().zip(&mut have_had_nulls) {
                *has_null |= cells.skip_cell(value_type)? == [0];
            }
        }
        let followed = |hashes: &OnceLock<Hashes>, columns: &[usize]| {
            let Some(hashes) = hashes.get() else { return Some(OnceLock::new()) };
            let [added, dropped] = [
                &mut added.iter().copied() as &mut dyn Iterator<Item = Added>,
                &mut unmatched.iter().copied(),
            ]
            .map(|rows| self.hashes_of(log, rows, columns));
            hashes.changed(added, dropped, Ord::cmp, |_| ()).map(OnceLock::from)
        };
        let dropped =
            unmatched.iter().map(|&added| Edit::new(place_and_row(log, added).0, Some(added))).collect();
        Some(Self {
            have_had_nulls,
            bases: self.bases.clone(),
            layout: self.layout.clone(),
            log: log.clone(),
            by_values: followed(&self.by_values, &self.layout.ranked)?,
            by_key: followed(&self.by_key, &self.layout.identifying)?,
            longest: added.iter().map(|&own| row(own).len()).fold(self.longest, usize::max),
            edits: self
                .edits
                .changed(new, dropped, |a, b| self.layout.compare_rows(row(a), row(b)).then(a.cmp(&b)))?,
        })
    }

    pub(super) fn hashes_of(
        &self,
        log: &Log,
        all: impl Iterator<Item = Added>,
        columns: &[usize],
    ) -> Vec<(u64, Added)> {
        let mut cells = Vec::new();
        let hashed = |added: Added| {
            rows::project(place_and_row(log, added).1, &self.layout.types, columns, &mut cells);
            (rows::hash(&cells), added)
        };
        all.map(hashed).collect()
    }
}
