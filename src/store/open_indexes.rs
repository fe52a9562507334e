//! The indexes of a store that are kept open. Asking the catalog takes far longer than a page of rows, so it is not asked every time.

use std::{
    collections::HashMap,
    sync::{PoisonError, RwLock},
    time::{Duration, Instant},
};

use super::Store;
use crate::{base::error::Result, index::Index};

/// A replace removes the old file, which shows at once. This bounds the delay where that removal fails.
const LONGEST_TRUST: Duration = Duration::from_millis(500);
/// An open index keeps its file on the disk, even once it is dropped.
pub(crate) const LONGEST_IDLE: Duration = Duration::from_secs(60);

#[derive(Debug)]
pub(crate) struct OpenIndexes {
    pub store: Store,
    /// By name, each with when the catalog last had it.
    open: RwLock<HashMap<String, (Index, Instant)>>,
}

impl OpenIndexes {
    pub(crate) fn new(store: Store) -> Self {
        Self { store, open: RwLock::default() }
    }

    /// Closes those that are gone from the store, or have been idle for long.
    pub(crate) fn close_unused(&self) {
        let mut open = self.open.write().unwrap_or_else(PoisonError::into_inner);
        open.retain(|_, (index, seen)| seen.elapsed() < LONGEST_IDLE && index.path().exists());
    }

    pub(crate) fn is_open(&self, name: &str, index: &Index) -> bool {
        let open = self.open.read().unwrap_or_else(PoisonError::into_inner);
        open.get(name).is_some_and(|(own, _)| own.id() == index.id())
    }

    pub(crate) fn get(&self, name: &str) -> Result<Index> {
        let known = self.open.read().unwrap_or_else(PoisonError::into_inner).get(name).cloned();
        let known = known.filter(|(index, _)| index.path().exists());
        if let Some((index, seen)) = known.as_ref().filter(|(_, seen)| seen.elapsed() < LONGEST_TRUST)
            && let Ok(latest) = index.latest()
        {
            if latest.id() != index.id() {
                self.open
                    .write()
                    .unwrap_or_else(PoisonError::into_inner)
                    .insert(name.to_owned(), (latest.clone(), *seen));
            }
            return Ok(latest);
        }
        let current = self.store.index_after(name, known.map(|(index, _)| index));
        let mut open = self.open.write().unwrap_or_else(PoisonError::into_inner);
        let other = open.remove(name).map(|(index, _)| index);
        open.retain(|_, (_, seen)| seen.elapsed() < LONGEST_IDLE);
        let index = current?;
        // Another thread may have opened it meanwhile, and all should share one map.
        let index = other.filter(|own| own.id() == index.id() && own.path() == index.path()).unwrap_or(index);
        open.insert(name.to_owned(), (index.clone(), Instant::now()));
        Ok(index)
    }
}
