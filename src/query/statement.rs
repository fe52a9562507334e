//! The bound tree. A statement is a list of tables, each stored or made of earlier ones.

use std::{collections::BTreeMap, ops::Range, sync::Arc};

use crate::{
    Result,
    expr::Expr,
    limits,
    value::{Direction, Type},
};

/// An index into [`Statement::tables`].
pub(crate) type TableId = usize;
pub(crate) type Expression = Expr<ColumnRef>;

#[derive(Clone, Debug, Default)]
pub(crate) struct Statement {
    pub text: Arc<str>,
    pub is_rule: bool,
    pub tables: Vec<Table>,
    pub root: Select,
}

#[derive(Clone, Debug)]
pub(crate) struct Table {
    pub columns: Vec<String>,
    pub rows: Rows,
}

/// Where a table's rows come from.
#[derive(Clone, Debug)]
pub(crate) enum Rows {
    /// The number that the headers gave. The last column is `rowid`, which is not in the files.
    Stored(usize),
    /// One row of no columns, for a `SELECT` without `FROM`.
    Unit,
    Select(Select),
}

/// A join with its conditions, outputs, order and page.
#[derive(Clone, Debug, Default)]
pub(crate) struct Select {
    pub sources: Vec<Source>,
    /// All must be true.
    pub conditions: Vec<Expression>,
    pub outputs: Vec<Item>,
    pub is_distinct: bool,
    pub keys: Vec<SortKey>,
    pub page: Page,
    /// What the user calls the columns of the sources.
    pub labels: BTreeMap<ColumnRef, Label>,
}

/// One use of a table.
#[derive(Clone, Debug)]
pub(crate) struct Source {
    pub table: TableId,
    pub alias: String,
    pub fds: Vec<Dependency>,
}

/// A declared FD between columns of one source.
#[derive(Clone, Debug)]
pub(crate) struct Dependency {
    pub from: Vec<usize>,
    pub to: usize,
    /// Of these columns, once the `SELECT` is typed.
    pub types: Vec<(usize, Type)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ColumnRef {
    pub source: usize,
    pub column: usize,
}

#[derive(Clone, Debug)]
pub(crate) struct Label {
    /// The alias that may stand before the name.
    pub table: Option<String>,
    pub name: String,
    /// Whether the name means this column without it.
    pub is_unambiguous: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Item {
    /// Unique among the outputs.
    pub name: String,
    pub alias: Option<String>,
    pub expression: Expression,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct SortKey {
    pub expression: Expression,
    pub direction: Direction,
}

/// `OFFSET` and `LIMIT`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Page {
    pub offset: u128,
    pub limit: Option<u128>,
}

impl Statement {
    pub(crate) fn add(&mut self, columns: Vec<String>, rows: Rows) -> Result<TableId> {
        limits::TABLES.check(self.tables.len() + 1)?;
        self.tables.push(Table { columns, rows });
        Ok(self.tables.len() - 1)
    }

    /// The table of a file, which all its uses share.
    pub(super) fn add_stored(&mut self, number: usize, mut columns: Vec<String>) -> Result<TableId> {
        let known =
            self.tables.iter().position(|table| matches!(table.rows, Rows::Stored(own) if own == number));
        columns.push("rowid".to_owned());
        known.map_or_else(|| self.add(columns, Rows::Stored(number)), Ok)
    }

    pub(crate) fn select_of(&self, table: TableId) -> Option<&Select> {
        if let Rows::Select(select) = &self.tables[table].rows { Some(select) } else { None }
    }

    /// The tables that one is made of.
    pub(crate) fn inputs_of(&self, table: TableId) -> Vec<TableId> {
        match &self.tables[table].rows {
            Rows::Stored(_) | Rows::Unit => Vec::new(),
            Rows::Select(select) => self.inputs_of_select(select),
        }
    }

    pub(crate) fn inputs_of_select(&self, select: &Select) -> Vec<TableId> {
        select.sources.iter().map(|source| source.table).collect()
    }

