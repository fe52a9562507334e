//! The steps of a plan, as values.
//!
//! A plan is some [`Stage`]s, each of which makes one table from earlier ones, and then a root, which makes the result.
//! Each stage runs as soon as it is chosen, so no type holds a whole plan: it is the record of those stages, and the root.
//! A node says what is computed and never where: the same one runs in memory, in shards and on a cluster.

use std::{collections::BTreeMap, sync::Arc};

use super::{
    conjunctive::{Key, Query},
    cost::Cost,
    elimination::Goal,
    join_plan::JoinPlan,
    signed::{Part, Signed},
    stream::Stream,
};
use crate::{
    query::{
        aggregate::{Aggregate, Percentile},
        statement::{Page, TableId},
        window::{ColumnKey, Heads, WindowCall},
    },
    value::{
        Direction, Type,
        expr::{
            Expr,
            subtype::{ColumnType, Subtype},
        },
        ranking::Ranking,
    },
};

#[derive(Clone, Debug)]
pub(crate) struct Stage {
    /// The table that it makes.
    pub table: TableId,
    pub node: Node,
    pub role: Role,
}

/// Why a stage is in the plan.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    /// The query needs its table.
    Needed,
    /// Its table is small enough to list. A larger one would have been left as a join, so `explain` does not call the
    /// query hard for it.
    Affordable,
    /// It counts what another stage would make, and so is not charged to the budget.
    Probe,
}

#[derive(Clone, Debug)]
pub(crate) enum Node {
    Values(Values),
    /// So many rows of one column, which counts from 0.
    Series(usize),
    Project(Project),
    Concatenate(Concatenate),
    Mark(Mark),
    Window(Window),
    List(List),
    Groups(Groups),
    Ranked(Ranked),
    Selected(Selected),
    Quantiles(Quantiles),
}

/// Rows that the query itself holds.
#[derive(Clone, Debug)]
pub(crate) struct Values {
    pub rows: usize,
    /// Each column has its type, and an expression of no column for each row.
    pub columns: BTreeMap<usize, (ColumnType, Vec<Expr<usize>>)>,
}

/// Expressions of the rows of one table that pass some filters.
#[derive(Clone, Debug)]
pub(crate) struct Project {
    pub input: TableId,
    pub filters: Vec<Expr<usize>>,
    /// Each expression, under the number that its column gets.
    pub columns: BTreeMap<usize, Expr<usize>>,
}

/// The rows of several projections that have the same columns.
#[derive(Clone, Debug)]
pub(crate) struct Concatenate {
    pub branches: Vec<Project>,
    /// Whether its rows count against the budget, as those of a union that the user wrote do.
    pub is_charged: bool,
}

/// A table with one more column: whether each row's keys are a row of another table. It is NULL where a key fails.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Mark {
    pub input: TableId,
    pub keys: Vec<Expr<usize>>,
    pub lookup: Lookup,
    pub column: usize,
}

/// Some columns of a table, as a set in which rows are looked up. NULL equals NULL there.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Lookup {
    pub table: TableId,
    /// Each with the type in which it is compared.
    pub columns: Vec<(usize, Type, Subtype)>,
}

/// A table with a further column for each of some window functions, which all sort alike.
#[derive(Clone, Debug)]
pub(crate) struct Window {
    pub input: TableId,
    /// There is at least one. Each has the number that its column gets.
    pub calls: Vec<(usize, WindowCall)>,
    /// The calls as they were written.
    pub names: Vec<String>,
    /// They sort peers, which are otherwise in the order of the table.
    pub tie_breakers: Vec<ColumnKey>,
    /// Whether a quantile between two decimals is a float.
    pub interpolates_as_float: bool,
}

/// The answers of an index that is built only to be read once.
#[derive(Clone, Debug)]
pub(crate) struct List {
    pub index: Indexing,
    /// Each output has the number that its column gets, and its subtype.
    pub columns: Vec<(usize, Subtype)>,
    pub listed: Listed,
}

/// Which answers are listed. Unless they are those of its page, the index has none.
#[derive(Clone, Debug)]
pub(crate) enum Listed {
    Page,
    Heads(ListedHeads),
    /// Those at these positions, which ascend.
    Sample(Arc<[u128]>),
}

/// The first answers of each partition. A shard that starts within a partition gives its own first too.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ListedHeads {
    pub heads: Heads,
    /// So many of the index's first keys make a partition, and so many a group of peers.
    pub partition_keys: usize,
    pub peer_keys: usize,
    /// Whether they are only a few for each row of one table, which the budget lets pass.
    pub are_few: bool,
}

/// An index: the answers of some joins in one order, or a page of them.
#[derive(Clone, Debug)]
pub(crate) struct Indexing {
    pub joins: Joins,
    pub page: Page,
    /// Only a root has any.
    pub ranks: Option<Arc<Ranks>>,
}

