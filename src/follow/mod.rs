//! Keeping indexes current: a live one on PostgreSQL commit by commit, and any other by refreshing it now and then.

mod duty;
mod refreshing;
#[cfg(feature = "postgres")]
mod streaming;

use std::{
    collections::BTreeMap,
    fmt,
    sync::Arc,
    thread::{self, ScopedJoinHandle},
    time::Duration,
};

pub use self::duty::FollowEvent;
use self::{
    duty::{Duty, Options},
    refreshing::Refresher,
};
use crate::{
    base::error::Result,
    join::{Join, streamed_database},
    store::Store,
};

/// So often the catalog is asked what there is to follow, unless refreshes are more frequent.
const LISTING_INTERVAL: Duration = Duration::from_secs(1);

/// Keeps the indexes of a store current. A live index on PostgreSQL follows each commit, and any other is refreshed.
///
/// ```no_run
/// let follower = joindex::Follower::new(joindex::Store::open(".joindex")?).only(["board"]);
/// follower.run(|name, event| eprintln!("{name}: {event:?}"))?;
/// # Ok::<(), joindex::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Follower {
    store: Store,
    names: Option<Vec<String>>,
    every: Duration,
    options: Arc<Options>,
}

impl Follower {
    /// Of each index that can be refreshed, also those that are built later.
    pub fn new(store: Store) -> Self {
        Self { store, names: None, every: Duration::from_secs(60), options: Arc::new(|join| join) }
    }

    /// Follows just these. Those that are refreshed are so in this order.
    pub fn only(self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { names: Some(names.into_iter().map(Into::into).collect()), ..self }
    }

    /// Sets how often an index is refreshed. The default is a minute.
    pub fn every(self, every: Duration) -> Self {
        Self { every, ..self }
    }

    /// Sets options of all its work, such as [`Join::memory_limit`], in place of the recorded ones.
    pub fn with_options(self, set: impl Fn(Join) -> Join + Send + Sync + 'static) -> Self {
        Self { options: Arc::new(set), ..self }
    }

    /// Works until the [`Observer`](crate::Observer) of its options cancels that. `report` is told from any thread what happens to which index.
    ///
    /// It fails only at the start, if an index is named that cannot be refreshed at all.
    #[cfg_attr(not(feature = "postgres"), allow(unused_mut, unused_variables))]
    pub fn run(&self, report: impl Fn(&str, FollowEvent) + Sync) -> Result<()> {
        self.names.iter().flatten().try_for_each(|name| Join::recorded(&self.store, name).map(drop))?;
        let duty = Duty::new(&self.store, self.every, &*self.options, &report);
        #[cfg(feature = "postgres")]
        let feeds = Default::default();
        thread::scope(|scope| {
            let mut refreshers: BTreeMap<String, Refresher> = BTreeMap::new();
            let mut streams: BTreeMap<String, ScopedJoinHandle<'_, ()>> = BTreeMap::new();
            while !duty.is_over() {
                streams.retain(|_, thread| !thread.is_finished());
                for (name, is_streamed) in self.listed(&duty) {
                    if streams.contains_key(&name) {
                        continue;
                    }
                    #[cfg(feature = "postgres")]
                    if is_streamed && let Ok(thread) = streaming::spawn(scope, &duty, &feeds, name.clone()) {
                        streams.insert(name, thread);
                        continue;
                    }
                    refreshers.entry(name.clone()).or_default().refresh_if_due(&duty, &name);
                }
                let until_due = refreshers.values().filter_map(Refresher::time_left);
                duty.sleep(until_due.fold(LISTING_INTERVAL.min(self.every), Duration::min));
            }
        });
        Ok(())
    }

    /// Each name comes with whether its database can send its commits.
    fn listed(&self, duty: &Duty<'_>) -> Vec<(String, bool)> {
        let recipes = self
            .store
            .recipes()
            .inspect_err(|error| duty.observer.warn(&error.to_string()))
            .unwrap_or_default();
        let names = self.names.clone().unwrap_or_else(|| recipes.keys().cloned().collect());
        let is_streamed =
            |name: &String| recipes.get(name).is_some_and(|own| streamed_database(own).is_some());
        names.into_iter().map(|name| (name.clone(), is_streamed(&name))).collect()
    }
}

impl fmt::Debug for Follower {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Follower")
            .field("store", &self.store)
            .field("names", &self.names)
            .finish_non_exhaustive()
    }
}
