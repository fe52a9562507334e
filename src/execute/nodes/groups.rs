//! The table of a `GROUP BY`, in two steps.
//!
//! First the join is added up bit by bit, into [partial groups](super::partial_groups). A group may have a row in several.
//! Then those rows are split by ranges of the keys until they fit, and each range is merged and turned into aggregates.

use rayon::prelude::*;

use super::partial_groups::{groups_of_parts, streamed_groups};
use crate::{
    base::error::Result,
    execute::{
        aggregate::{self, Totals},
        workspace::Workspace,
    },
    plan::node::{GroupColumn, Groups, TalliedJoin, Tallies},
    query::aggregate::AggregateFunction,
    table::{
        frame::{Frame, FrameColumn},
        ranges::{Ranging, ascending_pieces},
    },
};

pub(super) fn groups(node: &Groups, workspace: &mut Workspace<'_>) -> Result<Frame> {
    let mut partials = Vec::new();
    for tallies in &node.tallies {
        partials.push(match &tallies.input {
            TalliedJoin::Stream(stream) => streamed_groups(tallies, stream, workspace)?,
            TalliedJoin::Parts(_) => groups_of_parts(tallies, workspace)?,
        });
    }
    merged(node, partials, workspace)
}

/// The node's rows, from the partial groups of each of its tallies.
pub(in crate::execute) fn merged(
    node: &Groups,
    partials: Vec<Frame>,
    workspace: &mut Workspace<'_>,
) -> Result<Frame> {
    let bytes: u64 = partials.iter().map(Totals::bytes_for).sum();
    let has_room = workspace.make_room(2 * bytes)?;
    let workspace = &*workspace;
    let Workspace { memory, observer, .. } = *workspace;
    let by_keys = Ranging {
        columns: 0..node.keys,
        bytes_of: Totals::bytes_for,
        room: memory.free() / 4 * 3,
        memory,
        observer,
    };
    let of_range = |range: Vec<Frame>| merged_range(node, range, &by_keys, workspace);
    let ascending = match &partials[..] {
        [only] if has_room && node.keys > 0 => ascending_pieces(only, 0, memory)?,
        _ => None,
    };
    let ranges: Vec<Frame> = match ascending {
        // These are small enough for the cache, and there is room to merge all at once.
        Some(pieces) => {
            drop(partials);
            let ranges: Vec<Result<Frame>> =
                pieces.into_par_iter().map(|piece| of_range(vec![piece])).collect();
            ranges.into_iter().collect::<Result<_>>()?
        }
        None => by_keys.split(partials)?.into_iter().map(of_range).collect::<Result<_>>()?,
    };
    let mut all = Frame::default();
    for range in ranges {
        if range.rows() > 0 || all.lens.is_empty() {
            all.append(range);
        }
    }
    Ok(all)
}

/// The rows of the groups in one range of the keys.
fn merged_range(
    node: &Groups,
    partials: Vec<Frame>,
    by_keys: &Ranging<'_>,
    workspace: &Workspace<'_>,
) -> Result<Frame> {
    workspace.observer.keep_going()?;
    let by_argument = Ranging { columns: node.keys..node.keys + 1, ..*by_keys };
    let mut found = Vec::new();
    for (tallies, partial) in node.tallies.iter().zip(partials) {
        let mut slices =
            if tallies.keys > node.keys { by_argument.split(vec![partial])?.concat() } else { vec![partial] };
        found.push(match slices.len() {
            1 => Found::Whole(Box::new(Totals::new(tallies, slices.swap_remove(0))?)),
            _ => Found::Sliced(tallies, slices),
        });
    }
    let (rows, mut columns) = match found.first() {
        Some(Found::Whole(totals)) if node.keys > 0 => (totals.len(), totals.keys().collect()),
        _ => (1, Vec::new()),
    };
    for column in &node.columns {
        columns.push(found[column.tallies].column(column, rows, workspace)?);
    }
    Frame::of_piece(rows, columns.into_iter().enumerate(), workspace.memory)
}

/// What one of the tallies has found in a range of the keys.
enum Found<'a> {
    Whole(Box<Totals>),
    /// The distribution of a single group that is too large to merge at once, in ascending ranges of its values.
    Sliced(&'a Tallies, Vec<Frame>),
}

impl Found<'_> {
    /// The range has so many groups.
    fn column(&self, column: &GroupColumn, groups: usize, workspace: &Workspace<'_>) -> Result<FrameColumn> {
        let aggregate = &column.aggregate;
        let failure = |problem: String| aggregate.failure(&workspace.text, problem);
        let slice = |tallies: &Tallies, rows: &Frame| {
            workspace.observer.keep_going()?;
            Totals::new(tallies, rows.clone())
        };
        match (self, aggregate.function) {
            (Self::Whole(totals), AggregateFunction::Percentile(percentile)) => {
                aggregate::quantiles(totals, column, percentile, &workspace.text)
            }
            (Self::Sliced(tallies, slices), AggregateFunction::Percentile(percentile)) => {
                let load = |at: usize| slice(tallies, &slices[at]);
                aggregate::quantile_of_slices(groups, slices.len(), load, column, percentile, &workspace.text)
            }
            (Self::Whole(totals), AggregateFunction::Concatenation { separator_bytes }) => {
                let whole = [Ok(&**totals)].into_iter();
                aggregate::concatenations(groups, whole, (aggregate, separator_bytes), &workspace.text)
            }
            (Self::Sliced(tallies, slices), AggregateFunction::Concatenation { separator_bytes }) => {
                let slices = slices.iter().map(|rows| slice(tallies, rows));
                aggregate::concatenations(groups, slices, (aggregate, separator_bytes), &workspace.text)
            }
            (Self::Whole(totals), function) if aggregate.needs_distribution() => {
                totals.of_distinct_values().column(function, Some(0)).map_err(failure)
            }
            (Self::Whole(totals), function) => totals.column(function, aggregate.argument).map_err(failure),
            (Self::Sliced(tallies, slices), function) => {
                let mut all = slice(tallies, &slices[0])?.of_distinct_values();
                for rows in &slices[1..] {
                    all.add_to_only_group(slice(tallies, rows)?.of_distinct_values());
                }
                all.column(function, Some(0)).map_err(failure)
            }
        }
    }
}
