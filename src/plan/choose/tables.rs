//! Making the tables that a `SELECT` reads, and typing it once they exist.

use std::collections::BTreeMap;

use super::{Chooser, factored_groups::Grouping, typing::Columns};
use crate::{
    base::{
        error::{Error, Result},
        text::counted,
    },
    plan::node::{Indexing, List, Listed, Lookup, Node, Project, Role, Values},
    query::statement::{ColumnRef, Expression, Rows, Select, SubqueryKind, TableId},
    rewrite::merge_subqueries::merge,
    value::expr::subtype::{ColumnType, Subtype, united},
};

/// The types of the sources that are not made as tables, by source and column.
pub(super) type GivenTypes = BTreeMap<usize, Vec<ColumnType>>;

impl Chooser<'_> {
    /// Makes one of the statement's tables, unless it exists.
    pub(super) fn make(&mut self, table: TableId) -> Result<()> {
        if self.schemas.contains_key(&table) {
            return Ok(());
        }
        let wanted = Vec::from_iter(self.wanted[&table].clone());
        let node = match self.statement.tables[table].rows.clone() {
            Rows::Unit => Node::Values(Values { rows: 1, columns: BTreeMap::new() }),
            Rows::Values(rows) => Node::Values(self.values(&rows, &wanted)?),
            Rows::Series(rows) => Node::Series(rows),
            Rows::Sampled(sampled) => self.sample(sampled)?,
            Rows::Groups(groups) => match self.make_or_factor(table, &groups)? {
                Grouping::Factored(factored) => {
                    self.answers(&factored, &Vec::from_iter(0..factored.outputs.len()))?
                }
                Grouping::Made => return Ok(()),
            },
            Rows::Set { operator, branches } => self.set_operation(operator, &branches, &wanted)?,
            Rows::Select(_) => self.wanted_answers(table, |column| column)?,
            Rows::Windows(windows) => self.windows(table, &windows)?,
            Rows::Stored(_) | Rows::Marked(_) | Rows::Staged | Rows::Outer(_) => {
                unreachable!("outer joins are rewritten, and the others exist from the start")
            }
        };
        self.run(table, node, Role::Needed)
    }

    /// The node that makes the wanted columns of a table that is a `SELECT`, under other numbers.
    pub(super) fn wanted_answers(
        &mut self,
        table: TableId,
        renumber: impl Fn(usize) -> usize,
    ) -> Result<Node> {
        let (select, columns) = self.wanted_select(table);
        self.subquery(&select, &Vec::from_iter(columns.into_iter().map(renumber)))
    }

    /// A table that is a `SELECT`, with just the outputs that are needed, and their numbers.
    pub(super) fn wanted_select(&self, table: TableId) -> (Select, Vec<usize>) {
        let mut select = self.statement.select_of(table).cloned().unwrap_or_default();
        // Under `DISTINCT`, every output tells rows apart.
        let is_needed = |column: &usize| select.is_distinct || self.wanted[&table].contains(column);
        let columns: Vec<usize> = (0..select.outputs.len()).filter(is_needed).collect();
        select.outputs = columns.iter().map(|&column| select.outputs[column].clone()).collect();
        (select, columns)
    }

    /// The wanted columns of some rows, each in the type that a union of the rows would give it.
    fn values(&mut self, rows: &[Vec<Expression>], wanted: &[usize]) -> Result<Values> {
        let mut columns = BTreeMap::new();
        for &column in wanted {
            let cells = self.make_inputs_and_type(
                &Select::default().selecting(rows.iter().map(|row| row[column].clone())),
            )?;
            let about =
                united(cells.outputs.iter().map(|cell| self.type_of(&cells, &cell.expression)).collect());
            let converted = cells.output_expressions().map(|cell| cell.converted_to(about).within_table());
            columns.insert(column, (about, converted.collect()));
        }
        Ok(Values { rows: rows.len(), columns })
    }

    /// The node that makes the answers of an untyped `SELECT`, as columns with these numbers.
    fn subquery(&mut self, select: &Select, numbers: &[usize]) -> Result<Node> {
        if let Some(chosen) = self.index_over_sets(select)? {
            return Ok(Node::List(list(chosen.index, &chosen.typed, numbers)));
        }
        let typed = self.make_inputs_and_type(select)?;
        self.answers(&typed, numbers)
    }

    /// The node that makes the answers of a typed `SELECT`, as columns with these numbers.
    pub(super) fn answers(&mut self, typed: &Select, numbers: &[usize]) -> Result<Node> {
        if let [source] = &typed.sources[..]
            && (typed.page.is_all() && !typed.is_distinct && source.fds.is_empty())
        {
            let contents = typed.outputs.iter().map(|output| output.expression.within_table());
            return Ok(Node::Project(Project {
                input: source.table,
                filters: typed.conditions.iter().map(Expression::within_table).collect(),
                columns: numbers.iter().copied().zip(contents).collect(),
            }));
        }
        Ok(Node::List(list(self.index(typed)?, typed, numbers)))
    }

    /// Runs the stages for all that an untyped `SELECT` reads, and returns it typed.
    pub(super) fn make_inputs_and_type(&mut self, select: &Select) -> Result<Select> {
        let mut factored = BTreeMap::new();
        for (at, source) in select.sources.iter().enumerate() {
            if let Rows::Groups(groups) = self.statement.tables[source.table].rows.clone()
                && (source.fds.is_empty() && !self.schemas.contains_key(&source.table))
                && let Grouping::Factored(inner) = self.make_or_factor(source.table, &groups)?
            {
                factored.insert(at, *inner);
            }
        }
        let types = |inner: &Select| {
            inner.outputs.iter().map(|output| self.type_of(inner, &output.expression)).collect()
        };
        let given = factored.iter().map(|(&at, inner)| (at, types(inner))).collect();
        let mut typed = self.typed_with_lookups(select, &given)?;
        for (&at, inner) in factored.iter().rev() {
            merge(&mut typed, at, inner)?;
        }
        self.without_lookups(typed)
    }

    /// As [`Self::make_inputs_and_type`], but the `given` sources are not made, and the lookups are left in.
    pub(super) fn typed_with_lookups(&mut self, select: &Select, given: &GivenTypes) -> Result<Select> {
        for (at, source) in select.sources.iter().enumerate() {
            if !given.contains_key(&at) {
                self.make(source.table)?;
            }
        }
        let mut scalars = BTreeMap::new();
        for subquery in Vec::from_iter(self.statement.subqueries_in(select).map(|(subquery, _)| subquery)) {
            self.make(subquery.table)?;
            if let SubqueryKind::Scalar { column } = subquery.kind {
                scalars.insert((subquery.table, column), self.scalar(subquery.table, column)?);
            }
        }
        let Self { statement, schemas, lookups, .. } = self;
        let types = &|column: ColumnRef| match given.get(&column.source) {
            Some(types) => types[column.column],
            None => schemas[&select.sources[column.source].table].columns[&column.column],
        };
        Columns { statement, select, types, schemas, scalars: &scalars, lookups }.typed()
    }

    /// A column of a table of at most one row, as a constant.
    pub(super) fn scalar(&mut self, table: TableId, column: usize) -> Result<Expression> {
        let rows = self.place.rows(table)?;
        if rows > 1 {
            let rows = counted(rows.into(), "row");
            return Err(Error::query(format!(
                "a subquery that stands for a value has {rows}, but may have at most one"
            )));
        }
        let ColumnType { value_type, subtype, has_values, .. } = self.schemas[&table].columns[&column];
        if !has_values {
            return Ok(Expression::null());
        }
        let set =
            self.place.row_set(&Lookup { table, columns: vec![(column, value_type, Subtype::Plain)] })?;
        Ok(Expression::constant(set.row(0)[0].value()).with_type(Some(value_type)).with_subtype(subtype))
    }

    /// The type of an expression of a typed `SELECT`, all of whose tables exist.
    pub(super) fn type_of(&self, select: &Select, expression: &Expression) -> ColumnType {
        let Self { statement, schemas, .. } = self;
        let types =
            &|column: ColumnRef| schemas[&select.sources[column.source].table].columns[&column.column];
        let scope = Columns {
            statement,
            select,
            types,
            schemas,
            scalars: &BTreeMap::new(),
            lookups: &mut Vec::new(),
        };
        ColumnType::new(expression.column_type(), expression.subtype, !expression.is_always_null(&scope))
    }

    /// A number that no column of a table has.
    pub(super) fn unused_column(&self, table: TableId) -> usize {
        let after_last = self.schemas[&table].columns.last_key_value().map_or(0, |(&last, _)| last + 1);
        after_last.max(self.statement.tables[table].columns.len())
    }

    /// A column of a table that exists, as a typed expression of this source.
    pub(super) fn column(&self, table: TableId, source: usize, column: usize) -> Expression {
        let ColumnType { value_type, subtype, .. } = self.schemas[&table].columns[&column];
        Expression::column(source, column).with_type(Some(value_type)).with_subtype(subtype)
    }
}

/// The answers of the index of `typed`, as columns with these numbers.
pub(super) fn list(index: Indexing, typed: &Select, numbers: &[usize]) -> List {
    let subtypes = typed.outputs.iter().map(|output| output.expression.subtype);
    List { index, columns: numbers.iter().copied().zip(subtypes).collect(), listed: Listed::Page }
}
