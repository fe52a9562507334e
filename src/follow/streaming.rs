//! Following the commits of PostgreSQL with one live index. Whatever is amiss ends in a build from a new snapshot, which is always right.

use std::{
    convert::Infallible,
    io,
    path::Path,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    thread::{Scope, ScopedJoinHandle},
    time::{Duration, Instant},
};

use super::{
    duty::{Duty, FollowEvent},
    refreshing::Refresher,
};
use crate::{
    base::{
        error::{ErrorKind, Result},
        text::printable_lines,
        work::{observer::Observer, threads},
    },
    database::postgres::replication::{Feeds, Stop, Subscription, WantedTable},
    index::Index,
    join::{Join, Writer, streamed_database},
    live::{KeptTables, Staging, TableSchema},
    store::IfExists,
    table::spill::default_memory_limit,
};

/// Transactions that come within this time share a commit.
const SHORTEST_ROUND: Duration = Duration::from_millis(10);
/// With none, the index is still marked as current so often.
const LONGEST_ROUND: Duration = Duration::from_millis(250);
/// After each failure in a row the pause doubles, from the first to the last. A server that restarts is soon back.
const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LAST_PAUSE: Duration = Duration::from_secs(8);
/// The changes that wait may take so much, and such a share of the memory limit. A build is about as fast as more of them.
const MOST_WAITING_BYTES: u64 = 128 << 20;
const SHARE_WAITING: u64 = 16;

const REPLACED: &str = "it has been replaced";

pub(super) fn spawn<'s>(
    scope: &'s Scope<'s, '_>,
    duty: &'s Duty<'_>,
    feeds: &'s Feeds,
    name: String,
) -> io::Result<ScopedJoinHandle<'s, ()>> {
    let stream = Stream { duty, feeds, name, last_trouble: None, streaming_since: None, pause: FIRST_PAUSE };
    threads::builder().spawn_scoped(scope, || stream.keep_current())
}

struct Stream<'a> {
    duty: &'a Duty<'a>,
    feeds: &'a Feeds,
    name: String,
    /// What was last reported, unless the index has been current since.
    last_trouble: Option<String>,
    streaming_since: Option<Instant>,
    /// For after the next failure.
    pause: Duration,
}

