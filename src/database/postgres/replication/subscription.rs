//! A snapshot of some tables, and then each change of them that it does not show.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    path::Path,
    sync::{Arc, PoisonError},
    time::{Duration, SystemTime},
};

use tokio_postgres::Statement;

use super::{
    decoding::WantedTable,
    feed::{Feed, Feeds},
    inbox::{Closed, Entry, Inbox},
    messages::{Change, Lsn, Oid},
    published::{self, PublishedTable},
    slot::Slot,
};
use crate::{
    base::{error::Error, work::observer::Observer},
    database::{
        driver::{Failure, Outcome, literal},
        postgres::{DIALECT, connection::Connection},
        url::Url,
    },
    format::rows::PartialRow,
};

/// While the server's log is ahead of what has come, so many of its positions are remembered.
const MOST_MARKS: usize = 1024;
const ALTERED: &str = "a table was truncated or altered, or a publication was";

/// Why a subscription cannot start or go on.
pub(crate) enum Stop {
    /// The commits cannot be followed, for this reason, which says what to do.
    Obstacle(String),
    /// It takes a new snapshot, for this reason.
    Outdated(&'static str),
    Failed(Error),
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

pub(crate) struct Subscription {
    watch: Watch,
    tables: Vec<PublishedTable>,
    /// For each table under which changes come, those of the query that have its rows.
    readers: BTreeMap<Oid, Vec<usize>>,
    inbox: Arc<Inbox>,
    _feed: Arc<Feed>,
    /// Other connections can take it until [`Self::release_snapshot`] is called.
    pub snapshot: String,
    /// How far the server's log was at some times, none of which the changes have reached.
    marks: VecDeque<(Lsn, SystemTime)>,
    /// Before this time, nothing was committed that it has not given.
    pub current_at: SystemTime,
}

/// An ordinary connection, which tells whether the tables are still what they were.
struct Watch {
    connection: Connection,
    location: String,
    names: Vec<String>,
    state: Statement,
    digest: String,
}

/// Whole transactions, in their order.
pub(crate) struct Transactions(Vec<Entry>);

impl Subscription {
    /// It holds changes of `most_bytes` at most.
    pub(crate) fn start(
        feeds: &Feeds,
        location: &Path,
        wanted: &[WantedTable],
        most_bytes: usize,
        observer: &dyn Observer,
    ) -> Result<Self, Stop> {
        let url = Url::parse(&location.to_string_lossy())?;
        let watch = Watch::start(&url, wanted)?;
        let tables = watch.checked(
            watch
                .names
                .iter()
                .map(|name| published::describe(&watch.connection, name))
                .collect::<Outcome<Vec<_>>>(),
        )?;
        check_suffice(&tables, wanted)?;
        if let Some(advice) = watch.checked(published::advice(&watch.connection, &tables))? {
            return Err(Stop::Obstacle(advice));
        }
        let mut readers: BTreeMap<Oid, Vec<usize>> = BTreeMap::new();
        for (number, table) in tables.iter().enumerate() {
            table.leaves.keys().for_each(|&leaf| readers.entry(leaf).or_default().push(number));
        }
        let (inbox, current_at) =
            (Arc::new(Inbox::new(readers.keys().copied().collect(), most_bytes)), SystemTime::now());
        let (feed, snapshot) = watch.join_feed(feeds, &tables, &inbox, observer)?;
        Ok(Self { watch, tables, readers, inbox, _feed: feed, snapshot, marks: VecDeque::new(), current_at })
    }

    /// For when a build has taken the snapshot and locked the tables. One that was truncated before that would look empty to it.
    pub(crate) fn release_snapshot(&self) -> Result<(), Stop> {
        self.watch.checked(self.watch.connection.execute("COMMIT"))?;
        self.watch.position().map(drop)
    }

    /// That its changes do for an index that keeps this now.
    pub(crate) fn check_suffices(&self, wanted: &[WantedTable]) -> Result<(), Stop> {
        check_suffice(&self.tables, wanted)
    }

    /// Those that have come by now, or that come first. There may be none.
    pub(crate) fn next(&mut self, patience: Duration) -> Result<Transactions, Stop> {
        let (entries, reached) = self.inbox.take(patience).map_err(|closed| match closed {
            Closed::Outdated(why) => Stop::Outdated(why),
            Closed::Failed(cause) => self.watch.failure(cause.into()),
        })?;
        let now = SystemTime::now();
        if self.marks.len() == MOST_MARKS {
            self.marks.pop_back();
        }
        self.marks.push_back((self.watch.position()?, now));
        while let Some((_, time)) = self.marks.pop_front_if(|&mut (position, _)| position <= reached) {
            self.current_at = time;
        }
        Ok(Transactions(entries))
    }

    /// Calls `change` with the number of a table, with what tells the row that goes, and with the row that comes.
    pub(crate) fn decode(
        &self,
        transactions: Transactions,
        wanted: &[WantedTable],
        mut change: impl FnMut(usize, Option<PartialRow>, Option<PartialRow>) -> Result<(), Stop>,
    ) -> Result<(), Stop> {
        const MISFIT: Stop =
            Stop::Outdated("a column has its first value, or one that its type does not hold");
        for entry in transactions.0 {
            let Entry::Change(leaf, relation, bytes) = entry else { return Err(Stop::Outdated(ALTERED)) };
            let Change { old, new } =
                Change::parse(&bytes).ok_or_else(|| self.watch.failure("a change made no sense".into()))?;
            for &number in &self.readers[&leaf] {
                let row = |values: &Option<Vec<_>>, is_old| {
                    let decode = |values| {
                        wanted[number].row(&self.tables[number], &relation, values, is_old).ok_or(MISFIT)
                    };
                    values.as_deref().map(decode).transpose()
                };
                change(number, row(&old, true)?, row(&new, false)?)?;
            }
        }
        Ok(())
    }
}

fn check_suffice(tables: &[PublishedTable], wanted: &[WantedTable]) -> Result<(), Stop> {
    wanted
        .iter()
        .zip(tables)
        .find_map(|(wanted, table)| wanted.obstacle(table))
        .map(Stop::Obstacle)
        .map_or(Ok(()), Err)
}

fn failure_at(location: &str, failure: Failure) -> Stop {
    Stop::Failed(match failure {
        Failure::InWords(cause) => Error::bad_source(format!("cannot follow {location}: {cause}")),
        Failure::Whole(error) => error,
    })
}

impl Watch {
    /// All that is found out about the tables after this holds for as long as [`Self::position`] succeeds.
    fn start(url: &Url, wanted: &[WantedTable]) -> Result<Self, Stop> {
        let location = url.without_password();
        let failure = |failure| failure_at(&location, failure);
        let connection = Connection::open(url).map_err(|cause| failure(cause.into()))?;
        published::too_old(&connection).map_err(failure)?.map(Stop::Obstacle).map_or(Ok(()), Err)?;
        let prepare = || {
            connection.execute("SET jit = off; SET plan_cache_mode = force_generic_plan; SET idle_session_timeout = 0; SET idle_in_transaction_session_timeout = 0")?;
            let names = published::find(&connection, wanted.iter().map(|own| own.name.as_str()))?;
            let state = connection.wait(connection.client().prepare(published::STATE))?;
            let digest = connection.wait(connection.client().query_one(&state, &[&names]))?.get(0);
            Ok((names, state, digest))
        };
        let (names, state, digest) = prepare().map_err(failure)?;
        Ok(Self { connection, location, names, state, digest })
    }

    fn failure(&self, failure: Failure) -> Stop {
        failure_at(&self.location, failure)
    }

    fn checked<T>(&self, outcome: Outcome<T>) -> Result<T, Stop> {
        outcome.map_err(|failure| self.failure(failure))
    }

    /// How far the server's log has come.
    fn position(&self) -> Result<Lsn, Stop> {
        let row = self
            .checked(self.connection.wait(self.connection.client().query_one(&self.state, &[&self.names])))?;
        if row.get::<_, &str>(0) == self.digest {
            Ok(row.get::<_, i64>(1) as Lsn)
        } else {
            Err(Stop::Outdated(ALTERED))
        }
    }

    /// Only a new slot has a snapshot that matches a place in the log. So joining a feed that runs takes a second one, for an instant.
    fn join_feed(
        &self,
        feeds: &Feeds,
        tables: &[PublishedTable],
        inbox: &Arc<Inbox>,
        observer: &dyn Observer,
    ) -> Result<(Arc<Feed>, String), Stop> {
        let shared = feeds.of(self.checked(self.connection.value(published::DATABASE, &[]))?);
        let mut shared = shared.lock().unwrap_or_else(PoisonError::into_inner);
        let mut running = shared.upgrade();
        let publications =
            self.publications(tables, running.as_ref().map_or(&[], |feed| &feed.publications))?;
        if let Some(unfit) = running.take_if(|feed| feed.publications != publications || !feed.add(inbox)) {
            unfit.close("another index needs other publications");
        }
        let slot = Slot::create(&self.connection, observer).map_err(|cause| match self.position() {
            Ok(_) => Stop::Obstacle(format!("{} gives no slot for replication: {cause}", self.location)),
            Err(stop) => stop,
        })?;
        inbox.skip_to(slot.start);
        let snapshot = literal(&slot.snapshot, DIALECT);
        self.checked(self.connection.execute(&format!(
            "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SET TRANSACTION SNAPSHOT {snapshot}"
        )))?;
        let snapshot = self.checked(self.connection.value("SELECT pg_export_snapshot()", &[]))?;
        let feed = match running {
            Some(feed) => feed,
            None => Arc::new(
                Feed::start(slot, publications, inbox)
                    .map_err(|cause| self.failure(cause.to_string().into()))?,
            ),
        };
        *shared = Arc::downgrade(&feed);
        Ok((feed, snapshot))
    }

    /// Those that are read so far, if they still may be, and any that the tables need besides.
    fn publications(&self, tables: &[PublishedTable], so_far: &[String]) -> Result<Vec<String>, Stop> {
        let plain = self.checked(published::plain_publications(&self.connection))?;
        let mut all = BTreeSet::from_iter(so_far.iter().filter(|name| plain.contains(name)));
        for leaf in tables.iter().flat_map(|table| table.leaves.values()) {
            if !leaf.publications.iter().any(|name| all.contains(name)) {
                all.extend(leaf.publications.first());
            }
        }
        Ok(all.into_iter().cloned().collect())
    }
}
