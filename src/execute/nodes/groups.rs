//! The table of a `GROUP BY`, in two steps.
//!
//! First each shard of each part, or each piece of a stream, is added up by itself, into *partial* groups. A group may have a row in several. Then
//! those rows are split by ranges of the keys until they fit, and each range is merged and turned into aggregates.

use std::sync::Arc;

use crate::{
    base::error::Result,
    execute::{
        aggregate::{self, Totals},
        build::{Allowance, Encodings},
        loading::{Shard, Work},
        workspace::Workspace,
    },
    plan::{
        conjunctive::Output,
        explain::groups_refusal,
        join_plan::JoinPlan,
        node::{GroupColumn, Groups, Measure, MeasureKind, TalliedJoin, Tallies},
        stream::Stream,
    },
    query::{aggregate::AggregateFunction, statement::Expression},
    table::{
        frame::{Frame, FrameColumn},
        ranges::Ranging,
    },
};

/// A count or a measure has 16 bytes, and a step has up to three copies of it.
const BYTES_A_TALLY: u64 = 48;
/// An exact sum of floats is about so many tallies.
const USUAL_LIMBS: u64 = 5;

pub(super) fn groups(node: &Groups, workspace: &mut Workspace<'_>) -> Result<Frame> {
    let mut partials = Vec::new();
    for tallies in &node.tallies {
        let mut all = match &tallies.input {
            TalliedJoin::Stream(stream) => streamed_groups(tallies, stream, workspace)?,
            TalliedJoin::Parts(_) => Frame::default(),
        };
        let mut encodings = Encodings::for_parts(tallies.parts().len(), workspace.memory);
        workspace.shared_columns = (tallies.parts().len() > 1).then(Vec::new);
        for part in tallies.parts() {
            workspace.load(work(tallies, &part.value))?.for_each(workspace, |shard, workspace| {
                all.append(partial_groups(tallies, part.is_negative, shard, &mut encodings, workspace)?);
                Ok(())
            })?;
        }
        workspace.shared_columns = None;
        partials.push(all);
    }
    merged(node, partials, workspace)
}

/// The partial groups of each piece of a stream.
fn streamed_groups(tallies: &Tallies, stream: &Arc<Stream>, workspace: &mut Workspace<'_>) -> Result<Frame> {
    let output = |output: &Output| stream.expression_of(output.variable).expect("groups have no sums");
    let outputs: Vec<Expression> = stream.query.outputs.iter().map(output).collect();
    let memory = workspace.memory;
    let pieces = workspace.run_stream(stream, &outputs, |_, batch| {
        let (rows, columns) = aggregate::of_batch(batch, &outputs, tallies)?;
        Frame::of_piece(rows, columns, memory)
    })?;
    let mut all = Frame::default();
    pieces.into_iter().for_each(|piece| all.append(piece));
    Ok(all)
}

pub(in crate::execute) fn work<'a>(tallies: &Tallies, part: &'a Arc<JoinPlan>) -> Work<'a> {
    let lists = |measure: &Measure| if measure.kind == MeasureKind::ExactFloatSum { USUAL_LIMBS } else { 1 };
    Work::Splittable(part, BYTES_A_TALLY * (1 + tallies.measures.iter().map(lists).sum::<u64>()))
}

pub(in crate::execute) fn partial_groups(
    tallies: &Tallies,
    is_negative: bool,
    shard: Shard,
    encodings: &mut Encodings<'_>,
    workspace: &mut Workspace<'_>,
) -> Result<Frame> {
    let (mut parts, claim) = shard.prepare_with(workspace, encodings)?;
    let mut prepared = parts.swap_remove(0);
    let budget = workspace.budget;
    let mut allowance = Allowance::new(workspace.affordable_rows(&prepared.plan));
    let groups = aggregate::eliminate(&mut prepared, tallies, &mut allowance, workspace.observer)?;
    workspace.settle(&prepared.plan, &allowance.bags, groups.is_some())?;
    let groups = groups.ok_or_else(|| groups_refusal(&prepared.plan, &allowance.bags, budget))?;
    let (rows, columns) = groups.into_partial(tallies, is_negative, prepared);
    drop(claim);
    Frame::of_piece(rows, columns, workspace.memory)
}

/// The node's rows, from the partial groups of each of its tallies.
pub(in crate::execute) fn merged(
    node: &Groups,
    partials: Vec<Frame>,
    workspace: &mut Workspace<'_>,
) -> Result<Frame> {
    workspace.make_room(2 * partials.iter().map(Totals::bytes_for).sum::<u64>())?;
    let Workspace { memory, observer, .. } = *workspace;
    let by_keys = Ranging {
        columns: 0..node.keys,
        bytes_of: Totals::bytes_for,
        room: memory.free() / 4 * 3,
        memory,
        observer,
    };
    let by_argument = Ranging { columns: node.keys..node.keys + 1, ..by_keys };
    let mut all = Frame::default();
    for range in by_keys.split(partials)? {
        observer.keep_going()?;
        let mut found = Vec::new();
        for (tallies, partial) in node.tallies.iter().zip(range) {
            let mut slices = if tallies.keys > node.keys {
                by_argument.split(vec![partial])?.concat()
            } else {
                vec![partial]
            };
            found.push(match slices.len() {
                1 => Found::Whole(Box::new(Totals::new(tallies, slices.swap_remove(0))?)),
                _ => Found::Sliced(tallies, slices),
            });
        }
        let (rows, mut columns) = match found.first() {
            Some(Found::Whole(totals)) if node.keys > 0 => (totals.len(), totals.keys().collect()),
            _ => (1, Vec::new()),
        };
        if rows == 0 && !all.lens.is_empty() {
            continue;
        }
        for column in &node.columns {
            columns.push(found[column.tallies].column(column, rows, workspace)?);
        }
        all.append(Frame::of_piece(rows, columns.into_iter().enumerate(), memory)?);
    }
    Ok(all)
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