impl Stream<'_> {
    /// Until the index is one that cannot follow commits.
    fn keep_current(mut self) {
        let (duty, mut refresher) = (self.duty, Refresher::default());
        while !duty.is_over()
            && let Ok(Some(recipe)) = duty.store.recipe(&self.name)
            && let Some(database) = streamed_database(&recipe)
        {
            let (started, outcome) = (Instant::now(), self.follow(Path::new(&database)));
            let streamed = self.streaming_since.take().map_or(Duration::ZERO, |since| since.elapsed());
            if streamed > LAST_PAUSE {
                self.pause = FIRST_PAUSE;
            }
            // Builds that are of no use for long must not keep the database busy more than half the time.
            let wasted = started.elapsed().saturating_sub(2 * streamed).min(duty.every);
            match outcome {
                _ if duty.is_over() => {}
                Ok(Taken) => {
                    self.report_once(String::new(), FollowEvent::Waiting);
                    duty.sleep(FIRST_PAUSE);
                }
                Err(Stop::Outdated(reason)) => {
                    self.report_once(reason.clone(), FollowEvent::Reloading(printable_lines(&reason)));
                    duty.sleep(wasted);
                }
                Err(Stop::Obstacle(reason)) => {
                    self.report_once(reason.clone(), FollowEvent::Refreshing(printable_lines(&reason)));
                    refresher.refresh_if_due(duty, &self.name);
                    duty.sleep(refresher.time_left().unwrap_or_default().min(self.next_pause()));
                }
                // It has been dropped or replaced meanwhile.
                Err(Stop::Failed(error))
                    if matches!(error.kind(), ErrorKind::UnknownIndex | ErrorKind::NameTaken) =>
                {
                    duty.sleep(FIRST_PAUSE)
                }
                Err(Stop::Failed(error)) => {
                    let step = self.next_pause();
                    self.report_once(
                        format!("{error} {step:?}"),
                        FollowEvent::Failed(error, step.max(wasted)),
                    );
                    duty.sleep(step.max(wasted));
                }
            }
        }
    }

    fn next_pause(&mut self) -> Duration {
        let next = LAST_PAUSE.min(2 * self.pause);
        std::mem::replace(&mut self.pause, next)
    }

    fn report_once(&mut self, trouble: String, event: FollowEvent) {
        if self.last_trouble.replace(trouble.clone()) != Some(trouble) {
            (self.duty.report)(&self.name, event);
        }
    }

    /// From one snapshot on, for as long as that goes well.
    fn follow(&mut self, database: &Path) -> Result<Taken, Stop> {
        let (duty, name) = (self.duty, &self.name);
        let Some(post) = duty.store.post(name)? else { return Ok(Taken) };
        let (mut subscription, kept, mut index) = self.subscribe_and_build(database)?;
        post.mark(&index, subscription.current_at)?;
        (self.last_trouble, self.streaming_since) = (None, Some(Instant::now()));
        (duty.report)(name, FollowEvent::Streaming);

        let observer = Arc::new(UntilStopped { outer: duty.observer.clone(), has_stopped: false.into() });
        let mut writer =
            Writer::new((duty.options)(Join::new("")).observer(observer.clone()), duty.store, name);
        writer.judge = Some(database.to_owned());
        let (origin, mut files_checked) = (index.origin(), Instant::now());
        let mut follow_commits = || -> Result<Infallible, Stop> {
            loop {
                duty.observer.keep_going()?;
                let (transactions, started) = (subscription.next(LONGEST_ROUND)?, Instant::now());
                index = writer
                    .commit(|index, tables, _| {
                        if index.origin() != origin {
                            return Err(Stop::outdated(REPLACED));
                        }
                        let mut staging = Staging::new(tables);
                        subscription.decode(transactions, &kept.tables, |table, old, new| {
                            let is_found = staging.change(kept.numbers[table], old, new)?;
                            if is_found {
                                Ok(())
                            } else {
                                Err(Stop::outdated("it lacks a row that has changed"))
                            }
                        })?;
                        Ok(staging.finish()?)
                    })?
                    .index;
                post.mark(&index, subscription.current_at)?;
                if files_checked.elapsed() > duty.every {
                    if !kept.are_all_that_changed(&index) {
                        return Err(Stop::outdated("a source beside the database may have changed"));
                    }
                    files_checked = Instant::now();
                }
                duty.sleep(SHORTEST_ROUND.saturating_sub(started.elapsed()));
            }
        };
        let Err(stop) = follow_commits();
        observer.has_stopped.store(true, Relaxed);
        Err(stop)
    }

    fn subscribe_and_build(&self, database: &Path) -> Result<(Subscription, OfTheDatabase, Index), Stop> {
        let (duty, name) = (self.duty, &self.name);
        let before = OfTheDatabase::kept_by(&duty.store.index(name)?)?;
        let limit = (duty.options)(Join::recorded(duty.store, name)?)
            .memory_limit
            .unwrap_or_else(default_memory_limit);
        let most_bytes = MOST_WAITING_BYTES.min(limit / SHARE_WAITING) as usize;
        let subscription =
            Subscription::start(self.feeds, database, &before.tables, most_bytes, &*duty.observer)?;
        let (built, took) = duty.build(name, |mut join| {
            if join.sources.databases != [database] {
                return Err(Stop::outdated(REPLACED));
            }
            join.sources.snapshot = Some(subscription.snapshot.clone());
            join.build_unless(duty.store, name, IfExists::Replace, &|| subscription.release_snapshot())
        })?;
        let index = built.index.clone();
        (duty.report)(name, FollowEvent::Built(built, took));
        let kept = OfTheDatabase::kept_by(&index)?;
        if !kept.tables.iter().map(|own| &own.name).eq(before.tables.iter().map(|own| &own.name)) {
            return Err(Stop::outdated(REPLACED));
        }
        subscription.check_suffices(&kept.tables).map(|()| (subscription, kept, index))
    }
}

/// Another follower has the index.
struct Taken;

/// The tables of an index that the database has.
struct OfTheDatabase {
    /// Among all that it keeps.
    numbers: Vec<usize>,
    tables: Vec<WantedTable>,
}

impl OfTheDatabase {
    fn kept_by(index: &Index) -> Result<Self> {
        let schema = KeptTables::open(index.file_of_tables()?)?.schema;
        let wanted = |(number, table): (usize, &TableSchema)| {
            let (name, columns, key) = (table.name.clone(), table.typed_names(), table.names_of_key());
            table.is_of_a_database.then_some((number, WantedTable { name, columns, key }))
        };
        let (numbers, tables) = schema.tables.iter().enumerate().filter_map(wanted).unzip();
        Ok(Self { numbers, tables })
    }

    fn are_all_that_changed(&self, index: &Index) -> bool {
        let mut sources = index.file().manifest.provenance.sources.iter().enumerate();
        sources.all(|(number, source)| self.numbers.contains(&number) || source.has_changed() == Some(false))
    }
}

/// It cancels the compaction of an index that is about to be built from a new snapshot.
struct UntilStopped {
    outer: Arc<dyn Observer>,
    has_stopped: AtomicBool,
}

impl Observer for UntilStopped {
    fn warning(&self, message: &str) {
        self.outer.warning(message);
    }

    fn is_cancelled(&self) -> bool {
        self.has_stopped.load(Relaxed) || self.outer.is_cancelled()
    }
}
