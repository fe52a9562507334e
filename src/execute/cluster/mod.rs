//! Building on a cluster: one plan that every process can work out for itself, and the steps that they then take.

mod executing;
mod sort_key;
mod survey;

use std::{collections::BTreeMap, fmt, io, path::Path};

use serde_json::{Value as Json, json};
use survey::{Survey, column_names, needs_one_place};

use super::{indexing::Packed, shard::Order};
use crate::{
    base::{
        error::{Error, Result},
        lists::push_new,
        text::quoted,
        work::observer::Observer,
    },
    format::{
        self,
        manifest::{Manifest, Provenance},
    },
    plan::{
        choose::{Chooser, Input},
        conjunctive::{Query, VarSet},
        elimination::{join_tree, semi_joins},
        node::Indexing,
    },
    query::statement::TableId,
    table::frame::Frame,
};

/// The plan of a build whose rows are spread over many processes. See [`Join::blueprint`](crate::Join::blueprint).
///
/// Some other system holds the tables and moves their rows. It goes through these steps.
///
/// 1. While [`Self::to_json`] has a `question`, it works out the answer and makes a new blueprint.
/// 2. It turns each table into the rows of its atoms, with [`Self::rows`]. It cuts the column `order` of each part's `root`
///    into ranges, the shards, and gives the other atoms' rows to each shard in which they join along the `routes`.
/// 3. It makes each shard with [`Self::shard`], and stores it.
/// 4. It stores the [`Self::manifest`] beside them, last.
///
/// Equal queries, schemas and answers give equal blueprints, so one never has to be sent.
pub struct Blueprint {
    joins: Vec<Query>,
    tables: BTreeMap<TableId, Table>,
    state: State,
    options: Options,
}

pub(crate) struct Options {
    pub provenance: Provenance,
    /// The budget of each shard.
    pub max_rows: Option<u64>,
    pub threads: usize,
}

struct Table {
    name: String,
    /// Of all its columns.
    names: Vec<String>,
    /// The columns that are read, with no rows.
    frame: Frame,
}

enum State {
    Asking(Json),
    Settled(Box<Settled>),
}

struct Settled {
    index: Indexing,
    /// By part: the number of its join.
    joins: Vec<usize>,
    /// How many keys the rows are ranged by.
    depth: usize,
    /// By part: the atom that has them all.
    roots: Vec<usize>,
}

impl Blueprint {
    /// `frames` are the stored tables with no rows, and `answers` stand for those.
    pub(crate) fn new(
        input: Input,
        frames: BTreeMap<TableId, Frame>,
        names: BTreeMap<TableId, String>,
        answers: Vec<Vec<String>>,
        options: Options,
        observer: &dyn Observer,
    ) -> Result<Self> {
        let mut tables = BTreeMap::new();
        for ((table, frame), name) in frames.into_iter().zip(names.into_values()) {
            if frame.columns.keys().any(|&column| input.statement.is_rowid(table, column)) {
                return Err(needs_one_place("rowid"));
            }
            tables.insert(table, Table { name, names: input.statement.tables[table].columns.clone(), frame });
        }
        let mut survey = Survey::new(answers, observer);
        let root = Chooser::new(input, &mut survey).root();
        let state = match survey.question.take() {
            Some(question) => State::Asking(question),
            None => State::Settled(Box::new(Settled::new(root?.index, &survey)?)),
        };
        Ok(Self { joins: survey.joins, tables, state, options })
    }
}

impl Settled {
    fn new(index: Indexing, survey: &Survey<'_>) -> Result<Self> {
        if index.joins.cost().halvings > 0 {
            return Err(needs_one_place("a join by comparisons on two columns"));
        }
        let orders = Order::of_index(&index.joins);
        let mut depth = usize::MAX;
        let mut roots = Vec::new();
        for order in &orders {
            let keys_of = |atom: usize| {
                (0..order.keys.len()).take_while(|&key| order.holders(key).contains(&atom)).count()
            };
            let root = (0..order.plan.query.atoms.len()).max_by_key(|&atom| keys_of(atom)).unwrap_or(0);
            depth = depth.min(keys_of(root));
            roots.push(root);
        }
        if depth == 0 {
            let first =
                orders[0].keys.first().map(|(key, _)| quoted(orders[0].plan.query.name(key.variable)));
            return Err(needs_one_place(&first.map_or("a query with no columns".to_owned(), |name| {
                format!("the first key {name}, which spans tables,")
            })));
        }
        let joins = index.joins.plans().iter().map(|plan| survey.number_of(plan)).collect();
        Ok(Self { index, joins, depth, roots })
    }
}

fn edges(query: &Query) -> Vec<VarSet> {
    query.atoms.iter().map(|atom| atom.variables()).collect()
}

