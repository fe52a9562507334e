//! The transactions that have come for one subscription, and that it has not taken yet.

use std::{
    collections::BTreeSet,
    sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use super::messages::{Lsn, Oid, Relation};

pub(super) enum Entry {
    Change(Oid, Arc<Relation>, Box<[u8]>),
    Truncate,
}

/// Why no more will come.
#[derive(Clone)]
pub(super) enum Closed {
    /// A new snapshot is needed, for this reason.
    Outdated(&'static str),
    Failed(String),
}

pub(super) struct Inbox {
    tables: BTreeSet<Oid>,
    most_bytes: usize,
    state: Mutex<State>,
    has_news: Condvar,
}

#[derive(Default)]
struct State {
    /// Earlier commits are in the snapshot.
    start: Lsn,
    /// Each with the place of its commit. Only those before `whole` are of transactions that have come in full.
    entries: Vec<(Lsn, Entry)>,
    whole: usize,
    /// That of the transaction which is coming, unless it had begun before the inbox was opened.
    commit: Option<Lsn>,
    bytes: usize,
    position: Lsn,
    closed: Option<Closed>,
}

impl Entry {
    fn bytes(&self) -> usize {
        size_of::<(Lsn, Self)>() + if let Self::Change(.., bytes) = self { bytes.len() } else { 0 }
    }
}

impl Inbox {
    pub(super) fn new(tables: BTreeSet<Oid>, most_bytes: usize) -> Self {
        Self { tables, most_bytes, state: Mutex::default(), has_news: Condvar::new() }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn skip_to(&self, start: Lsn) {
        let mut state = self.state();
        (state.start, state.position) = (start, state.position.max(start));
    }

    pub(super) fn begin(&self, commit: Lsn) {
        self.state().commit = Some(commit);
    }

    /// The feed never waits for a subscription, for that would make the server keep its log.
    pub(super) fn add(&self, table: Oid, entry: impl FnOnce() -> Entry) {
        let mut state = self.state();
        let Some(commit) = state.commit else { return };
        if commit < state.start || state.closed.is_some() || !self.tables.contains(&table) {
            return;
        }
        let entry = entry();
        state.bytes += entry.bytes();
        state.entries.push((commit, entry));
        if state.bytes > self.most_bytes {
            drop(state);
            self.close(Closed::Outdated("more has changed at once than it holds in memory"));
        }
    }

    pub(super) fn commit(&self, end: Lsn) {
        let mut state = self.state();
        state.position = state.position.max(end);
        if state.whole < state.entries.len() {
            state.whole = state.entries.len();
            self.has_news.notify_one();
        }
    }

    /// All transactions before there have come.
    pub(super) fn advance(&self, position: Lsn) {
        let mut state = self.state();
        state.position = state.position.max(position);
    }

    pub(super) fn close(&self, why: Closed) {
        let mut state = self.state();
        *state = State { closed: state.closed.take().or(Some(why)), ..State::default() };
        self.has_news.notify_one();
    }

    /// Waits for some whole transactions. Also returns the position up to which it has now given all.
    pub(super) fn take(&self, patience: Duration) -> Result<(Vec<Entry>, Lsn), Closed> {
        let is_empty = |state: &mut State| state.whole == 0 && state.closed.is_none();
        let (mut state, _) = self
            .has_news
            .wait_timeout_while(self.state(), patience, is_empty)
            .unwrap_or_else(PoisonError::into_inner);
        let State { start, entries, whole, bytes, position, closed, .. } = &mut *state;
        closed.clone().map_or(Ok(()), Err)?;
        let taken = entries.drain(..std::mem::take(whole)).inspect(|(_, entry)| *bytes -= entry.bytes());
        Ok((taken.filter(|(commit, _)| commit >= start).map(|(_, entry)| entry).collect(), *position))
    }
}
