//! Window functions over one table: one sort of its keys, and one pass for each function.
//!
//! The other columns are never moved. Each result is computed in the order of the window, and then put in the table's.

mod aggregates;
mod frames;
mod functions;
mod sliding;
mod sorted;
mod splitting;

use std::collections::BTreeSet;

use self::sorted::Sorted;
use super::workspace::Workspace;
use crate::{
    base::error::Result,
    plan::node::Window,
    table::frame::{Frame, FrameColumn},
};

/// The input with a further column for each call.
pub(super) fn window(node: &Window, input: &Frame, workspace: &mut Workspace<'_>) -> Result<Frame> {
    let calls = node.calls.iter().flat_map(|(_, call)| call.columns());
    let used: BTreeSet<usize> = calls.chain(node.tie_breakers.iter().map(|&(column, _)| column)).collect();
    let mut narrow = input.clone();
    narrow.columns.retain(|column, _| used.contains(column));
    let results = if workspace.make_room(bytes_for(&narrow))? {
        computed(node, &narrow, workspace)?
    } else {
        splitting::in_ranges(node, narrow, bytes_for, computed, workspace)?
    };
    let mut output = input.clone();
    output.columns.extend(node.calls.iter().map(|&(column, _)| column).zip(results));
    Ok(output)
}

/// About the most that [`computed`] takes.
fn bytes_for(table: &Frame) -> u64 {
    const BYTES_A_ROW: u64 = 72;
    const BYTES_A_CELL: u64 = 16;
    const BYTES_A_BYTE_OF_ENTRIES: u64 = 3;
    table.rows() as u64 * (BYTES_A_ROW + BYTES_A_CELL * table.columns.len() as u64)
        + BYTES_A_BYTE_OF_ENTRIES * table.entry_bytes()
}

/// A column for each call, in the pieces of the table, which has whole partitions.
fn computed(node: &Window, table: &Frame, workspace: &mut Workspace<'_>) -> Result<Vec<FrameColumn>> {
    let _claim = workspace.claim(bytes_for(table), "a window needs all rows of a partition in one place")?;
    let (_, first) = &node.calls[0];
    let sorted = Sorted::new(table, first, &node.tie_breakers)?;
    let column = |(_, call): &(usize, _)| {
        workspace.observer.keep_going()?;
        let results = functions::results(&sorted, call, node.interpolates_as_float, &workspace.text)?;
        sorted.restored(&results, workspace.memory)
    };
    node.calls.iter().map(column).collect()
}
