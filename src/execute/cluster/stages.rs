//! What the processes of a cluster do for the stage that a blueprint asks about.

use arrow_array::RecordBatch;

use super::{
    Blueprint, ShardRows, State,
    feeds::{Feed, RemoteStage, branches},
    parcel::{Label, Parcel},
    routing::Routing,
    survey::Question,
};
use crate::{
    base::error::{Error, Result},
    execute::{
        build::Encodings,
        loading::Shard,
        nodes::{
            groups, list, mark,
            partial_groups::{Ready, groups_of_shards},
            ranked, tables,
        },
        window::window,
        workspace::Workspace,
    },
    plan::node::{Groups, List, Node},
    table::{
        fingerprints::{fingerprints, share_of},
        frame::Frame,
        ranges::scattered,
    },
};

/// A partition gets a few rows from each of many senders, and joins them into pieces of about this size.
const ROWS_A_PIECE: usize = 1 << 16;

impl Blueprint {
    /// Runs a feed that reads a table, on some of its rows. They need just the `columns` that the feed names.
    pub fn feed_rows(&self, feed: usize, table_rows: &RecordBatch, partitions: u64) -> Result<Vec<Parcel>> {
        let stage = self.stage()?;
        let Some(Feed::Table { table, columns }) = stage.feeds.get(feed) else {
            return Err(Error::usage(format!("the stage has no feed {feed} that reads a table")));
        };
        self.with_workspace(0, |workspace| {
            let rows = self.tables[table].read(columns, table_rows)?;
            let keys_of = |piece: usize| match (&stage.node, feed) {
                (Node::Mark(node), 0) => Ok(mark::Keys::of_input(node, &rows, piece)?.fingerprints),
                (Node::Mark(node), _) => Ok(mark::Keys::of_members(&node.lookup, &rows, piece)?.fingerprints),
                (Node::Window(node), _) => fingerprints_of(&rows, piece, node.calls[0].1.partition.clone()),
                _ => unreachable!("no other node gathers from a table"),
            };
            if !stage.gathers() {
                let projected = tables::project(&branches(&stage.node)[feed], &rows, workspace)?;
                return self.label(stage).pack(&projected, 0);
            }
            let label = self.label(stage).of_feed(feed);
            sent(&rows, keys_of, partitions, label, workspace)
        })
    }

    /// Runs a feed that reads a join, on one shard.
    ///
    /// Where the stage has `counts`, `answers_before` is the sum of [`Self::count`] over the shards before this one.
    pub fn feed_shard(
        &self,
        feed: usize,
        rows: ShardRows,
        answers_before: u128,
        partitions: u64,
    ) -> Result<Vec<Parcel>> {
        let stage = self.stage()?;
        self.with_shard(routing(stage, feed)?, rows, |shard, workspace| {
            let label = self.label(stage);
            let frame = match &stage.node {
                Node::Groups(node) => {
                    let partial = partial_groups(node, feed, shard, workspace)?;
                    let of_keys = |piece: usize| fingerprints_of(&partial, piece, 0..node.keys);
                    return sent(&partial, of_keys, partitions, label.of_feed(feed), workspace);
                }
                Node::List(node) => listed(node, shard, answers_before, workspace)?,
                Node::Ranked(node) => ranked::first_answers(node, shard, workspace)?,
                Node::Selected(node) => ranked::selected_page(node, shard, workspace)?,
                Node::Quantiles(node) => ranked::quantiles_of_shard(node, shard, workspace)?,
                Node::Values(_)
                | Node::Series(_)
                | Node::Project(_)
                | Node::Concatenate(_)
                | Node::Mark(_)
                | Node::Window(_) => {
                    unreachable!("the feed reads a join")
                }
            };
            label.pack(&frame.in_pieces_of(ROWS_A_PIECE)?, 0)
        })
    }

    /// The number of answers of one shard of the only feed, where the stage has `counts`.
    pub fn count(&self, rows: ShardRows) -> Result<u128> {
        let stage = self.stage()?;
        let Node::List(node) = &stage.node else { return Err(Error::usage("the stage counts nothing")) };
        self.with_shard(routing(stage, 0)?, rows, |shard, workspace| {
            Ok(list::index_of(node, shard, workspace)?.count())
        })
    }

