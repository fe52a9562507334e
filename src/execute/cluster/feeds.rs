//! A stage as a cluster takes it: each *feed* works on a table or on the shards of a join, and some nodes then gather
//! what their feeds have sent to each partition.
//!
//! | node | feeds | gathered by |
//! |---|---|---|
//! | values, series | none | |
//! | project, concatenate | a table for each branch | |
//! | mark | the table that asks, and the one that is looked up | the fingerprint of the keys |
//! | window | the table | the fingerprint of the partition |
//! | groups | each part of each tally, as partial groups | the fingerprint of the keys |
//! | list, ranked, selected, quantiles | the join | |

use std::{collections::BTreeSet, slice};

use super::routing::Routing;
use crate::{
    execute::{
        loading::Work,
        nodes::{partial_groups, ranked},
    },
    plan::node::{Listed, Node, Project, Tallies},
    query::statement::TableId,
    value::expr::Expr,
};

pub(super) struct RemoteStage {
    pub table: TableId,
    pub node: Node,
    pub feeds: Vec<Feed>,
}

pub(super) enum Feed {
    Table { table: TableId, columns: BTreeSet<usize> },
    Join(Routing),
}

impl RemoteStage {
    /// `all_columns` gives those of a table, and `route` the routing for some work.
    pub(super) fn new(
        table: TableId,
        node: Node,
        all_columns: impl Fn(TableId) -> BTreeSet<usize>,
        route: impl Fn(Work<'_>) -> Routing,
    ) -> Self {
        let join = |work: Work<'_>| Feed::Join(route(work));
        let feeds = match &node {
            Node::Values(_) | Node::Series(_) => Vec::new(),
            Node::Project(_) | Node::Concatenate(_) => branches(&node).iter().map(feed_of_branch).collect(),
            Node::Mark(mark) => {
                let members = mark.lookup.columns.iter().map(|&(column, ..)| column).collect();
                vec![
                    Feed::Table { table: mark.input, columns: all_columns(mark.input) },
                    Feed::Table { table: mark.lookup.table, columns: members },
                ]
            }
            Node::Window(node) => vec![Feed::Table { table: node.input, columns: all_columns(node.input) }],
            Node::Groups(node) => {
                let of_tallies = |tallies: &Tallies| -> Vec<Feed> {
                    tallies
                        .parts()
                        .iter()
                        .map(|part| &part.value)
                        .map(|part| join(partial_groups::work(tallies, part)))
                        .collect()
                };
                node.tallies.iter().flat_map(of_tallies).collect()
            }
            Node::List(list) => vec![join(Work::Index(&list.index.joins))],
            Node::Ranked(node) => vec![join(ranked::ranking_work(node))],
            Node::Selected(node) => vec![join(ranked::selection_work(&node.join))],
            Node::Quantiles(node) => vec![join(ranked::selection_work(&node.join))],
        };
        Self { table, node, feeds }
    }

    /// Whether the parcels of the feeds are only on their way to a partition.
    pub(super) fn gathers(&self) -> bool {
        matches!(
            self.node,
            Node::Values(_) | Node::Series(_) | Node::Mark(_) | Node::Window(_) | Node::Groups(_)
        )
    }

    /// Whether each shard must know how many answers come before its own.
    pub(super) fn counts(&self) -> bool {
        matches!(&self.node, Node::List(list) if !list.index.page.is_all() || matches!(list.listed, Listed::Sample(_)))
    }
}

/// The projections of a node that has nothing else.
pub(super) fn branches(node: &Node) -> &[Project] {
    match node {
        Node::Project(project) => slice::from_ref(project),
        Node::Concatenate(concatenate) => &concatenate.branches,
        _ => &[],
    }
}

fn feed_of_branch(branch: &Project) -> Feed {
    let columns = branch.filters.iter().chain(branch.columns.values()).flat_map(Expr::leaves).collect();
    Feed::Table { table: branch.input, columns }
}
