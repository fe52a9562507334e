//! Any other query: each use of an index becomes a table of just the rows that positions leave, or of their groups.
//!
//! The chooser then sees ordinary tables. Rows that positions do not single out count against the budget.

use std::collections::BTreeSet;

use super::{
    limits::Limits,
    plan::Plan,
    planner::evaluated,
    reading::{Reading, needs_rows},
    runs::{positions_of, rows_in},
    scope::Template,
    stream::Stream,
};
use crate::{
    base::{
        error::{Error, Result},
        work::limits,
    },
    index::{Sample, sequence::Sequence},
    plan::explain::{Access, Method},
    query::statement::{
        ColumnRef, Expression, Page, Rows, Sampled, Select, SortKey, Source, Statement, Subquery,
        SubqueryKind, TableId,
    },
    table::source::Tables,
    value::expr::Written,
};

/// The positions of a page up to so many rows are kept in memory, so that a stream can stop at its end.
const MOST_GATHERED_ROWS: u128 = 1 << 20;

pub(crate) struct Slicer<'s, 't> {
    statement: &'s mut Statement,
    tables: &'s mut Tables<'t>,
    pub limits: Limits,
    pub accesses: Vec<Access>,
    /// The rows of the tables of groups that it has made.
    pub group_rows: u64,
}

impl<'s, 't> Slicer<'s, 't> {
    /// The statement is rewritten.
    pub(crate) fn new(statement: &'s mut Statement, tables: &'s mut Tables<'t>, limits: Limits) -> Self {
        Self { statement, tables, limits, accesses: Vec::new(), group_rows: 0 }
    }

    pub(crate) fn slice_all(&mut self) -> Result<()> {
        let mut root = std::mem::take(&mut self.statement.root);
        if let Some(table) = self.statement.only_index_of(&root)
            && (root.keys.is_empty() && !root.is_distinct && !self.statement.is_rule)
        {
            let position = Expression::column(0, self.statement.indexes[&table].index.position_column());
            root.keys.push(SortKey::ascending(
                position.written_as(Written { text: Some("rowid".into()), ..Written::default() }),
            ));
        }
        self.slice_select(&mut root, true)?;
        let (mut pending, mut seen) = (self.statement.inputs_of_select(&root), BTreeSet::new());
        self.statement.root = root;
        while let Some(table) = pending.pop() {
            if seen.insert(table) {
                self.statement.tables[table].rows = self.sliced_table(table)?;
                pending.extend(self.statement.inputs_of(table));
            }
        }
        Ok(())
    }

    fn sliced_table(&mut self, table: TableId) -> Result<Rows> {
        let all = (0..self.statement.tables[table].columns.len()).map(|column| Expression::column(0, column));
        let rows = self.statement.tables[table].rows.clone();
        let replacement = match rows.clone() {
            Rows::Select(mut select) => self.slice_select(&mut select, false).map(|()| Some(select))?,
            Rows::Groups(_) => self.values_of(&Select::of_table(table, all))?,
            Rows::Sampled(sampled) => self.sample(sampled)?,
            _ if self.statement.indexes.contains_key(&table) => {
                unreachable!("only a SELECT reads a stored table")
            }
            _ => None,
        };
        Ok(replacement.map_or(rows, Rows::Select))
    }

    fn slice_select(&mut self, select: &mut Select, is_root: bool) -> Result<()> {
        self.shorten_tests_of_existence(select);
        let unsorted = || Select { keys: Vec::new(), page: Page::default(), ..select.clone() };
        if select.is_distinct
            && let Ok(keys) = select.keys_over_outputs(&self.statement.text)
            && let Some(values) = self.values_of(&unsorted())?
        {
            *select = Select { keys, page: select.page, is_distinct: true, ..values };
            return Ok(());
        }
        for at in 0..select.sources.len() {
            if self.statement.indexes.contains_key(&select.sources[at].table) {
                let rows = self.rows_of(select, at, is_root)?;
                self.replace_source(select, at, rows)?;
            }
        }
        Ok(())
    }

    /// An `EXISTS` that reads nothing of the query around it needs only one row.
    fn shorten_tests_of_existence(&mut self, select: &Select) {
        let is_uncorrelated = |(own, arguments): &(Subquery, &[Expression])| {
            own.kind == SubqueryKind::Exists && arguments.is_empty()
        };
        let tables = Vec::from_iter(
            self.statement.subqueries_in(select).filter(is_uncorrelated).map(|(own, _)| own.table),
        );
        for table in tables {
            if self.statement.select_of(table).is_some_and(|own| self.statement.only_index_of(own).is_some())
                && let Rows::Select(tested) = &mut self.statement.tables[table].rows
            {
                tested.page = tested.page.then(Page { offset: 0, limit: Some(1) });
            }
        }
    }

    /// The answers of a `SELECT` of groups as constants, if positions give them.
    fn values_of(&mut self, select: &Select) -> Result<Option<Select>> {
        let Some(plan) = Plan::new(self.statement, select)? else { return Ok(None) };
        let Some((answers, access)) = plan.exactly(&[], &self.limits)? else { return Ok(None) };
        let types = || answers.columns().iter().map(|column| Some(column.value_type));
        let mut rows: Vec<Vec<Expression>> = Vec::new();
        answers.for_each(.., |row| {
            rows.push(
                row.iter()
                    .zip(types())
                    .map(|(&value, own)| Expression::constant(value).with_type(own))
                    .collect(),
            );
            Ok::<_, Error>(())
        })?;
        self.group_rows += rows.len() as u64;
        self.accesses.push(access);
        // With no rows, one that is filtered out gives the types.
        let conditions = Vec::from_iter(rows.is_empty().then(|| Expression::constant(false.into())));
        if rows.is_empty() {
            rows.push(types().map(|own| Expression::null().with_type(own)).collect());
        }
        let names = select.outputs.iter().map(|output| output.name.clone()).collect();
        let sources = vec![Source::new(self.statement.add(names, Rows::Values(rows))?, "")];
        let mut outputs = select.outputs.clone();
        for (column, output) in outputs.iter_mut().enumerate() {
            output.expression = Expression::column(0, column).written_as(output.expression.written.clone());
        }
        Ok(Some(Select { sources, conditions, outputs, ..Select::default() }))
    }

