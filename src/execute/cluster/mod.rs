//! Building on a cluster: one plan that every process can work out for itself, and the steps that they then take.
//!
//! The [`survey`] stands in for the rows while the plan is chosen. A stage is split into [`feeds`], which [`stages`]
//! runs, and its table stays on the cluster as [`parcel`]s. The rows of [`atoms`] follow a [`routing`] to their shards.
//! The [`root`] makes the index.

mod atoms;
mod feeds;
mod parcel;
mod root;
mod routing;
mod stages;
mod survey;
mod tables;

use std::{collections::BTreeMap, fmt, sync::Arc};

use arrow_array::RecordBatch;
use serde_json::{Value as Json, json};

use self::{
    atoms::columns_read,
    feeds::Feed,
    root::{Settled, needs_one_place},
    routing::{Routing, semi_joins_json},
    survey::{Question, Survey},
    tables::{Origin, RemoteTable},
};
pub use self::{parcel::Parcel, root::BuiltShard};
use super::workspace::Workspace;
use crate::{
    base::{
        error::Result,
        work::{observer::Observer, threads},
    },
    format::manifest::Provenance,
    plan::{
        choose::{Chooser, Input},
        conjunctive::Query,
        place::Budget,
    },
    query::{key::DeclaredKey, statement::TableId},
    table::spill::Memory,
};

/// The plan of a build whose rows are spread over many processes. See [`Join::blueprint`](crate::Join::blueprint).
///
/// Some other system holds the tables and moves their rows. It goes through these steps.
///
/// 1. While [`Self::to_json`] has a `question`, it works out the answer and makes a new blueprint. A question may ask
///    it to run a *stage*, which makes a further table, such as that of a `GROUP BY`.
/// 2. It turns each table into the rows of its atoms, with [`Self::rows`]. It cuts the column `order` of each part's `root`
///    into ranges, the shards, and gives the other atoms' rows to each shard in which they join along the `routes`.
/// 3. It makes each shard with [`Self::shard`], and stores it.
/// 4. It stores the [`Self::manifest`] beside them, last.
///
/// Equal queries, schemas and answers give equal blueprints, so one never has to be sent.
pub struct Blueprint {
    text: Arc<str>,
    joins: Vec<Query>,
    tables: BTreeMap<TableId, RemoteTable>,
    state: State,
    /// A table of no more rows than this is not counted against the budget of a shard.
    free_rows: u64,
    options: Options,
}

/// The batches of one shard, by part and atom.
type ShardRows = Vec<Vec<Vec<RecordBatch>>>;

pub(crate) struct Options {
    pub provenance: Provenance,
    pub key: Option<DeclaredKey>,
    /// The budget of each shard.
    pub max_rows: Option<u64>,
    /// The rows that the query itself holds, once for each use.
    pub own_rows: u64,
    pub threads: usize,
}

/// A table that the other system has.
pub(crate) struct StoredTable {
    pub name: String,
    /// How many times the query reads it.
    pub uses: u64,
}

enum State {
    Asking(Question),
    Settled(Box<Settled>),
}

impl State {
    /// The routings of the joins whose shards are wanted now.
    fn routings(&self) -> Vec<&Routing> {
        match self {
            Self::Settled(settled) => vec![&settled.routing],
            Self::Asking(question) => {
                let feeds = question.stage.iter().flat_map(|stage| &stage.feeds);
                feeds
                    .filter_map(|feed| if let Feed::Join(routing) = feed { Some(routing) } else { None })
                    .collect()
            }
        }
    }
}

impl Blueprint {
    /// `answers` stand for the rows of the stored tables.
    pub(crate) fn new(
        input: Input,
        stored: BTreeMap<TableId, StoredTable>,
        answers: Vec<Vec<String>>,
        options: Options,
        observer: &dyn Observer,
    ) -> Result<Self> {
        let mut tables = BTreeMap::new();
        for (table, StoredTable { name, uses }) in stored {
            let Some(schema) = input.schemas.get(&table).cloned() else { continue };
            if schema.columns.keys().any(|&column| input.statement.is_rowid(table, column)) {
                return Err(needs_one_place("rowid"));
            }
            let column_names = input.statement.tables[table].columns.clone();
            let origin = Origin::Stored { name, column_names, uses };
            tables.insert(table, RemoteTable { origin, schema, rows: None });
        }
        let text = input.statement.text.clone();
        let mut survey = Survey::new(text.clone(), tables, answers, &options, observer);
        let root = Chooser::new(input, &mut survey).root();
        let state = match survey.question.take() {
            Some(question) => State::Asking(question),
            None => State::Settled(Box::new(Settled::new(root?.index, &survey)?)),
        };
        let free_rows = survey.known_budget().free_rows;
        Ok(Self { text, joins: survey.joins, tables: survey.tables, state, free_rows, options })
    }

    /// What the other system must know. NULL agrees with NULL throughout.
    ///
    /// - `joins`: for each, its `atoms` with the `table` and the `columns` that each reads, and the `semi_joins`, in order,
    ///   that make it *reduced*: each keeps the rows of an `atom` that agree with the `other` `on` some columns.
    /// - `question`, whose answer is a list of strings. The table says what it may `ask`.
    /// - Or else `parts`: for each, its `join`, whether that must be `reduced`, its `root` and its `routes`.
    ///
    /// | `ask` | about | answer |
    /// |---|---|---|
    /// | `determined` | an `atom` of a `join`, `reduced` or not | those `candidates` that `from` determines |
    /// | `bounds` | the same | the least and greatest value of a `column`, if it has any |
    /// | `rows` | the same | their number |
    /// | `collisions` | the same | the sum of the squared frequencies of a `column`'s values |
    /// | `table_rows` | a `table` | their number |
    /// | `stage` | the number of a `stage` | the rows of all its [`Parcel`]s, and then their distinct descriptions |
    /// | `parcels` | a `stage` that is needed only for this | its parcels, in Base64 |
    ///
    /// A stage has `feeds`. One that names a `table` and `columns` is given those rows, with [`Self::feed_rows`]. One
    /// that has `parts` is given each of its shards, with [`Self::feed_shard`]. Either must run at least once, if only
    /// on no rows. Their parcels are the stage's, unless it `gathers`: then they go to their partitions, and
    /// [`Self::gather`] runs on partition 0 and on each other that gets any.
    ///
    /// From then on, an atom or a feed may name that `stage` in place of a `table`. It has one column, `parcel`.
    pub fn to_json(&self) -> String {
        let joins = self.joins.iter().map(|query| {
            let atoms = query.atoms.iter().map(|atom| self.tables[&atom.table].to_json(&columns_read(atom)));
            json!({"atoms": atoms.collect::<Json>(), "semi_joins": semi_joins_json(query)})
        });
        let mut all = json!({"joins": joins.collect::<Json>()});
        match &self.state {
            State::Asking(question) => all["question"] = question.json.clone(),
            State::Settled(settled) => all["parts"] = settled.routing.to_json(),
        }
        all.to_string()
    }

    /// Does some work in memory, with the budget of so many rows.
    fn with_workspace<T: Send>(
        &self,
        input_rows: u64,
        work: impl FnOnce(&mut Workspace<'_>) -> Result<T> + Send,
    ) -> Result<T> {
        threads::pool(self.options.threads)?.install(|| {
            let budget = Budget::new(input_rows, self.free_rows, self.options.max_rows);
            work(&mut Workspace::new(self.text.clone(), budget, &Memory::unlimited(), &()))
        })
    }
}

impl fmt::Debug for Blueprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Blueprint").field("query", &self.options.provenance.query).finish_non_exhaustive()
    }
}
