//! A connection's transaction. Nothing is written, so it holds only settings and the versions of the indexes that it has read.
//!
//! Outside `BEGIN`, one lasts for a simple query, or up to a `Sync`.

use std::{sync::Arc, time::SystemTime};

use pgwire::messages::response::TransactionStatus;

use super::{
    failure::{Failure, Outcome, code},
    limits,
    settings::Settings,
};
use crate::{base::text::quoted, index::Index};

pub(super) struct Transaction {
    pub status: TransactionStatus,
    pub settings: Arc<Settings>,
    /// What a rollback goes back to.
    settings_before: Arc<Settings>,
    savepoints: Vec<(String, Arc<Settings>)>,
    pub pinned: Vec<(String, Index)>,
    start: Option<SystemTime>,
}

impl Transaction {
    pub(super) fn new(settings: Arc<Settings>) -> Self {
        Self {
            status: TransactionStatus::Idle,
            settings_before: settings.clone(),
            settings,
            savepoints: Vec::new(),
            pinned: Vec::new(),
            start: None,
        }
    }

    pub(super) fn is_explicit(&self) -> bool {
        self.status != TransactionStatus::Idle
    }

    /// The time of its first statement.
    pub(super) fn start(&mut self) -> SystemTime {
        *self.start.get_or_insert_with(SystemTime::now)
    }

    pub(super) fn pin(&mut self, indexes: &[(String, Index)]) {
        for index in indexes {
            if self.pinned.iter().all(|(name, _)| *name != index.0) {
                self.pinned.push(index.clone());
            }
        }
    }

    pub(super) fn settings_mut(&mut self) -> &mut Settings {
        Arc::make_mut(&mut self.settings)
    }

    pub(super) fn end(&mut self, commits: bool) {
        if commits && self.settings.has_local() {
            self.settings_mut().drop_local();
        }
        *self = Self::new(if commits { &self.settings } else { &self.settings_before }.clone());
    }

    pub(super) fn check_has_not_failed(&self) -> Outcome<()> {
        if self.status != TransactionStatus::Error {
            return Ok(());
        }
        Err(Failure::new(
            code::IN_FAILED_SQL_TRANSACTION,
            "current transaction is aborted, commands ignored until end of transaction block",
        ))
    }

    pub(super) fn check_is_explicit(&self, what: &str) -> Outcome<()> {
        if self.is_explicit() {
            return Ok(());
        }
        Err(Failure::new(
            code::NO_ACTIVE_SQL_TRANSACTION,
            format!("{what} can only be used in transaction blocks"),
        ))
    }

    pub(super) fn save(&mut self, name: &str) -> Outcome<()> {
        self.check_is_explicit("SAVEPOINT")?;
        limits::SAVEPOINTS.check(self.savepoints.len() + 1)?;
        self.savepoints.push((name.to_owned(), self.settings.clone()));
        Ok(())
    }

    pub(super) fn release(&mut self, name: &str) -> Outcome<()> {
        self.savepoint(name).map(|at| self.savepoints.truncate(at))
    }

    pub(super) fn roll_back_to(&mut self, name: &str) -> Outcome<()> {
        let at = self.savepoint(name)?;
        self.savepoints.truncate(at + 1);
        (self.status, self.settings) = (TransactionStatus::Transaction, self.savepoints[at].1.clone());
        Ok(())
    }

    fn savepoint(&self, name: &str) -> Outcome<usize> {
        self.check_is_explicit("a savepoint")?;
        let at = self.savepoints.iter().rposition(|(own, _)| own == name);
        at.ok_or_else(|| {
            Failure::new(code::S_E_INVALID_SPECIFICATION, format!("there is no savepoint {}", quoted(name)))
        })
    }
}
