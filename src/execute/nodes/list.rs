//! The answers of an index as a table. Each shard is built, read and dropped in turn.

use std::ops::Range;

use crate::{
    base::error::{Error, Result},
    execute::{
        loading::{Shard, Work},
        workspace::Workspace,
    },
    format::Body,
    index::Index,
    plan::node::{List, Listed, ListedHeads},
    table::frame::Frame,
    value::ranking::Ranking,
};

pub(super) fn list(node: &List, workspace: &mut Workspace<'_>) -> Result<Frame> {
    let index =
        workspace.narrowed_to_page(&node.index)?.map_or_else(|| node.index.clone(), |(index, _)| index);
    let node = &List { index, ..node.clone() };
    let is_charged = node.is_charged();
    let mut all = Frame::default();
    let mut answers = 0u128;
    workspace.load(Work::Index(&node.index.joins))?.for_each(workspace, |shard, workspace| {
        if answers >= node.index.page.end() && !all.lens.is_empty() {
            return Ok(());
        }
        let index = index_of(node, shard, workspace)?;
        let positions = listed_positions(node, &index, answers)?;
        answers += index.count();
        if is_charged {
            workspace.check_charge(all.rows() as u128 + count_of(&positions))?;
        }
        all.append(rows_at(node, &index, positions, workspace)?);
        Ok(())
    })?;
    if is_charged {
        workspace.charge(all.rows() as u128)?;
    }
    Ok(all)
}

pub(in crate::execute) fn index_of(
    node: &List,
    shard: Shard,
    workspace: &mut Workspace<'_>,
) -> Result<Index> {
    workspace.pack(&node.index, shard, None, None, Body::new(None))?.into_index(workspace.memory)
}

/// The positions in a shard that are listed, where so many answers come before the shard.
pub(in crate::execute) fn listed_positions(
    node: &List,
    shard: &Index,
    before: u128,
) -> Result<Vec<Range<u128>>> {
    let end = before.checked_add(shard.count()).ok_or_else(Error::too_many_answers)?;
    match &node.listed {
        Listed::Page => {
            let page = node.index.page.within(end);
            let in_shard = page.start.saturating_sub(before)..page.end.saturating_sub(before);
            Ok(vec![in_shard])
        }
        &Listed::Heads(heads) => positions_of_heads(heads, shard),
        Listed::Sample(positions) => {
            let [first, last] = [before, end].map(|bound| positions.partition_point(|&own| own < bound));
            Ok(positions[first..last].iter().map(|own| own - before..own - before + 1).collect())
        }
    }
}

fn positions_of_heads(listed: ListedHeads, index: &Index) -> Result<Vec<Range<u128>>> {
    let ListedHeads { heads, partition_keys, peer_keys, .. } = listed;
    let mut positions = Vec::new();
    let mut start = 0;
    while start < index.count() && heads.last > 0 {
        let end = index.end_of_ties(partition_keys, start)?;
        let numbered = end.min(start.saturating_add(heads.last.into()));
        let mut last = start;
        match heads.ranking {
            Ranking::Rank => last = index.end_of_ties(peer_keys, numbered - 1)?,
            Ranking::DenseRank => {
                let mut groups = 0..heads.last;
                while last < end && groups.next().is_some() {
                    last = index.end_of_ties(peer_keys, last)?;
                }
            }
            _ => last = numbered,
        }
        positions.push(start..last);
        start = end;
    }
    Ok(positions)
}

pub(in crate::execute) fn count_of(positions: &[Range<u128>]) -> u128 {
    positions.iter().map(|own| own.end - own.start).sum()
}

pub(in crate::execute) fn rows_at(
    node: &List,
    index: &Index,
    positions: Vec<Range<u128>>,
    workspace: &Workspace<'_>,
) -> Result<Frame> {
    let mut in_one_range = if let [only] = &positions[..] { Some(index.batches(only.clone())) } else { None };
    let mut scattered = positions.into_iter().flatten();
    let next = || match &mut in_one_range {
        Some(batches) => batches.next(),
        None => {
            let some: Vec<u128> = scattered.by_ref().take(index.batch_rows()).collect();
            (!some.is_empty()).then(|| index.take(&some))
        }
    };
    let batches = std::iter::from_fn(next).map(|batch| workspace.observer.keep_going().and(batch));
    let frame = Frame::of_batches(index.columns(), batches, workspace.memory)?;
    let (numbers, subtypes): (Vec<_>, Vec<_>) = node.columns.iter().copied().unzip();
    Ok(frame.with_subtypes(subtypes).renumbered(numbers))
}
