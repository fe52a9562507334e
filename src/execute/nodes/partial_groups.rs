//! Adding up each shard of each part by itself, or each piece of a stream.

use std::sync::Arc;

use rayon::prelude::*;

use crate::{
    base::error::Result,
    execute::{
        aggregate,
        build::{Allowance, Encodings, Prepared},
        loading::{Shard, Work},
        workspace::Workspace,
    },
    plan::{
        conjunctive::{Output, VarSet},
        explain::groups_refusal,
        join_plan::JoinPlan,
        node::{Measure, MeasureKind, Tallies},
        stream::Stream,
    },
    query::statement::Expression,
    table::{frame::Frame, spill::Claim},
    value::expr::{Expr, Operation},
};

/// A count or a measure has 16 bytes, and a step has up to three copies of it.
const BYTES_A_TALLY: u64 = 48;
/// An exact sum of floats is about so many tallies.
const USUAL_LIMBS: u64 = 5;

/// The partial groups of each shard of each part. While there is much room, several are added up at once.
pub(super) fn groups_of_parts(tallies: &Tallies, workspace: &mut Workspace<'_>) -> Result<Frame> {
    let memory = workspace.memory;
    let mut all = Frame::default();
    let mut waiting = Vec::new();
    let mut encodings = Encodings::for_parts(tallies.parts().len(), memory);
    workspace.shared_columns = (tallies.parts().len() > 1).then(Vec::new);
    for part in tallies.parts() {
        workspace.load(work(tallies, &part.value))?.for_each(workspace, |shard, workspace| {
            waiting.push(Ready::new(shard, part.is_negative, &mut encodings, workspace)?);
            let may_wait = !may_take_budget(&part.value) && memory.free() > memory.room() / 4 * 3;
            if !may_wait || waiting.len() == rayon::current_num_threads() {
                all.append(groups_of_shards(tallies, std::mem::take(&mut waiting), workspace)?);
            }
            Ok(())
        })?;
    }
    all.append(groups_of_shards(tallies, waiting, workspace)?);
    workspace.shared_columns = None;
    Ok(all)
}

/// Joined rows do, and so may the runs that a set makes in a cut.
fn may_take_budget(plan: &JoinPlan) -> bool {
    let mut nodes = plan.query.conditions.iter().flat_map(Expr::nodes);
    plan.cost().joins_rows() || nodes.any(|node| matches!(node.operation(), Some(Operation::Member(_))))
}

/// The partial groups of each piece of a stream.
pub(super) fn streamed_groups(
    tallies: &Tallies,
    stream: &Arc<Stream>,
    workspace: &mut Workspace<'_>,
) -> Result<Frame> {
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

/// One shard of one part, with its codes.
pub(in crate::execute) struct Ready {
    prepared: Prepared,
    is_negative: bool,
    claim: Claim,
}

impl Ready {
    pub(in crate::execute) fn new(
        shard: Shard,
        is_negative: bool,
        encodings: &mut Encodings<'_>,
        workspace: &Workspace<'_>,
    ) -> Result<Self> {
        let (mut parts, claim) = shard.prepare_with(workspace, VarSet::EMPTY, encodings)?;
        Ok(Self { prepared: parts.swap_remove(0), is_negative, claim })
    }
}

/// At most one of the shards may take anything of the budget.
pub(in crate::execute) fn groups_of_shards(
    tallies: &Tallies,
    mut shards: Vec<Ready>,
    workspace: &mut Workspace<'_>,
) -> Result<Frame> {
    let Workspace { budget, observer, .. } = *workspace;
    let mut allowances: Vec<Allowance> =
        shards.iter().map(|shard| Allowance::new(workspace.affordable_rows(&shard.prepared.plan))).collect();
    let tally = |(shard, allowance): (&mut Ready, &mut Allowance)| {
        aggregate::eliminate(&mut shard.prepared, tallies, allowance, observer)
    };
    let outcomes: Vec<_> = shards.par_iter_mut().zip(&mut allowances).map(tally).collect();
    let mut all = Frame::default();
    for ((Ready { prepared, is_negative, claim }, allowance), groups) in
        shards.into_iter().zip(allowances).zip(outcomes)
    {
        let groups = groups?;
        workspace.settle(&prepared.plan, &allowance.bags, groups.is_some())?;
        let groups = groups.ok_or_else(|| groups_refusal(&prepared.plan, &allowance.bags, budget))?;
        let (rows, columns) = groups.into_partial(tallies, is_negative, prepared);
        drop(claim);
        all.append(Frame::of_piece(rows, columns, workspace.memory)?);
    }
    Ok(all)
}
