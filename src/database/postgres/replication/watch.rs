//! The ordinary connection of a subscription, which takes its snapshot, and tells whether the tables are still what they were.

use std::{
    collections::{BTreeMap, BTreeSet},
    io::ErrorKind,
    sync::{Arc, PoisonError},
    thread,
    time::Duration,
};

use tokio_postgres::Statement;

use super::{
    decoding::WantedTable,
    feed::{Feed, Feeds},
    inbox::Inbox,
    messages::Lsn,
    published::{self, PublishedTable},
    slot::Slot,
    stop::Stop,
};
use crate::{
    base::{error::Error, work::observer::Observer},
    database::{
        driver::{Failure, Outcome, literal},
        postgres::{DIALECT, connection::Connection},
        url::Url,
    },
};

const FIRST_PATIENCE: Duration = Duration::from_secs(1);
const POLLING_INTERVAL: Duration = Duration::from_millis(200);

pub(super) struct Watch {
    pub connection: Connection,
    location: String,
    pub names: Vec<String>,
    state: Statement,
    digests: Digests,
}

/// By what a change of each means.
type Digests = BTreeMap<String, Vec<u8>>;

/// Also returns how far the server's log has come.
fn digests(connection: &Connection, state: &Statement, names: &[String]) -> Outcome<(Digests, Lsn)> {
    let rows = connection.wait(connection.client().query(state, &[&names]))?;
    let position = rows.first().map_or(0, |row| row.get::<_, i64>(2));
    Ok((rows.iter().map(|row| (row.get(0), row.get(1))).collect(), position as Lsn))
}

fn failure_at(location: &str, failure: Failure) -> Stop {
    Stop::Failed(match failure {
        Failure::InWords(cause) => Error::bad_source(format!("cannot follow {location}: {cause}")),
        Failure::Whole(error) => error,
    })
}

impl Watch {
    /// All that is found out about the tables after this holds for as long as [`Self::position`] succeeds.
    pub(super) fn start(url: &Url, wanted: &[WantedTable]) -> Result<Self, Stop> {
        let location = url.without_password();
        let failure = |failure| failure_at(&location, failure);
        let connection = Connection::open(url).map_err(|cause| failure(cause.into()))?;
        published::too_old(&connection).map_err(failure)?.map(Stop::Obstacle).map_or(Ok(()), Err)?;
        let prepare = || {
            connection.execute("SET jit = off; SET plan_cache_mode = force_generic_plan; SET idle_session_timeout = 0; SET idle_in_transaction_session_timeout = 0")?;
            let names = published::find(&connection, wanted.iter().map(|own| own.name.as_str()))?;
            let state = connection.wait(connection.client().prepare(published::STATE))?;
            let (digests, _) = digests(&connection, &state, &names)?;
            Ok((names, state, digests))
        };
        let (names, state, digests) = prepare().map_err(failure)?;
        Ok(Self { connection, location, names, state, digests })
    }

    pub(super) fn failure(&self, failure: Failure) -> Stop {
        failure_at(&self.location, failure)
    }

    pub(super) fn checked<T>(&self, outcome: Outcome<T>) -> Result<T, Stop> {
        outcome.map_err(|failure| self.failure(failure))
    }

    /// How far the server's log has come.
    pub(super) fn position(&self) -> Result<Lsn, Stop> {
        let (now, position) = self.checked(digests(&self.connection, &self.state, &self.names))?;
        let changed =
            self.digests.keys().rev().chain(now.keys()).find(|&own| self.digests.get(own) != now.get(own));
        changed.map_or(Ok(position), |reason| Err(Stop::outdated(reason)))
    }

    /// Only a new slot has a snapshot that matches a place in the log. So joining a feed that runs takes a second one, for an instant.
    pub(super) fn join_feed(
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
        let slot = self.new_slot(observer)?;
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

    /// A slot waits for the transactions that are writing, and holds the log meanwhile, even if this process is killed. So a long wait is done without one.
    fn new_slot(&self, observer: &dyn Observer) -> Result<Slot, Stop> {
        let mut patience = FIRST_PATIENCE;
        loop {
            match Slot::create(&self.connection, patience, observer) {
                Ok(slot) => return Ok(slot),
                Err(cause) if cause.kind() == ErrorKind::ResourceBusy => {
                    self.outwait_oldest_writer(observer)?
                }
                Err(cause) => {
                    self.position()?;
                    return Err(Stop::Obstacle(format!(
                        "{} gives no slot for replication: {cause}",
                        self.location
                    )));
                }
            }
            patience *= 2;
        }
    }

    fn outwait_oldest_writer(&self, observer: &dyn Observer) -> Result<(), Stop> {
        let query = "SELECT transactionid::text, coalesce('of process ' || pid, 'that is prepared') FROM pg_catalog.pg_locks
                     WHERE locktype = 'transactionid' AND mode = 'ExclusiveLock' ORDER BY age(transactionid) DESC LIMIT 1";
        let oldest = || {
            let rows = self.checked(self.connection.rows(query, &[]));
            rows.map(|rows| rows.first().map(|row| (row.get::<_, String>(0), row.get::<_, String>(1))))
        };
        let Some(first) = oldest()? else { return Ok(()) };
        observer
            .warn(&format!("following {} starts when a transaction {} has ended", self.location, first.1));
        while oldest()?.as_ref() == Some(&first) {
            observer.keep_going()?;
            thread::sleep(POLLING_INTERVAL);
        }
        Ok(())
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
