//! Committing changes to a live index: as a patch where that is cheap, and else by building it again.

use std::{fmt, path::PathBuf};

use super::{compaction::Compactor, open::Live};
use crate::{
    base::{
        error::{Error, Result},
        text::quoted,
    },
    index::Index,
    join::Join,
    live::{Changes, Delta, KeptTables},
    store::{IfExists, Store, Turn},
    table::spill::Memory,
};

/// What a commit has done.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Applied {
    /// The index with this commit as its last.
    pub index: Index,
    /// The rows that were added to the tables or removed from them. One that was replaced counts twice.
    pub rows: u64,
    /// Whether the change reached so far that the index was built again from its tables.
    pub was_rebuilt: bool,
}

/// It keeps the tables of one index open from commit to commit. When it is dropped, it waits for any compaction that it has started.
pub(crate) struct Writer {
    /// Only its observer and its limits count.
    machine: Join,
    store: Store,
    name: String,
    /// The database that confirms the order of new texts, if one is at hand.
    pub judge: Option<PathBuf>,
    live: Option<Live>,
    compactor: Compactor,
}

impl Writer {
    pub(crate) fn new(machine: Join, store: &Store, name: &str) -> Self {
        Self {
            machine,
            store: store.clone(),
            name: name.to_owned(),
            judge: None,
            live: None,
            compactor: Compactor::default(),
        }
    }

    /// Whether it holds nothing that is of use. The files of a replaced index stay on the disk for as long as they are open.
    pub(in crate::join) fn is_spent(&self) -> bool {
        !self.is_compacting() && self.live.as_ref().is_none_or(|live| !live.index.path().exists())
    }

    pub(in crate::join) fn is_compacting(&self) -> bool {
        self.compactor.is_at_work()
    }

    pub(in crate::join) fn apply(&mut self, changes: &Changes) -> Result<Applied> {
        let (observer, store, name) = (self.machine.observer.clone(), self.store.clone(), self.name.clone());
        self.commit(|index, kept, memory| {
            if store.is_followed(&name, index) {
                return Err(Error::usage(format!(
                    "{} follows its database, and would no longer agree with it; change the rows there",
                    quoted(&name)
                )));
            }
            changes.stage(kept, memory, &*observer)
        })
    }

    /// `stage` is given the index and its tables as they are when it is this writer's turn.
    pub(crate) fn commit<E: From<Error> + Send>(
        &mut self,
        stage: impl FnOnce(&Index, &mut KeptTables, &Memory) -> Result<Vec<Delta>, E> + Send,
    ) -> Result<Applied, E> {
        let (mut live, mut turn) = self.take_turn()?;
        let memory = live.join.memory(Some(self.store.path()))?;
        let pool = live.join.pool(&memory)?;
        let deltas = pool.install(|| stage(&live.index, &mut live.kept, &memory))?;
        let rows = deltas.iter().map(|own| own.len() as u64).sum();
        if rows > 0 && !live.patch(&deltas, &mut turn, &pool, &memory)? {
            live.kept.settle(&deltas);
            let publication = live.publication(&self.store, &self.name, &self.machine)?;
            let index = live.rebuilt(&publication, &self.name, &memory)?;
            return Ok(Applied {
                index: publication.commit(IfExists::Replace, index)?,
                rows,
                was_rebuilt: true,
            });
        }
        drop(turn);
        self.compactor.look_after(&live, &self.store, &self.name);
        let index = self.live.insert(live).index.clone();
        Ok(Applied { index, rows, was_rebuilt: false })
    }

    fn take_turn(&mut self) -> Result<(Live, Turn)> {
        let known = self.live.take();
        let index = known.as_ref().map(|own| own.index.clone());
        let turn = self.store.turn(&self.name, index, &*self.machine.observer)?;
        let live = match known {
            Some(known) if known.index.file().id == turn.index.file().id => known.caught_up(&turn)?,
            _ => Live::open(&turn.index, &self.machine, self.judge.as_deref())?,
        };
        Ok((live, turn))
    }
}

impl fmt::Debug for Writer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Writer").field("name", &self.name).finish_non_exhaustive()
    }
}
