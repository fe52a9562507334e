//! What the nodes of one plan share: the tables, the budget and the memory.

use std::{
    collections::BTreeMap,
    sync::{Arc, Weak},
};

use super::{
    build::Database,
    partners::PartnerTables,
    shard::{Atom, Footprint},
};
use crate::{
    base::{
        error::{Error, Result},
        lists::push_new,
        text::counted,
        work::observer::Observer,
    },
    plan::{join_plan::JoinPlan, place::Budget, stream::Stream},
    query::statement::TableId,
    table::{
        frame::{Frame, FrameColumn},
        scan::Scan,
        spill::{Claim, Memory},
    },
    value::expr::Expr,
};

pub(crate) struct Workspace<'a> {
    pub tables: BTreeMap<TableId, Frame>,
    pub budget: Budget,
    /// The FDs that were found in the rows, and that layers rely on. Groups may be streamed, and then need none.
    pub found_fds: Vec<String>,
    pub memory: &'a Memory,
    pub observer: &'a dyn Observer,
    /// The query, for pointing at a failure.
    pub text: Arc<str>,
    /// Whether the root is running, after which no table is read again.
    pub(super) is_at_root: bool,
    /// The rows that planning has read, for as long as their plan may still run.
    pub(super) planned_rows: Vec<(Weak<JoinPlan>, JoinRows)>,
    /// The same for streams.
    pub(super) partner_tables: Vec<(Weak<Stream>, PartnerTables)>,
    /// While the parts of one signed sum are added up, the columns that they have read so far.
    pub(super) shared_columns: Option<Vec<SharedColumn>>,
}

/// An expression of the rows of a table that pass some filters.
pub(super) struct SharedColumn {
    pub table: TableId,
    pub filters: Vec<Expr<usize>>,
    pub content: Expr<usize>,
    pub column: FrameColumn,
}

/// The rows of the atoms of one join.
pub(super) struct JoinRows {
    /// The memory that each atom needs.
    pub footprints: Vec<Footprint>,
    pub state: State,
}

pub(super) enum State {
    /// Each atom's table after its filters, with a column for each binding.
    Filtered(Vec<Frame>),
    Encoded(Database, Claim),
    Spilled(Vec<Atom>),
}

impl<'a> Workspace<'a> {
    pub(crate) fn new(
        text: Arc<str>,
        budget: Budget,
        memory: &'a Memory,
        observer: &'a dyn Observer,
    ) -> Self {
        Self {
            tables: BTreeMap::new(),
            budget,
            found_fds: Vec::new(),
            memory,
            observer,
            text,
            is_at_root: false,
            planned_rows: Vec::new(),
            partner_tables: Vec::new(),
            shared_columns: None,
        }
    }

    pub(super) fn scan<'s>(&'s self, table: &'s Frame, filters: &'s [Expr<usize>]) -> Scan<'s> {
        Scan { table, filters, text: &self.text, memory: self.memory, observer: self.observer }
    }

    /// Whether so many bytes are free, once all that can be read again has left the memory.
    pub(super) fn make_room(&mut self, bytes: u64) -> Result<bool> {
        if bytes > self.memory.free() {
            self.shared_columns = None;
            self.planned_rows.retain(|(_, rows)| matches!(rows.state, State::Spilled(_)));
            self.tables.values_mut().try_for_each(|frame| frame.evict(self.memory))?;
        }
        Ok(bytes <= self.memory.free())
    }

    /// Claims memory for what cannot be split, or refuses.
    pub(super) fn claim(&mut self, bytes: u64, why: &str) -> Result<Claim> {
        self.make_room(bytes)?;
        self.memory.claim(bytes).ok_or_else(|| self.memory.refusal(bytes, why))
    }

    pub(super) fn note_fds(&mut self, plan: &JoinPlan) {
        push_new(&mut self.found_fds, plan.found_fd_texts());
    }

    /// Refuses a table of so many rows, or at least so many, if the budget has no room for it.
    pub(super) fn check_charge(&self, rows: u128) -> Result<()> {
        if self.budget.charge_for(rows) <= self.budget.remaining().into() {
            return Ok(());
        }
        Err(Error::refused(format!(
            "this needs the {} of a subquery computed, which is over the budget of {}.\n\
             Why: a subquery that cannot be merged into the rest of the query becomes a table.\n\
             Ways out:\n  - Leave its DISTINCT, LIMIT or set operation to the outermost query.\n  \
             - Pay for it with --max-rows {} or more.",
            counted(rows, "row"),
            counted(self.budget.max_rows.into(), "row"),
            rows.saturating_add(self.budget.spent.into()),
        )))
    }

    /// Counts the rows of a table against the budget, unless they are no more than the input's.
    pub(super) fn charge(&mut self, rows: u128) -> Result<()> {
        self.check_charge(rows)?;
        self.budget.spent += self.budget.charge_for(rows) as u64;
        Ok(())
    }
}
