//! What all connections share: turns to compute, and the memory for results that wait to be read.

use std::{
    sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use crate::base::{error::Result, work::observer::Observer};

/// How often a query that waits asks whether it is cancelled.
const BETWEEN_LOOKS: Duration = Duration::from_millis(10);

/// An amount of something, of which parts are lent out.
pub(super) struct Pool {
    size: u64,
    lent: Mutex<u64>,
    given_back: Condvar,
}

/// It goes back when it is dropped.
pub(super) struct Share {
    pool: Arc<Pool>,
    amount: u64,
}

impl Pool {
    pub(super) fn new(size: u64) -> Arc<Self> {
        Arc::new(Self { size, lent: Mutex::new(0), given_back: Condvar::new() })
    }

    /// `None` if too little is left. One who wants more than there is gets all.
    pub(super) fn take(self: &Arc<Self>, amount: u64) -> Option<Share> {
        self.take_from(&mut self.lent(), amount.min(self.size))
    }

    pub(super) fn wait_for_one(self: &Arc<Self>, observer: &dyn Observer) -> Result<Share> {
        let mut lent = self.lent();
        loop {
            if let Some(share) = self.take_from(&mut lent, 1) {
                return Ok(share);
            }
            observer.keep_going()?;
            lent =
                self.given_back.wait_timeout(lent, BETWEEN_LOOKS).unwrap_or_else(PoisonError::into_inner).0;
        }
    }

    fn take_from(self: &Arc<Self>, lent: &mut u64, amount: u64) -> Option<Share> {
        *lent = lent.checked_add(amount).filter(|&total| total <= self.size)?;
        Some(Share { pool: self.clone(), amount })
    }

    fn lent(&self) -> MutexGuard<'_, u64> {
        self.lent.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        *self.pool.lent() -= self.amount;
        self.pool.given_back.notify_one();
    }
}
