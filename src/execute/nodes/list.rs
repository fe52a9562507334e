//! The answers of an index as a table. Each shard is built, read and dropped in turn.

use std::ops::Range;

use crate::{
    base::error::{Error, Result},
    execute::{
        loading::{Shard, Work},
        workspace::Workspace,
    },
    index::Index,
    plan::node::List,
    table::frame::Frame,
};

pub(super) fn list(node: &List, workspace: &mut Workspace<'_>) -> Result<Frame> {
    let index =
        workspace.narrowed_to_page(&node.index)?.map_or_else(|| node.index.clone(), |(index, _)| index);
    let node = &List { index, columns: node.columns.clone() };
    let is_charged = node.is_charged();
    let mut all = Frame::default();
    let mut answers = 0u128;
    workspace.load(Work::Index(&node.index.joins))?.for_each(workspace, |shard, workspace| {
        if answers >= node.index.page.end() && !all.lens.is_empty() {
            return Ok(());
        }
        let index = index_of(node, shard, workspace)?;
        let positions = on_page(node, &index, answers)?;
        answers += index.count();
        if is_charged {
            workspace.check_charge(all.rows() as u128 + (positions.end - positions.start))?;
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
    workspace.pack(&node.index.joins, shard, None, None)?.into_index(workspace.memory)
}

/// The positions in a shard that are on the list's page, where so many answers come before the shard.
pub(in crate::execute) fn on_page(node: &List, shard: &Index, before: u128) -> Result<Range<u128>> {
    let page = node.index.page.within(before.checked_add(shard.count()).ok_or_else(Error::too_many_answers)?);
    Ok(page.start.saturating_sub(before)..page.end.saturating_sub(before))
}

pub(in crate::execute) fn rows_at(
    node: &List,
    index: &Index,
    positions: Range<u128>,
    workspace: &Workspace<'_>,
) -> Result<Frame> {
    let batches = index.batches(positions).map(|batch| workspace.observer.keep_going().and(batch));
    let frame = Frame::of_batches(index.columns(), batches, workspace.memory)?;
    let (numbers, subtypes): (Vec<_>, Vec<_>) = node.columns.iter().copied().unzip();
    Ok(frame.with_subtypes(subtypes).renumbered(numbers))
}
