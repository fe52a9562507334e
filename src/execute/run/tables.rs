//! The subqueries that cannot be merged, as tables in memory.

use std::borrow::Cow;

use super::{Run, Tables, cluster::needs_one_place, indexing::Way};
use crate::{
    base::{
        error::{Error, Result},
        text::counted,
    },
    query::statement::{Page, Rows, Select, SetOperator, TableId},
    table::frame::Frame,
};

impl Rows {
    fn in_words(&self) -> &'static str {
        match self {
            Self::Groups(_) => "GROUP BY or an aggregate",
            Self::Set { operator: SetOperator::Padding, .. } | Self::Outer(_) => "an outer join",
            Self::Set { .. } => {
                "a set operation within a join, or one whose branches have no order in common,"
            }
            Self::Unit => "a SELECT without FROM",
            Self::Select(_) | Self::Stored(_) => {
                "IN, EXISTS, an outer join or a subquery that cannot be merged"
            }
        }
    }
}

impl Run<'_> {
    pub(super) fn materialize(&mut self, table: TableId) -> Result<()> {
        if self.frames.contains_key(&table) {
            return Ok(());
        }
        if self.survey.is_some() {
            return Err(needs_one_place(self.statement.tables[table].rows.in_words()));
        }
        self.observer.keep_going()?;
        let wanted = self.wanted[&table].clone();
        let frame = match self.statement.tables[table].rows.clone() {
            Rows::Stored(_) | Rows::Outer(_) => {
                unreachable!("stored tables are loaded, and outer joins are lowered")
            }
            Rows::Unit => Frame::unit(),
            Rows::Groups(groups) => self.group_rows(&groups)?,
            Rows::Set { operator, branches } => {
                self.set_rows(operator, &branches, &Vec::from_iter(wanted.clone()))?.renumbered(wanted)
            }
            Rows::Select(select) if select.is_distinct => self.rows_of(select)?,
            Rows::Select(mut select) => {
                select.outputs = wanted.iter().map(|&column| select.outputs[column].clone()).collect();
                self.rows_of(select)?.renumbered(wanted)
            }
        };
        self.frames.insert(table, frame);
        Ok(())
    }

    /// A table of rows that were made while running.
    pub(super) fn add_frame(&mut self, frame: Frame) -> Result<TableId> {
        let table = self.statement.add(vec![String::new(); frame.columns.len()], Rows::Unit)?;
        self.frames.insert(table, frame);
        Ok(table)
    }

    /// The answers of a `SELECT`, with a column for each output.
    pub(super) fn rows_of(&mut self, select: Select) -> Result<Frame> {
        if let Some(spread) = self.spread(&select)?
            && let Some(sum) = self.sum_of_spread(&spread)?.filter(|sum| sum.price < 1.0)
        {
            return self.rows_of_way(Way::Sum(sum), select.page, &spread.select);
        }
        let select = self.typed(select)?;
        if let [source] = &select.sources[..]
            && select.page.is_all()
            && !select.is_distinct
            && source.fds.is_empty()
        {
            let filters: Vec<_> =
                select.conditions.iter().map(|condition| condition.within_table()).collect();
            let contents: Vec<_> =
                select.outputs.iter().map(|output| output.expression.within_table()).collect();
            let frame = Cow::Borrowed(&self.frames[&source.table]);
            return frame.derived(&filters, &Vec::from_iter(&contents), &self.statement.text, self.memory);
        }
        let (way, page) = self.way_to(select.clone(), Tables::Keep)?;
        self.rows_of_way(way, page, &select)
    }

    /// `typed` is the query that the way is for.
    fn rows_of_way(&mut self, way: Way, page: Page, typed: &Select) -> Result<Frame> {
        let index = self.pack_way(way)?.paged(page).into_index(self.memory)?;
        self.charge(index.count())?;
        let batches = index.batches(..).map(|batch| self.observer.keep_going().and(batch));
        let subtypes = typed.outputs.iter().map(|output| output.expression.subtype);
        Ok(Frame::of_batches(index.columns(), batches, self.memory)?.with_subtypes(subtypes))
    }

    /// Counts the rows of a subquery against the budget, unless they are no more than the input's.
    pub(super) fn charge(&mut self, rows: u128) -> Result<()> {
        if rows <= self.ledger.free_rows.max(1).into() {
            return Ok(());
        }
        if rows > self.ledger.remaining().into() {
            return Err(Error::refused(format!(
                "this needs the {} of a subquery computed, which is over the budget of {}.\n\
                 Why: a subquery that cannot be merged into the rest of the query becomes a table.\n\
                 Ways out:\n  - Leave its DISTINCT, LIMIT or set operation to the outermost query.\n  - Pay for it with --max-rows {} or more.",
                counted(rows, "row"),
                counted(self.ledger.budget.into(), "row"),
                rows.saturating_add(self.ledger.spent.into()),
            )));
        }
        self.ledger.spent += rows as u64;
        Ok(())
    }
}