    /// Makes the rows of one partition of a stage that `gathers`, from the parcels that each feed has sent there.
    pub fn gather(&self, mut parcels: Vec<Vec<Vec<u8>>>) -> Result<Vec<Parcel>> {
        let stage = self.stage()?;
        if !stage.gathers() || parcels.len() != stage.feeds.len() {
            return Err(Error::usage("only a stage that gathers takes parcels, in a list for each feed"));
        }
        // Floats are then added in one order, so a task that runs again makes the same rows.
        parcels.iter_mut().for_each(|own| own.sort_unstable());
        let label = self.label(stage);
        let mut received = Vec::new();
        for (feed, parcels) in parcels.into_iter().enumerate() {
            let rows = label.of_feed(feed).unpack(parcels, self.no_rows_of(stage, feed)?)?;
            received.push(rows.in_pieces_of(ROWS_A_PIECE)?);
        }
        self.with_workspace(0, |workspace| {
            let frame = match &stage.node {
                Node::Values(node) => tables::values(node, workspace)?,
                &Node::Series(rows) => tables::series(rows, workspace)?,
                Node::Mark(node) => mark::marked(node, &received[0], &received[1], workspace)?,
                Node::Window(node) => window(node, &received[0], workspace)?,
                Node::Groups(node) => groups::merged(node, by_tallies(node, received), workspace)?,
                _ => unreachable!("the stage gathers"),
            };
            label.pack(&frame, 0)
        })
    }

    /// The columns that a feed sends, which a partition needs even if it gets no rows.
    fn no_rows_of(&self, stage: &RemoteStage, feed: usize) -> Result<Frame> {
        match (&stage.feeds[feed], &stage.node) {
            (Feed::Table { table, columns }, _) => Ok(self.tables[table].empty(columns)),
            (Feed::Join(routing), Node::Groups(node)) => {
                let atoms = routing.parts.iter().map(|part| vec![Vec::new(); part.plan.written.atoms.len()]);
                self.with_shard(routing, atoms.collect(), |shard, workspace| {
                    partial_groups(node, feed, shard, workspace)
                })
            }
            (Feed::Join(_), _) => unreachable!("only groups gather from a join"),
        }
    }

    fn stage(&self) -> Result<&RemoteStage> {
        match &self.state {
            State::Asking(Question { stage: Some(stage), .. }) => Ok(stage),
            _ => Err(Error::usage("the blueprint does not ask for a stage")),
        }
    }

    fn label(&self, stage: &RemoteStage) -> Label {
        Label::of_table(&self.text, stage.table)
    }
}

fn routing(stage: &RemoteStage, feed: usize) -> Result<&Routing> {
    match stage.feeds.get(feed) {
        Some(Feed::Join(routing)) => Ok(routing),
        _ => Err(Error::usage(format!("the stage has no feed {feed} that reads a join"))),
    }
}

fn fingerprints_of(
    rows: &Frame,
    piece: usize,
    columns: impl IntoIterator<Item = usize>,
) -> Result<Vec<u128>> {
    let keys = rows.read_piece(piece, columns)?;
    Ok(fingerprints(rows.lens[piece], keys.values().map(|chunk| &**chunk)))
}

/// Parcels of the rows, each for the partition that their fingerprints belong to.
fn sent(
    rows: &Frame,
    fingerprints_of_piece: impl Fn(usize) -> Result<Vec<u128>> + Sync,
    partitions: u64,
    label: Label,
    workspace: &Workspace<'_>,
) -> Result<Vec<Parcel>> {
    let partitions = partitions.max(1);
    let destinations = |piece: usize| {
        Ok(fingerprints_of_piece(piece)?.into_iter().map(|own| share_of(own, partitions) as usize).collect())
    };
    let mut parcels = Vec::new();
    for (partition, own) in (0..).zip(scattered(rows, partitions as usize, destinations, workspace.memory)?) {
        parcels.extend(label.pack(&own, partition)?);
    }
    Ok(parcels)
}

/// The answers of a shard that are on the list's page.
fn listed(node: &List, shard: Shard, answers_before: u128, workspace: &mut Workspace<'_>) -> Result<Frame> {
    let index = list::index_of(node, shard, workspace)?;
    let positions = list::listed_positions(node, &index, answers_before)?;
    if node.is_charged() {
        workspace.charge(list::count_of(&positions))?;
    }
    list::rows_at(node, &index, positions, workspace)
}

fn partial_groups(node: &Groups, feed: usize, shard: Shard, workspace: &mut Workspace<'_>) -> Result<Frame> {
    let mut feeds =
        node.tallies.iter().flat_map(|tallies| tallies.parts().iter().map(move |part| (tallies, part)));
    let (tallies, part) = feeds.nth(feed).expect("each part has a feed");
    let shard = Ready::new(shard, part.is_negative, &mut Encodings::default(), workspace)?;
    groups_of_shards(tallies, vec![shard], workspace)
}

/// Puts the partial groups of all parts of one tally together.
fn by_tallies(node: &Groups, by_feed: Vec<Frame>) -> Vec<Frame> {
    let mut by_feed = by_feed.into_iter();
    let mut partials = vec![Frame::default(); node.tallies.len()];
    for (all, tallies) in partials.iter_mut().zip(&node.tallies) {
        by_feed.by_ref().take(tallies.parts().len()).for_each(|part| all.append(part));
    }
    partials
}