/// Each atom with the other one, and the columns that they share.
fn links(edges: &[VarSet], pairs: Vec<(usize, usize)>) -> Json {
    let link = |(atom, other): (usize, usize)| {
        json!({
            "atom": atom,
            "other": other,
            "on": column_names(edges[atom] & edges[other]),
        })
    };
    pairs.into_iter().map(link).collect()
}

impl Blueprint {
    /// What the other system must know.
    ///
    /// - `joins`: for each, its `atoms` with the `table` and the `columns` that each reads, and the `semi_joins`, in order,
    ///   that make it *reduced*: each keeps the rows of an `atom` that agree with the `other` `on` some columns.
    /// - `question`, about an `atom` of a `join`, `reduced` or not. Its answer is a list of strings. `ask` is `determined`: those
    ///   `candidates` that `from` determines; `bounds`: the least and greatest value of a `column`, if it has any; `rows`: their
    ///   number; or `collisions`: the sum of the squared frequencies of a `column`'s values.
    /// - Or else `parts`: for each, its `join`, whether that must be `reduced`, its `root` and its `routes`.
    ///
    /// NULL agrees with NULL throughout.
    pub fn to_json(&self) -> String {
        let joins = self.joins.iter().map(|query| {
            let atoms = query.atoms.iter().map(|atom| {
                let table = &self.tables[&atom.table];
                let columns: Vec<&String> =
                    columns_read(atom).into_iter().map(|column| &table.names[column]).collect();
                json!({"table": table.name, "columns": columns})
            });
            json!({
                "atoms": atoms.collect::<Json>(),
                "semi_joins": links(&edges(query), semi_joins(&edges(query))),
            })
        });
        let mut all = json!({"joins": joins.collect::<Json>()});
        match &self.state {
            State::Asking(question) => all["question"] = question.clone(),
            State::Settled(settled) => {
                let parts = settled
                    .index
                    .joins
                    .plans()
                    .into_iter()
                    .zip(settled.joins.iter().zip(&settled.roots))
                    .map(|(part, (join, &root))| {
                        let edges = edges(&part.written);
                        let routes = links(&edges, join_tree(&edges, &[root]));
                        json!({
                            "join": join,
                            "reduced": !part.found_fds.is_empty(),
                            "root": root,
                            "routes": routes,
                        })
                    });
                all["parts"] = parts.collect();
            }
        }
        all.to_string()
    }

    fn settled(&self) -> Result<&Settled> {
        match &self.state {
            State::Settled(settled) => Ok(settled),
            State::Asking(_) => Err(Error::usage("the blueprint still has a question")),
        }
    }

    /// The file `manifest.joindex`, from the [`BuiltShard::listing`] of each shard in order. There must be at least one.
    pub fn manifest(&self, listings: &[impl AsRef<[u8]>], input_rows: u64) -> Result<Vec<u8>> {
        let settled = self.settled()?;
        let malformed = || Error::usage("these are not the listings of some shards");
        let mut listings =
            listings.iter().map(|bytes| Manifest::from_bytes(bytes.as_ref()).ok_or_else(malformed));
        let mut manifest = listings.next().ok_or_else(malformed)??;
        let mut joined_rows = manifest.provenance.joined_rows;
        for listing in listings {
            let listing = listing?;
            joined_rows = joined_rows.saturating_add(listing.provenance.joined_rows);
            manifest.append(&listing).ok_or_else(Error::too_many_answers)?;
        }
        let mut found_fds = Vec::new();
        settled.index.joins.plans().iter().for_each(|part| push_new(&mut found_fds, part.found_fd_texts()));
        manifest.provenance =
            Provenance { found_fds, input_rows, joined_rows, ..self.options.provenance.clone() };
        let mut paged = Packed { body: Vec::new(), manifest, shards: None }.paged(settled.index.page);
        let mut bytes = Vec::new();
        format::write_file(&mut bytes, Path::new(""), &[], &mut paged.manifest, &mut io::empty())?;
        Ok(bytes)
    }
}

/// Of its table, in ascending order.
fn columns_read(atom: &crate::plan::conjunctive::Atom) -> Vec<usize> {
    let expressions = atom.filters.iter().chain(atom.bindings.iter().map(|binding| &binding.content));
    std::collections::BTreeSet::from_iter(expressions.flat_map(|expression| expression.leaves()))
        .into_iter()
        .collect()
}

/// The result of [`Blueprint::shard`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct BuiltShard {
    /// The name to store it under, which follows from its content. `None` if it has no answers, and is not stored.
    pub file_name: Option<String>,
    /// The content.
    pub bytes: Vec<u8>,
    /// What [`Blueprint::manifest`] must know of it.
    pub listing: Vec<u8>,
}

impl fmt::Debug for Blueprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Blueprint").field("query", &self.options.provenance.query).finish_non_exhaustive()
    }
}