    /// The rows of a source that the `SELECT` needs. The conditions and the page that this settles are taken off it.
    fn rows_of(&mut self, select: &mut Select, at: usize, is_root: bool) -> Result<Sequence> {
        let reading = self.take_conditions(select, at)?;
        let limits = self.limits.clone();
        let (runs, rest) = reading.narrow(&[], &limits)?;
        let (page, all) = (select.page, rows_in(&runs));
        let is_alone = self.statement.only_index_of(select).is_some()
            && !select.is_distinct
            && select.conditions.is_empty();
        let access = |rows: u128, method: Method| Access {
            index: reading.name.clone(),
            ranges: runs.len(),
            rows,
            method,
        };

        let is_returned = is_alone && (is_root || !page.is_all());
        match if is_returned { reading.in_order(&runs, &limits)? } else { None } {
            Some(rows) if rest.is_empty() => {
                let places = std::mem::take(&mut select.page).within(all);
                self.accesses.push(access(
                    places.end - places.start,
                    Method::Positions { is_merged: rows.is_merged() },
                ));
                // The order of the table does not matter, so all of it need not be merged.
                return Ok(if page.is_all() {
                    Sequence::new(&reading.index, positions_of(&runs))
                } else {
                    rows.paged(places)
                });
            }
            Some(rows) if page.limit.is_some_and(|limit| limit <= MOST_GATHERED_ROWS) => {
                let mut stream =
                    Stream::new(&reading, rows, (&rest, &[]), std::mem::take(&mut select.page), &limits)?;
                self.accesses.push(access(all, Method::Stream { why: stream.why.clone(), stops: true }));
                let rows = stream.check_budget().and_then(|()| stream.gathered())?;
                self.limits.spent += stream.tested as u64;
                return Ok(rows);
            }
            _ => {}
        }
        let why = match rest.first() {
            Some(condition) => needs_rows(condition),
            None if is_returned => {
                "the order is not that of the index, nor that of its keys after some facets, with the NULLs where it has them".to_owned()
            }
            None => "positions give counts, extremes, quantiles and pages, but no join, sum or window".to_owned(),
        };
        self.accesses.push(access(all, Method::Stream { why: why.clone(), stops: false }));
        if all > limits.remaining().into() {
            return Err(limits.refusal(&reading.name, all, &why));
        }
        self.limits.spent += all as u64;
        select
            .conditions
            .extend(rest.iter().map(|own| own.renamed(|column| ColumnRef { source: at, column })));
        Ok(Sequence::new(&reading.index, positions_of(&runs)))
    }

    /// The reading of a source under the conditions that concern it alone.
    fn take_conditions(&self, select: &mut Select, at: usize) -> Result<Reading> {
        let own_template = |expression: &Expression| -> Result<Option<Template>> {
            let is_its_own = expression.sources().iter().all(|&source| source == at);
            if is_its_own { evaluated(self.statement, expression, &self.limits) } else { Ok(None) }
        };
        let mut conditions = Vec::new();
        for condition in std::mem::take(&mut select.conditions) {
            match own_template(&condition)? {
                Some(template) => conditions.push(template),
                None => select.conditions.push(condition),
            }
        }
        let key = |key: &SortKey| Ok(own_template(&key.expression)?.map(|own| (own, key.direction)));
        let keys = select.keys.iter().map(key).collect::<Result<Option<Vec<_>>>>()?;
        Ok(Reading::new(self.statement, select.sources[at].table, conditions, keys.as_deref()))
    }

    fn sample(&mut self, sampled: Sampled) -> Result<Option<Select>> {
        let mut select = match self.statement.select_of(sampled.input) {
            Some(input) if self.statement.only_index_of(input).is_some() && !input.is_distinct => {
                input.clone()
            }
            _ => return Ok(None),
        };
        let reading = self.take_conditions(&mut select, 0)?;
        let (runs, rest) = reading.narrow(&[], &self.limits)?;
        if !rest.is_empty() || !select.conditions.is_empty() {
            return Ok(None);
        }
        let all = Sequence::new(&reading.index, positions_of(&runs));
        let size = sampled.size.of(all.len());
        limits::SAMPLE_ROWS.check(size)?;
        let positions = Sample::new(0..all.len(), sampled.seed).take(size).map(|place| all.position(place));
        let mut positions = positions.collect::<Result<Vec<u128>>>()?;
        positions.sort_unstable();
        let method = Method::Positions { is_merged: false };
        self.accesses.push(Access {
            index: reading.name.clone(),
            ranges: runs.len(),
            rows: size as u128,
            method,
        });
        self.replace_source(&mut select, 0, Sequence::of_positions(&reading.index, positions))?;
        Ok(Some(select))
    }

    /// In the new table, the position is an ordinary column.
    fn replace_source(&mut self, select: &mut Select, at: usize, rows: Sequence) -> Result<()> {
        let table = select.sources[at].table;
        let columns = self.statement.tables[table].columns.clone();
        let number =
            self.tables.add_rows_of_index(&self.statement.indexes[&table].name, columns.clone(), rows);
        select.sources[at].table = self.statement.add_stored(number, columns)?;
        Ok(())
    }
}
