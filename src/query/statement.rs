//! The bound tree. A statement is a list of tables, each stored or made of earlier ones.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

pub(crate) use super::page::Page;
use super::{
    aggregate::Aggregate,
    page::OpenPage,
    window::{ColumnKey, Heads, WindowCall},
};
use crate::{
    base::{error::Result, lists::place_of, work::limits},
    index::Index,
    value::{
        Direction, Type,
        expr::{Expr, Operation, collation::Collation, dialect::Dialect},
    },
};

/// An index into [`Statement::tables`].
pub(crate) type TableId = usize;
pub(crate) type Expression = Expr<ColumnRef>;

/// In a subquery, the source whose columns are its parameters: what it reads of the query around it.
///
/// Groups, windows and set operations have the same parameters as their inputs.
pub(crate) const OUTER: usize = usize::MAX;

#[derive(Clone, Debug, Default)]
pub(crate) struct Statement {
    pub text: Arc<str>,
    pub is_rule: bool,
    pub dialect: Dialect,
    pub tables: Vec<Table>,
    /// Those within expressions.
    pub subqueries: Vec<Subquery>,
    pub root: Select,
    /// How many uses of chance depend on the query's seed.
    pub seeds_used: u64,
    /// On a cluster, a stored table has no order of its own.
    pub rows_are_unordered: bool,
    /// The stored tables that are indexes.
    pub indexes: BTreeMap<TableId, IndexTable>,
    /// How many parameters have been left without values.
    pub open_parameters: usize,
    /// Where they give the root's page, that is taken of its answers last.
    pub open_page: OpenPage,
    /// Whether its shape depends on their values, so that it must be bound again before it is run.
    pub is_incomplete: bool,
    /// Those for which something else stands in.
    pub stand_ins: BTreeMap<usize, ParameterUse>,
    /// What PostgreSQL calls the root's outputs. Some may be alike.
    pub headings: Vec<String>,
    /// Those that it makes keys by.
    pub collations: Vec<Arc<Collation>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ParameterUse {
    Value(Type),
    /// It is the list of an `ANY`, and stands where an item would.
    List,
}

#[derive(Clone, Debug)]
pub(crate) struct IndexTable {
    pub name: String,
    pub index: Index,
    /// What it counts as in the default budget.
    pub input_rows: u64,
}

#[derive(Clone, Debug)]
pub(crate) struct Table {
    pub columns: Vec<String>,
    pub rows: Rows,
    /// Whether it is read in several places, which must all see the same rows.
    pub is_shared: bool,
}

/// Where a table's rows come from.
#[derive(Clone, Debug)]
pub(crate) enum Rows {
    /// The number that the headers gave. The last column is `rowid`, which is not in the files.
    Stored(usize),
    /// One row of no columns, for a `SELECT` without `FROM`.
    Unit,
    /// Rows of expressions that read no column and no subquery.
    Values(Vec<Vec<Expression>>),
    /// So many rows of one column, which counts from 0.
    Series(usize),
    Select(Select),
    /// Only unions have more than two branches.
    Set {
        operator: SetOperator,
        branches: Vec<TableId>,
    },
    /// Lowering turns it into a `SELECT`.
    Outer(OuterJoin),
    Groups(Groups),
    Windows(Windows),
    Sampled(Sampled),
    /// Those of another table, with further columns that the chooser has added.
    Marked(TableId),
    /// Those of a stage that the chooser has added.
    Staged,
}

/// Its columns are the keys, and then the aggregates.
#[derive(Clone, Debug)]
pub(crate) struct Groups {
    /// A `SELECT` of the keys, and then of the aggregates' arguments.
    pub input: TableId,
    pub keys: usize,
    pub aggregates: Vec<Aggregate>,
}

/// Its columns are those of the input, and then one for each call.
#[derive(Clone, Debug)]
pub(crate) struct Windows {
    /// A `SELECT` that nothing else reads.
    pub input: TableId,
    pub calls: Vec<WindowCall>,
    /// The input's own order, which peers keep.
    pub tie_breakers: Vec<ColumnKey>,
    /// The only rows that are read. All calls then sort alike.
    pub heads: Option<Heads>,
}

/// A uniform sample, without replacement.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sampled {
    /// A `SELECT` that nothing else reads, with no page and no parameters.
    pub input: TableId,
    pub size: SampleSize,
    pub seed: u64,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum SampleSize {
    Rows(u128),
    Percent(f64),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SetOperator {
    UnionAll,
    Union,
    Intersect,
    Except,
    /// A `UNION ALL` that lowering makes of one side of an outer join and its rows of NULLs.
    Padding,
    /// A `UNION ALL` of the sides of a sweep, whose columns must be comparable. All but one are equated.
    Interleaving {
        ordered_column: usize,
    },
}

/// Its columns are those of both sides, and then the merged ones.
#[derive(Clone, Debug)]
pub(crate) struct OuterJoin {
    pub sides: [TableId; 2],
    pub aliases: [String; 2],
    pub kind: JoinKind,
    /// Over the sides, as sources 0 and 1.
    pub on: Vec<Expression>,
    /// So many of the first conditions are those of `USING`, each with a column of whichever side has a value.
    pub merged: usize,
    /// Over the first side. They are the parameters of the second, which is then `LATERAL`.
    pub arguments: Vec<Expression>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum JoinKind {
    /// All rows of the first side are kept.
    Left,
    Full,
    /// Each row of the first side has at most one partner, the nearest.
    AsOf {
        keeps_lone_rows: bool,
    },
}

/// Its node's arguments are what `IN` compares, and then its parameters.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Subquery {
    pub kind: SubqueryKind,
    pub table: TableId,
    /// Whether lowering has replaced the parameters by keys: the table then has one column for each argument.
    pub is_closed: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SubqueryKind {
    Exists,
    In {
        compared: usize,
    },
    /// It stands for a value of its one row. A correlated one always has that row.
    Scalar {
        column: usize,
    },
}

/// A join with its conditions, outputs, order and page.
#[derive(Clone, Debug, Default, PartialEq)]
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
    /// Whether an index of it computes the texts of several tables when they are read. Only the chooser sets this.
    pub leaves_texts_to_reader: bool,
}

/// One use of a table.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Source {
    pub table: TableId,
    pub alias: String,
    pub fds: Vec<Dependency>,
    /// What a correlated table is given as its parameters. The rewrites leave none.
    pub arguments: Vec<Expression>,
}

/// A declared FD between columns of one source.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Dependency {
    pub from: Vec<usize>,
    pub to: usize,
    /// The types of these columns, once the `SELECT` is typed.
    pub types: Vec<(usize, Type)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ColumnRef {
    pub source: usize,
    pub column: usize,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Label {
    /// The alias that may stand before the name.
    pub table: Option<String>,
    pub name: String,
    /// Whether the name means this column without it.
    pub is_unambiguous: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Item {
    /// Unique among the outputs.
    pub name: String,
    pub alias: Option<String>,
    pub expression: Expression,
    /// The last output of the root may be no column of the index, but what each answer weighs in a sample.
    pub is_weight: bool,
    /// Whether it is among the columns that are declared to identify an answer.
    pub is_in_key: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct SortKey {
    pub expression: Expression,
    pub direction: Direction,
}

impl Statement {
    pub(crate) fn add(&mut self, columns: Vec<String>, rows: Rows) -> Result<TableId> {
        limits::TABLES.check(self.tables.len() + 1)?;
        self.tables.push(Table { columns, rows, is_shared: false });
        Ok(self.tables.len() - 1)
    }

    pub(crate) fn add_select(&mut self, select: Select) -> Result<TableId> {
        self.add(select.outputs.iter().map(|output| output.name.clone()).collect(), Rows::Select(select))
    }

    /// Adds all columns of all its sources to the outputs, and returns the first of each source.
    pub(crate) fn select_all_columns(&self, select: &mut Select) -> Vec<usize> {
        let mut firsts = Vec::new();
        for (at, source) in select.sources.iter().enumerate() {
            firsts.push(select.outputs.len());
            for (column, name) in self.tables[source.table].columns.iter().enumerate() {
                select
                    .outputs
                    .push(Item { name: name.clone(), ..Item::unnamed(Expression::column(at, column)) });
            }
        }
        firsts
    }

    /// Takes the sources out of a `SELECT`, into one of all their columns with some conditions.
    ///
    /// What is left reads those columns of source 0, which the caller adds.
    pub(crate) fn take_sources(&self, select: &mut Select, conditions: Vec<Expression>) -> Select {
        let (sources, labels) = (std::mem::take(&mut select.sources), std::mem::take(&mut select.labels));
        let mut input = Select { sources, conditions, labels, ..Select::default() };
        let firsts = self.select_all_columns(&mut input);
        let carried = |column: ColumnRef| match column.source {
            OUTER => column,
            source => ColumnRef { source: 0, column: firsts[source] + column.column },
        };
        select.labels =
            input.labels.iter().map(|(&column, label)| (carried(column), label.clone())).collect();
        select.expressions_mut().for_each(|expression| *expression = expression.renamed(carried));
        input
    }

    /// How many parameters a table has, as far as it reads them.
    pub(crate) fn parameter_count(&self, table: TableId) -> usize {
        let counts: Vec<usize> = match &self.tables[table].rows {
            Rows::Select(select) => {
                let read = select.expressions().flat_map(Expression::leaves);
                read.filter(|own| own.source == OUTER).map(|own| own.column + 1).collect()
            }
            Rows::Groups(_) | Rows::Windows(_) | Rows::Set { .. } => {
                self.inputs_of(table).into_iter().map(|input| self.parameter_count(input)).collect()
            }
            _ => Vec::new(),
        };
        counts.into_iter().max().unwrap_or(0)
    }

    /// A use of a table that has the parameters of its reader, if any.
    pub(crate) fn source_of(&self, table: TableId) -> Source {
        let arguments = (0..self.parameter_count(table)).map(|column| Expression::column(OUTER, column));
        Source { arguments: arguments.collect(), ..Source::new(table, "") }
    }

    /// A `SELECT` of these expressions of such a table.
    pub(crate) fn select_from(
        &self,
        table: TableId,
        outputs: impl IntoIterator<Item = Expression>,
    ) -> Select {
        Select { sources: vec![self.source_of(table)], ..Select::of_table(table, outputs) }
    }

    pub(crate) fn add_subquery(&mut self, subquery: Subquery, arguments: Vec<Expression>) -> Expression {
        self.subqueries.push(subquery);
        Expression::new(Operation::Subquery(self.subqueries.len() - 1), arguments)
    }

    /// The condition that some values are the first columns of a row of a table. NULL equals NULL there.
    pub(crate) fn lookup(&mut self, table: TableId, sought: Vec<Expression>) -> Expression {
        self.add_subquery(Subquery { kind: SubqueryKind::Exists, table, is_closed: true }, sought)
    }

    pub(crate) fn is_set(&self, table: TableId) -> bool {
        matches!(self.tables[table].rows, Rows::Set { .. })
    }

    /// The table of a file, which all its uses share.
    pub(crate) fn add_stored(&mut self, number: usize, mut columns: Vec<String>) -> Result<TableId> {
        let known =
            self.tables.iter().position(|table| matches!(table.rows, Rows::Stored(own) if own == number));
        columns.push("rowid".to_owned());
        known.map_or_else(|| self.add(columns, Rows::Stored(number)), Ok)
    }

    /// The same for a table that the query names, which may be an index.
    pub(super) fn add_named(
        &mut self,
        number: usize,
        columns: Vec<String>,
        index: Option<IndexTable>,
    ) -> Result<TableId> {
        let table = self.add_stored(number, columns)?;
        self.indexes.extend(index.map(|index| (table, index)));
        Ok(table)
    }

    /// The table of a `SELECT` that has one index as its only source, with no declared FD to check.
    pub(crate) fn only_index_of(&self, select: &Select) -> Option<TableId> {
        let [source] = &select.sources[..] else { return None };
        (source.fds.is_empty() && self.indexes.contains_key(&source.table)).then_some(source.table)
    }

    pub(crate) fn select_of(&self, table: TableId) -> Option<&Select> {
        if let Rows::Select(select) = &self.tables[table].rows { Some(select) } else { None }
    }

    /// Whether a subquery gives this column `COLLATE NOCASE`.
    pub(crate) fn is_nocase(&self, table: TableId, column: usize) -> bool {
        // A branch may be read many times over, but is searched once.
        let mut pending = vec![table];
        let mut seen = BTreeSet::new();
        while let Some(table) = pending.pop() {
            match &self.tables[table].rows {
                _ if !seen.insert(table) => {}
                Rows::Select(select)
                    if select.outputs.get(column).is_some_and(|own| own.expression.is_nocase()) =>
                {
                    return true;
                }
                Rows::Set { branches, .. } => pending.extend(branches),
                _ => {}
            }
        }
        false
    }

    /// The tables that one is made of.
    pub(crate) fn inputs_of(&self, table: TableId) -> Vec<TableId> {
        match &self.tables[table].rows {
            Rows::Stored(_) | Rows::Unit | Rows::Values(_) | Rows::Series(_) | Rows::Staged => Vec::new(),
            &Rows::Marked(input) | &Rows::Sampled(Sampled { input, .. }) => vec![input],
            Rows::Select(select) => self.inputs_of_select(select),
            Rows::Set { branches, .. } => branches.clone(),
            Rows::Outer(join) => join.sides.into(),
            &Rows::Groups(Groups { input, .. }) | &Rows::Windows(Windows { input, .. }) => vec![input],
        }
    }

    /// The tables of its sources, in order, and then those of its subqueries.
    pub(crate) fn inputs_of_select(&self, select: &Select) -> Vec<TableId> {
        let of_subqueries = self.subqueries_in(select).map(|(subquery, _)| subquery.table);
        select.sources.iter().map(|source| source.table).chain(of_subqueries).collect()
    }

    /// Each with its arguments.
    pub(crate) fn subqueries_in<'s>(
        &self,
        select: &'s Select,
    ) -> impl Iterator<Item = (Subquery, &'s [Expression])> {
        select.expressions().flat_map(Expression::nodes).filter_map(|node| match node.operation()? {
            &Operation::Subquery(at) => Some((self.subqueries[at], &node.arguments[..])),
            _ => None,
        })
    }

    /// For each table, how often it is named in all subqueries.
    pub(crate) fn uses(&self) -> Vec<usize> {
        let mut uses = vec![0; self.tables.len()];
        let inputs = (0..self.tables.len()).flat_map(|user| self.inputs_of(user));
        inputs.chain(self.inputs_of_select(&self.root)).for_each(|input| uses[input] += 1);
        uses
    }

    pub(crate) fn is_rowid(&self, table: TableId, column: usize) -> bool {
        match &self.tables[table] {
            Table { rows: Rows::Stored(_), columns, .. } => column + 1 == columns.len(),
            &Table { rows: Rows::Marked(input), .. } => self.is_rowid(input, column),
            _ => false,
        }
    }

    /// The name of a column within its source.
    pub(crate) fn column_name<'a>(&'a self, select: &'a Select, column: ColumnRef) -> &'a str {
        let in_table = || {
            let table = select.sources.get(column.source)?.table;
            let exposed_key = || Some(&self.select_of(table)?.outputs.get(column.column)?.name);
            self.tables[table].columns.get(column.column).or_else(exposed_key)
        };
        select.labels.get(&column).map(|label| &label.name).or_else(in_table).map_or("", String::as_str)
    }
}

impl Select {
    /// These expressions of one table, which is source 0.
    pub(crate) fn of_table(table: TableId, outputs: impl IntoIterator<Item = Expression>) -> Self {
        let outputs = outputs.into_iter().map(Item::unnamed).collect();
        Self { sources: vec![Source::new(table, "")], outputs, ..Self::default() }
    }

    /// The same rows with other outputs, and with no order or page.
    pub(crate) fn selecting(&self, outputs: impl IntoIterator<Item = Expression>) -> Self {
        let outputs = outputs.into_iter().map(Item::unnamed).collect();
        Self { outputs, keys: Vec::new(), page: Page::default(), ..self.clone() }
    }

    pub(crate) fn outputs_and_keys(&self) -> impl Iterator<Item = Expression> {
        self.output_expressions().chain(self.keys.iter().map(|key| key.expression.clone()))
    }

    pub(crate) fn output_expressions(&self) -> impl Iterator<Item = Expression> {
        self.outputs.iter().map(|output| output.expression.clone())
    }

    pub(crate) fn is_correlated(&self) -> bool {
        self.expressions().any(|expression| expression.sources().contains(&OUTER))
    }

    /// The outputs, the keys, the conditions and the arguments of the sources.
    pub(crate) fn expressions(&self) -> impl Iterator<Item = &Expression> {
        let outputs = self.outputs.iter().map(|output| &output.expression);
        outputs
            .chain(self.keys.iter().map(|key| &key.expression))
            .chain(&self.conditions)
            .chain(self.sources.iter().flat_map(|source| &source.arguments))
    }

    pub(crate) fn expressions_mut(&mut self) -> impl Iterator<Item = &mut Expression> {
        let outputs = self.outputs.iter_mut().map(|output| &mut output.expression);
        outputs
            .chain(self.keys.iter_mut().map(|key| &mut key.expression))
            .chain(&mut self.conditions)
            .chain(self.sources.iter_mut().flat_map(|source| &mut source.arguments))
    }

    pub(crate) fn output_of(&self, expression: &Expression) -> Option<usize> {
        self.outputs.iter().position(|output| output.expression == *expression)
    }

    /// The place of an expression among the outputs, to which it is added if it is new.
    pub(crate) fn output_for(&mut self, expression: &Expression) -> usize {
        self.output_of(expression).unwrap_or_else(|| {
            self.outputs.push(Item::unnamed(expression.clone()));
            self.outputs.len() - 1
        })
    }

    /// Its keys, for a `SELECT` that reads it as source 0. `query` is for pointing at one that is not selected.
    pub(crate) fn keys_over_outputs(&self, query: &str) -> Result<Vec<SortKey>> {
        let key = |key: &SortKey| {
            let expression = key.expression.rebuilt(&mut |part| match self.output_of(part) {
                Some(column) => Ok(Some(Expression::column(0, column).written_as(part.written.clone()))),
                None if part.as_leaf().is_none() => Ok(None),
                None => Err("this key is not selected, as it must be under DISTINCT"),
            });
            let expression =
                expression.map_err(|problem| key.expression.written.place.error(query, problem))?;
            Ok(SortKey {
                expression: expression.nocase_if(key.expression.is_nocase()),
                direction: key.direction,
            })
        };
        self.keys.iter().map(key).collect()
    }
}

impl SetOperator {
    /// Whether all rows of all branches are kept.
    pub(crate) fn is_union_all(self) -> bool {
        matches!(self, Self::UnionAll | Self::Padding | Self::Interleaving { .. })
    }
}

impl SampleSize {
    /// How many are drawn of so many rows.
    pub(crate) fn of(self, count: u128) -> usize {
        let size = match self {
            Self::Rows(rows) => rows,
            Self::Percent(percent) => (count as f64 * percent / 100.0).round() as u128,
        };
        size.min(count).try_into().unwrap_or(usize::MAX)
    }
}

impl Windows {
    pub(crate) fn new(input: TableId, calls: Vec<WindowCall>) -> Self {
        Self { input, calls, tie_breakers: Vec::new(), heads: None }
    }
}

impl SortKey {
    pub(crate) fn ascending(expression: Expression) -> Self {
        Self { expression, direction: Direction::default() }
    }
}

impl Source {
    pub(crate) fn new(table: TableId, alias: impl Into<String>) -> Self {
        Self { table, alias: alias.into(), fds: Vec::new(), arguments: Vec::new() }
    }

    /// Whether its table has the parameters of the `SELECT` that reads it.
    pub(crate) fn passes_parameters_on(&self) -> bool {
        let is_passed_on = |(column, own): (usize, &Expression)| *own == Expression::column(OUTER, column);
        !self.arguments.is_empty() && self.arguments.iter().enumerate().all(is_passed_on)
    }
}

impl ColumnRef {
    /// The same column, where its source has another number.
    pub(crate) fn moved(self, renumber: impl FnOnce(usize) -> usize) -> Self {
        Self { source: if self.source == OUTER { OUTER } else { renumber(self.source) }, column: self.column }
    }
}

impl Item {
    /// An output that the user does not see.
    pub(crate) fn unnamed(expression: Expression) -> Self {
        Self { name: expression.text(), alias: None, expression, is_weight: false, is_in_key: false }
    }
}

impl Expression {
    pub(crate) fn column(source: usize, column: usize) -> Self {
        Self::leaf(ColumnRef { source, column })
    }

    /// What stands for a value of the outer query in a subquery that has these parameters.
    pub(crate) fn parameter(parameters: &mut Vec<Self>, value: Self) -> Self {
        let (written, is_nocase, collated) = (value.written.clone(), value.is_nocase(), value.collation());
        Self::column(OUTER, place_of(parameters, value))
            .written_as(written)
            .with_collation(collated)
            .nocase_if(is_nocase)
    }

    /// The sources that it reads, in ascending order.
    pub(crate) fn sources(&self) -> Vec<usize> {
        let mut sources: Vec<usize> = self.nodes().filter_map(|node| Some(node.as_leaf()?.source)).collect();
        sources.sort_unstable();
        sources.dedup();
        sources
    }

    /// The seeds of its calls of `random()`.
    pub(crate) fn draws(&self) -> impl Iterator<Item = u64> {
        self.nodes().filter_map(|node| {
            if let &Operation::Random(seed) = node.operation()? { Some(seed) } else { None }
        })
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
