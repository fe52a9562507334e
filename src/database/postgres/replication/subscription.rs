//! A snapshot of some tables, and then each change of them that it does not show.

use std::{
    collections::{BTreeMap, VecDeque},
    path::Path,
    sync::Arc,
    time::{Duration, SystemTime},
};

use super::{
    decoding::WantedTable,
    feed::{Feed, Feeds},
    inbox::{Closed, Entry, Inbox},
    messages::{Change, Lsn, Oid},
    published::{self, PublishedTable},
    stop::Stop,
    watch::Watch,
};
use crate::{
    base::work::observer::Observer,
    database::{driver::Outcome, url::Url},
    format::rows::PartialRow,
};

/// While the server's log is ahead of what has come, so many of its positions are remembered.
const MOST_MARKS: usize = 1024;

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
            Closed::Outdated(why) => Stop::outdated(why),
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
        let misfit = || Stop::outdated("a column has its first value, or one that its type does not hold");
        for entry in transactions.0 {
            let Entry::Change(leaf, relation, bytes) = entry else {
                return Err(Stop::outdated("a table was truncated"));
            };
            let Change { old, new } =
                Change::parse(&bytes).ok_or_else(|| self.watch.failure("a change made no sense".into()))?;
            for &number in &self.readers[&leaf] {
                let row = |values: &Option<Vec<_>>, is_old| {
                    let decode = |values| {
                        wanted[number].row(&self.tables[number], &relation, values, is_old).ok_or_else(misfit)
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
