//! The nodes that find answers in an order with no index of it: by ranked enumeration, or by selection.

use std::sync::Arc;

use crate::{
    base::error::Result,
    execute::{
        aggregate::column_of,
        loading::{Shard, Work},
        select::{Answers, Ranker, Selector},
        workspace::Workspace,
    },
    plan::{
        join_plan::JoinPlan,
        node::{Half, Quantiles, Ranked, Selected},
    },
    query::statement::Page,
    table::{frame::Frame, spill::Claim},
    value::expr::datum::Datum,
};

/// Ranking keeps a cost of 16 bytes for each key and row, and for each bucket.
const BYTES_A_KEY: u64 = 32;
/// Selection keeps a few copies of each row that is still in question, with its weight.
const SELECTION_BYTES: u64 = 96;

pub(in crate::execute) fn ranking_bytes(join: &JoinPlan) -> u64 {
    BYTES_A_KEY * join.written.keys.len() as u64
}

pub(in crate::execute) fn ranking_work(node: &Ranked) -> Work<'_> {
    Work::Splittable(&node.join, ranking_bytes(&node.join))
}

pub(in crate::execute) fn selection_work(join: &Arc<JoinPlan>) -> Work<'_> {
    Work::Whole(join, SELECTION_BYTES)
}

impl Workspace<'_> {
    /// The layers of one shard, and the claim on their memory.
    pub(in crate::execute) fn answers(&mut self, shard: Shard, page: Page) -> Result<(Answers, Claim)> {
        let (mut prepared, claim) = shard.prepare_one(self)?;
        let layers = self.layers(&mut prepared)?;
        Ok((Answers::new(prepared, layers, page), claim))
    }

    /// The one shard of work that cannot be split.
    pub(in crate::execute) fn whole(&mut self, work: Work<'_>) -> Result<Shard> {
        Ok(self.load(work)?.shards.swap_remove(0))
    }
}

pub(super) fn ranked(node: &Ranked, workspace: &mut Workspace<'_>) -> Result<Frame> {
    let mut all = Frame::default();
    workspace.load(ranking_work(node))?.for_each(workspace, |shard, workspace| {
        all.append(first_answers(node, shard, workspace)?);
        Ok(())
    })?;
    Ok(all)
}

pub(in crate::execute) fn first_answers(
    node: &Ranked,
    shard: Shard,
    workspace: &mut Workspace<'_>,
) -> Result<Frame> {
    let (answers, _claim) = workspace.answers(shard, Page { offset: 0, limit: Some(node.end) })?;
    let ranker = Ranker::new(answers, workspace.observer)?;
    let keys: Vec<usize> = node.unselected_keys().map(|(at, _)| at).collect();
    let columns = ranker.columns_with_keys(&keys);
    let batches = ranker.batches_with_keys(&keys).map(|batch| workspace.observer.keep_going().and(batch));
    Frame::of_batches(&columns, batches, workspace.memory)
}

pub(super) fn selected(node: &Selected, workspace: &mut Workspace<'_>) -> Result<Frame> {
    let shard = workspace.whole(selection_work(&node.join))?;
    selected_page(node, shard, workspace)
}

pub(in crate::execute) fn selected_page(
    node: &Selected,
    shard: Shard,
    workspace: &mut Workspace<'_>,
) -> Result<Frame> {
    let (answers, _claim) = workspace.answers(shard, node.page)?;
    let selector = Selector::new(answers)?;
    Frame::of_batches(
        selector.columns(),
        [selector.whole_page(workspace.observer)].into_iter(),
        workspace.memory,
    )
}

pub(super) fn quantiles(node: &Quantiles, workspace: &mut Workspace<'_>) -> Result<Frame> {
    let shard = workspace.whole(selection_work(&node.join))?;
    quantiles_of_shard(node, shard, workspace)
}

pub(in crate::execute) fn quantiles_of_shard(
    node: &Quantiles,
    shard: Shard,
    workspace: &mut Workspace<'_>,
) -> Result<Frame> {
    let (answers, _claim) = workspace.answers(shard, Page::default())?;
    let selector = Selector::new(answers)?;
    let keys = node.types.len() - 1;
    let (result, _) = node.types[keys];
    let mut columns: Vec<Vec<Datum<'_>>> = vec![Vec::new(); node.types.len()];
    for group in selector.groups(keys) {
        workspace.observer.keep_going()?;
        let known = group.known();
        let positions = match node.half {
            None => 0..known,
            Some(Half::Lower) => 0..known / 2,
            Some(Half::Upper) => known / 2..known,
        };
        let quantile = node.percentile.of(positions.end - positions.start, result, |position| {
            workspace.observer.keep_going()?;
            Ok(Datum::Value(group.checked_get(positions.start + position)?[keys]))
        })?;
        let row = group.keys().into_iter().map(Datum::Value).chain([quantile]);
        columns.iter_mut().zip(row).for_each(|(column, value)| column.push(value));
    }
    let frame_columns = node.types.iter().zip(&columns).map(|(&own, values)| column_of(own, values));
    Frame::of_piece(columns[keys].len(), frame_columns.enumerate(), workspace.memory)
}