    /// How often a stored table is named, in all subqueries.
    pub(crate) fn uses_of(&self, table: TableId) -> usize {
        let inputs = (0..self.tables.len()).flat_map(|user| self.inputs_of(user));
        inputs.chain(self.inputs_of_select(&self.root)).filter(|&input| input == table).count()
    }

    pub(crate) fn is_rowid(&self, table: TableId, column: usize) -> bool {
        let table = &self.tables[table];
        matches!(table.rows, Rows::Stored(_)) && column + 1 == table.columns.len()
    }

    /// The name of a column within its source.
    pub(crate) fn column_name<'a>(&'a self, select: &'a Select, column: ColumnRef) -> &'a str {
        let in_table = || &self.tables[select.sources[column.source].table].columns[column.column];
        select.labels.get(&column).map_or_else(in_table, |label| &label.name)
    }
}

impl Select {
    /// The outputs, the keys and the conditions.
    pub(crate) fn expressions(&self) -> impl Iterator<Item = &Expression> {
        let outputs = self.outputs.iter().map(|output| &output.expression);
        outputs.chain(self.keys.iter().map(|key| &key.expression)).chain(&self.conditions)
    }

    pub(crate) fn expressions_mut(&mut self) -> impl Iterator<Item = &mut Expression> {
        let outputs = self.outputs.iter_mut().map(|output| &mut output.expression);
        outputs.chain(self.keys.iter_mut().map(|key| &mut key.expression)).chain(&mut self.conditions)
    }

    pub(crate) fn output_of(&self, expression: &Expression) -> Option<usize> {
        self.outputs.iter().position(|output| output.expression == *expression)
    }
}

impl Source {
    pub(crate) fn new(table: TableId, alias: impl Into<String>) -> Self {
        Self { table, alias: alias.into(), fds: Vec::new() }
    }
}

impl ColumnRef {
    /// The same column, where its source has another number.
    pub(crate) fn moved(self, renumber: impl FnOnce(usize) -> usize) -> Self {
        Self { source: renumber(self.source), column: self.column }
    }
}

impl Item {
    /// An output that the user does not see.
    pub(crate) fn unnamed(expression: Expression) -> Self {
        Self { name: expression.text(), alias: None, expression }
    }
}

impl Expression {
    pub(crate) fn column(source: usize, column: usize) -> Self {
        Self::leaf(ColumnRef { source, column })
    }

    /// The sources that it reads, in ascending order.
    pub(crate) fn sources(&self) -> Vec<usize> {
        let mut sources: Vec<usize> = self.nodes().filter_map(|node| Some(node.as_leaf()?.source)).collect();
        sources.sort_unstable();
        sources.dedup();
        sources
    }

    /// The source that it reads, if it reads just one.
    pub(crate) fn only_source(&self) -> Option<usize> {
        if let [source] = self.sources()[..] { Some(source) } else { None }
    }

    /// Over the columns of the one table that it reads.
    pub(crate) fn within_table(&self) -> Expr<usize> {
        self.renamed(|column| column.column)
    }

    /// Aliases of aliases, and subqueries of subqueries, could double an expression at every step.
    pub(crate) fn check_size(&self) -> Result<()> {
        limits::EXPRESSION_NODES.check(self.size())?;
        limits::EXPRESSION_DEPTH.check(self.depth())
    }
}

impl Page {
    pub(crate) fn is_all(self) -> bool {
        self == Self::default()
    }

    /// Its positions among so many answers.
    pub(crate) fn within(self, count: u128) -> Range<u128> {
        let end = self.limit.map_or(count, |limit| self.offset.saturating_add(limit).min(count));
        self.offset.min(count)..end
    }

    /// A page of this page.
    pub(crate) fn then(self, outer: Self) -> Self {
        let rest = self.limit.map(|limit| limit.saturating_sub(outer.offset));
        Self {
            offset: self.offset.saturating_add(outer.offset),
            limit: rest.into_iter().chain(outer.limit).min(),
        }
    }
}
