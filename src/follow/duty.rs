//! What all threads of a follower share, and what they tell their caller.

use std::{
    sync::{Arc, Mutex, PoisonError},
    thread,
    time::{Duration, Instant},
};

use crate::{
    base::{
        error::{Error, Result},
        work::observer::Observer,
    },
    join::{Built, Join},
    store::Store,
};

const POLLING_INTERVAL: Duration = Duration::from_millis(50);

pub(super) type Options = dyn Fn(Join) -> Join + Send + Sync;

/// What a [`Follower`](crate::Follower) has done with an index.
#[derive(Debug)]
#[non_exhaustive]
pub enum FollowEvent {
    /// It was built from its sources in this time, or after a failure, found up to date.
    Built(Built, Duration),
    /// From now on it follows each commit of its database.
    Streaming,
    /// It is built from a new snapshot, for this reason.
    Reloading(String),
    /// It cannot follow each commit, and is refreshed instead. The reason says what to do about that.
    Refreshing(String),
    /// Another follower has it. This one takes over when that stops.
    Waiting,
    /// It stays as it was, and is tried again after this pause.
    Failed(Error, Duration),
}

pub(super) struct Duty<'a> {
    pub store: &'a Store,
    pub every: Duration,
    pub options: &'a Options,
    pub report: &'a (dyn Fn(&str, FollowEvent) + Sync),
    pub observer: Arc<dyn Observer>,
    /// Each build may take all the memory that is allowed.
    building: Mutex<()>,
}

impl<'a> Duty<'a> {
    pub(super) fn new(
        store: &'a Store,
        every: Duration,
        options: &'a Options,
        report: &'a (dyn Fn(&str, FollowEvent) + Sync),
    ) -> Self {
        Self {
            store,
            every,
            options,
            report,
            observer: options(Join::new("")).observer,
            building: Mutex::default(),
        }
    }

    pub(super) fn is_over(&self) -> bool {
        self.observer.is_cancelled()
    }

    pub(super) fn sleep(&self, pause: Duration) {
        let started = Instant::now();
        while !self.is_over()
            && let Some(left) = pause.checked_sub(started.elapsed())
        {
            thread::sleep(left.min(POLLING_INTERVAL));
        }
    }

    /// `build` is given the recorded query of an index, when no other is being built. Also returns the time that it took.
    pub(super) fn build<E: From<Error>>(
        &self,
        name: &str,
        build: impl FnOnce(Join) -> Result<Built, E>,
    ) -> Result<(Built, Duration), E> {
        let _alone = self.building.lock().unwrap_or_else(PoisonError::into_inner);
        let started = Instant::now();
        build((self.options)(Join::recorded(self.store, name)?)).map(|built| (built, started.elapsed()))
    }
}
