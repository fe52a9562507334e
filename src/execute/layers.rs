//! Joining within the budget and the memory, and refusing what is over either.

use super::{
    build::{Layers, Outcome, Prepared},
    shard::row_bytes,
    workspace::Workspace,
};
use crate::{
    base::{error::Result, text::counted},
    plan::{
        explain::{Bag, Measured, joined_rows},
        join_plan::JoinPlan,
    },
};

impl Workspace<'_> {
    /// Carries a plan out, or refuses it.
    pub(super) fn layers(&mut self, prepared: &mut Prepared) -> Result<Layers> {
        self.layers_or_refusal(prepared, self.is_at_root)
    }

    /// The same for one of several parts. An order that suits it need not suit the others, so its refusal advises none.
    pub(super) fn layers_of_part_of_sum(&mut self, prepared: &mut Prepared) -> Result<Layers> {
        self.layers_or_refusal(prepared, false)
    }

    fn layers_or_refusal(&mut self, prepared: &mut Prepared, is_whole_query: bool) -> Result<Layers> {
        let budget = self.budget;
        let Outcome { bags, layers } = self.eliminate(prepared)?;
        let plan = prepared.plan.clone();
        layers.ok_or_else(|| Measured { plan, bags, count: None, budget }.refusal(is_whole_query))
    }

    /// Carries a plan out as far as the budget goes.
    pub(super) fn eliminate(&mut self, prepared: &mut Prepared) -> Result<Outcome> {
        let outcome = prepared.eliminate(self.affordable_rows(&prepared.plan), self.observer)?;
        self.settle(&prepared.plan, &outcome.bags, outcome.layers.is_some())?;
        if outcome.layers.is_some() {
            self.note_fds(&prepared.plan);
        }
        Ok(outcome)
    }

    /// How many rows may be joined, by the budget and by the memory.
    pub(super) fn affordable_rows(&self, plan: &JoinPlan) -> u64 {
        self.budget.remaining().min(self.memory.free() / joined_row_bytes(plan))
    }

    /// Pays for the bags of a plan that `is_done`. If it stopped though they are within the budget, the memory is at fault.
    pub(super) fn settle(&mut self, plan: &JoinPlan, bags: &[Bag], is_done: bool) -> Result<()> {
        let rows = joined_rows(bags);
        if is_done {
            self.budget.spent += rows as u64;
        } else if rows <= self.budget.remaining().into() {
            let why =
                format!("the query is not tractable, and at least {} would be joined", counted(rows, "row"));
            return Err(self.memory.refusal((rows as u64).saturating_mul(joined_row_bytes(plan)), &why));
        }
        Ok(())
    }
}

fn joined_row_bytes(plan: &JoinPlan) -> u64 {
    row_bytes(plan.written.variables.len())
}