/// The columns of an index that its joins lack, because the reader computes them from positions.
#[derive(Debug, Default)]
pub(crate) struct Ranks {
    pub windows: Vec<RankWindow>,
    /// In the order of their places.
    pub columns: Vec<RankColumn>,
}

#[derive(Debug)]
pub(crate) struct RankWindow {
    pub ranking: Ranking,
    /// So many of the index's first keys make a partition, and so many a group of peers.
    pub partition_keys: usize,
    pub peer_keys: usize,
    /// For a dense rank, an index of the distinct values of the peers' keys.
    pub distinct: Option<Indexing>,
}

#[derive(Debug)]
pub(crate) struct RankColumn {
    /// Its place among all selected columns.
    pub place: usize,
    pub name: String,
    /// Its leaves number the windows.
    pub expression: Expr<usize>,
}

#[derive(Clone, Debug)]
pub(crate) enum Joins {
    One(Arc<JoinPlan>),
    /// The keys of `query` are the full order, and every part has corresponding ones.
    Signed {
        query: Arc<Query>,
        parts: Signed<Arc<JoinPlan>>,
    },
}

/// A row for each group, with its keys and then its aggregates.
#[derive(Clone, Debug)]
pub(crate) struct Groups {
    pub keys: usize,
    /// All find the same groups.
    pub tallies: Vec<Tallies>,
    pub columns: Vec<GroupColumn>,
}

/// One pass over a join that adds measures up by some keys, which are the first outputs of the join.
#[derive(Clone, Debug)]
pub(crate) struct Tallies {
    pub input: TalliedJoin,
    /// How many keys it adds up by. That is as many as the groups have, or for a *distribution*, one more: it then
    /// counts each value of its last key within each group.
    pub keys: usize,
    pub measures: Vec<Measure>,
    /// The type of each output.
    pub types: Vec<(Type, Subtype)>,
}

/// How the answers of a join are gone through.
#[derive(Clone, Debug)]
pub(crate) enum TalliedJoin {
    /// They are never listed. Each part is added up by eliminating its variables.
    Parts(Signed<Arc<JoinPlan>>),
    Stream(Arc<Stream>),
}

/// What is added up for each group, of one output.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Measure {
    pub kind: MeasureKind,
    pub output: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum MeasureKind {
    /// The number of answers in which the output is not NULL.
    Known,
    Sum,
    /// A sum of floats that is rounded only once, so that parts can be taken away.
    ExactFloatSum,
    Least,
    Greatest,
}

/// How one aggregate is read off one of the [`Groups::tallies`].
#[derive(Clone, Debug)]
pub(crate) struct GroupColumn {
    /// Its argument is an output of those tallies.
    pub aggregate: Aggregate,
    pub tallies: usize,
    /// Whether a quantile between two decimals is a float.
    pub interpolates_as_float: bool,
}

/// Rows among which the first `end` answers of a join are, found by ranked enumeration. Each shard gives its own first.
///
/// Its columns are the outputs of the join, and then those of [`Self::unselected_keys`].
#[derive(Clone, Debug)]
pub(crate) struct Ranked {
    pub join: Arc<JoinPlan>,
    pub end: u128,
}

/// A page of the answers of a join, found by selection.
#[derive(Clone, Debug)]
pub(crate) struct Selected {
    pub join: Arc<JoinPlan>,
    pub page: Page,
}

/// A row for each group, with its keys and a quantile of a sum across tables, found by selection.
///
/// The join selects the keys and the quantile's argument, and is sorted by the keys and the sum.
#[derive(Clone, Debug)]
pub(crate) struct Quantiles {
    pub join: Arc<JoinPlan>,
    pub percentile: Percentile,
    /// Which of each group's answers the quantile is taken of.
    pub half: Option<Half>,
    /// The type of each column.
    pub types: Vec<(Type, Subtype)>,
}

/// For `abs(sum)`, each answer comes twice, with the sum and with its negative. One half of them is then in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Half {
    Lower,
    Upper,
}

/// The root of `select`, and of most plans of `top`.
#[derive(Clone, Debug)]
pub(crate) enum Ordered {
    /// The layers of one join, in whatever order is cheapest.
    Layers { join: Arc<JoinPlan>, page: Page },
    /// An index in memory, where that joins less.
    Index(Indexing),
}

/// The root of `top`.
#[derive(Clone, Debug)]
pub(crate) enum RankingRoot {
    Of(Ordered),
    /// The rankings of several joins, merged. Each selects a column for each name, and then a key for each direction.
    Merged {
        joins: Vec<Arc<JoinPlan>>,
        names: Vec<String>,
        directions: Vec<Direction>,
        page: Page,
    },
}

impl Node {
    /// Whether the rows of its table count against the budget.
    pub(crate) fn is_charged(&self) -> bool {
        match self {
            Self::Concatenate(concatenate) => concatenate.is_charged,
            Self::List(list) => list.is_charged(),
            _ => false,
        }
    }

    /// All joins that it reads as they were asked, each with what it is wanted for.
    pub(crate) fn queries(&self) -> Vec<(&Query, Goal)> {
        let joins = self.joins().into_iter().map(|(_, join)| (&join.written, join.goal));
        joins.chain(self.streams().into_iter().map(|stream| (&stream.query, Goal::Access))).collect()
    }

    pub(crate) fn streams(&self) -> Vec<&Stream> {
        let Self::Groups(groups) = self else { return Vec::new() };
        let mut streams = Vec::new();
        for tallies in &groups.tallies {
            if let TalliedJoin::Stream(stream) = &tallies.input {
                streams.push(&**stream);
            }
        }
        streams
    }

    /// The joins whose variables it eliminates, each with whether it is taken away.
    pub(crate) fn joins(&self) -> Vec<(bool, &Arc<JoinPlan>)> {
        match self {
            Self::Values(_)
            | Self::Series(_)
            | Self::Project(_)
            | Self::Concatenate(_)
            | Self::Mark(_)
            | Self::Window(_) => Vec::new(),
            Self::List(list) => list.index.joins.signed(),
            Self::Groups(groups) => {
                let parts = groups.tallies.iter().flat_map(Tallies::parts);
                parts.map(|part| (part.is_negative, &part.value)).collect()
            }
            Self::Ranked(Ranked { join, .. })
            | Self::Selected(Selected { join, .. })
            | Self::Quantiles(Quantiles { join, .. }) => vec![(false, join)],
        }
    }
}

impl List {
    /// Rows of one table were paid for when that was made.
    pub(crate) fn is_charged(&self) -> bool {
        let is_of_one_table = matches!(&self.index.joins, Joins::One(plan) if plan.written.atoms.len() == 1);
        !is_of_one_table
            && !matches!(self.listed, Listed::Heads(ListedHeads { are_few: true, .. }) | Listed::Sample(_))
    }
}

impl Indexing {
    pub(crate) fn new(joins: Joins, page: Page) -> Self {
        Self { joins, page, ranks: None }
    }

    /// The output of the joins that a selected column is, unless it is a rank.
    pub(crate) fn output_of(&self, column: usize) -> Option<usize> {
        let Some(ranks) = &self.ranks else { return Some(column) };
        ranks.columns.binary_search_by_key(&column, |own| own.place).err().map(|earlier| column - earlier)
    }
}

impl Ranks {
    /// Whether the ranks of a page follow from its own rows.
    pub(crate) fn leave_page_by_itself(&self, page: Page) -> bool {
        page.offset == 0 && self.windows.iter().all(|window| window.ranking.looks_only_back())
    }
}

impl Joins {
    pub(crate) fn plans(&self) -> Vec<Arc<JoinPlan>> {
        self.signed().into_iter().map(|(_, join)| join.clone()).collect()
    }

    /// Each join, with whether it is taken away.
    pub(crate) fn signed(&self) -> Vec<(bool, &Arc<JoinPlan>)> {
        match self {
            Self::One(join) => vec![(false, join)],
            Self::Signed { parts, .. } => {
                parts.parts.iter().map(|part| (part.is_negative, &part.value)).collect()
            }
        }
    }

    pub(crate) fn cost(&self) -> Cost {
        self.signed().into_iter().map(|(_, join)| join.cost()).sum()
    }
}

impl Tallies {
    /// A stream has none.
    pub(crate) fn parts(&self) -> &[Part<Arc<JoinPlan>>] {
        match &self.input {
            TalliedJoin::Parts(sum) => &sum.parts,
            TalliedJoin::Stream(_) => &[],
        }
    }

    pub(crate) fn cost(&self) -> Cost {
        self.parts().iter().map(|part| part.value.cost()).sum()
    }

    /// Whether the groups are found by a join, because no one table has all their keys.
    pub(crate) fn keys_span_tables(&self) -> bool {
        self.parts().iter().any(|part| !part.value.has_in_one_atom(part.value.written.key_variables()))
    }
}

impl Ranked {
    /// The keys that get a column of their own, with their places among the join's. A sum always does, because only
    /// the ranking knows how its floats were rounded.
    pub(crate) fn unselected_keys(&self) -> impl Iterator<Item = (usize, Key)> {
        let keys = self.join.written.keys.iter().copied().enumerate();
        keys.filter(|(_, key)| self.output_of(*key).is_none())
    }

    /// The columns by which its rows sort as the answers do.
    pub(crate) fn order(&self) -> Vec<(usize, Direction)> {
        let query = &self.join.written;
        let mut added_columns = query.outputs.len()..;
        let column =
            |&key: &Key| self.output_of(key).or_else(|| added_columns.next()).zip(Some(key.direction));
        query.keys.iter().filter_map(column).collect()
    }

    fn output_of(&self, key: Key) -> Option<usize> {
        let query = &self.join.written;
        let output = query.outputs.iter().position(|output| output.variable == key.variable);
        if query.is_sum(key.variable) { None } else { output }
    }
}
