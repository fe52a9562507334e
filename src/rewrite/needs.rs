//! Which columns a statement needs, and what their uses say about their types.

use std::collections::{BTreeMap, BTreeSet};

use crate::{
    query::{
        aggregate::{Aggregate, AggregateFunction},
        statement::{
            ColumnRef, Expression, Groups, Item, Rows, Select, SetOperator, Statement, SubqueryKind, TableId,
        },
    },
    value::{
        expr::{Comparison, Operation},
        numeral::parse_boolean,
    },
};

/// A column of a stored table: the table's number and its own.
pub(crate) type StoredColumn = (usize, usize);

#[derive(Default)]
pub(crate) struct Needs {
    /// For each table that is used, the columns that are read.
    pub columns: BTreeMap<TableId, BTreeSet<usize>>,
    /// Columns that are equated, and so are given one type.
    pub joined: Vec<Vec<StoredColumn>>,
    /// Columns that arithmetic is done on, or that are measured against a number.
    pub added_up: BTreeSet<StoredColumn>,
    /// Columns that stand as a condition, or are compared with true or false.
    pub tested: BTreeSet<StoredColumn>,
}

impl Needs {
    /// Also blanks the outputs of subqueries that nothing reads, so that they are never computed.
    pub(crate) fn of(statement: &mut Statement) -> Self {
        let mut needs = Self::default();
        needs.add_columns_of(statement, &statement.root);
        let users_first = users_first(statement);
        for &table in &users_first {
            let wanted = needs.columns.entry(table).or_default().clone();
            let width = statement.tables[table].columns.len();
            match &mut statement.tables[table].rows {
                Rows::Select(select) => drop_unread(select, &wanted),
                Rows::Set { operator, branches } => {
                    let wanted = if operator.is_union_all() { wanted } else { (0..width).collect() };
                    branches
                        .iter()
                        .chain([&table])
                        .for_each(|&own| needs.columns.entry(own).or_default().extend(&wanted));
                }
                &mut Rows::Groups(Groups { input, .. }) => {
                    needs.columns.entry(input).or_default().extend(0..statement.tables[input].columns.len());
                }
                Rows::Sampled(sampled) => needs.columns.entry(sampled.input).or_default().extend(wanted),
                Rows::Windows(windows) => {
                    let first_call = width - windows.calls.len();
                    let of_input = needs.columns.entry(windows.input).or_default();
                    of_input.extend(wanted.range(..first_call));
                    for call in wanted.range(first_call..) {
                        of_input.extend(windows.calls[call - first_call].columns());
                        of_input.extend(windows.tie_breakers.iter().map(|&(column, _)| column));
                    }
                }
                Rows::Stored(_)
                | Rows::Unit
                | Rows::Values(_)
                | Rows::Series(_)
                | Rows::Outer(_)
                | Rows::Marked(_)
                | Rows::Staged => {}
            }
            statement.select_of(table).into_iter().for_each(|select| needs.add_columns_of(statement, select));
        }
        for &table in &users_first {
            let Rows::Set { operator, .. } = statement.tables[table].rows else { continue };
            let is_equated =
                |&&column: &&usize| operator != SetOperator::Interleaving { ordered_column: column };
            let equated = needs.columns[&table].iter().filter(is_equated);
            needs.joined.extend(equated.map(|&column| origins(statement, table, column)));
        }
        for &table in &users_first {
            let Rows::Groups(groups) = &statement.tables[table].rows else { continue };
            let adds = |own: &&Aggregate| {
                matches!(own.function, AggregateFunction::Sum | AggregateFunction::Average)
            };
            let arguments = groups.aggregates.iter().filter(adds).filter_map(|aggregate| aggregate.argument);
            needs.added_up.extend(arguments.flat_map(|argument| origins(statement, groups.input, argument)));
        }
        let selects = users_first.iter().filter_map(|&table| statement.select_of(table));
        selects.chain([&statement.root]).for_each(|select| needs.add_uses_in(statement, select));
        needs
    }

    fn add_columns_of(&mut self, statement: &Statement, select: &Select) {
        for (subquery, arguments) in statement.subqueries_in(select) {
            self.columns.entry(subquery.table).or_default().extend(match subquery.kind {
                SubqueryKind::Scalar { column } => column..column + 1,
                _ => 0..arguments.len(),
            });
        }
        for source in &select.sources {
            let in_fds = source.fds.iter().flat_map(|fd| fd.from.iter().chain([&fd.to]));
            self.columns.entry(source.table).or_default().extend(in_fds);
        }
        for column in select.expressions().flat_map(Expression::leaves) {
            self.columns.entry(select.sources[column.source].table).or_default().insert(column.column);
        }
    }

    fn add_uses_in<'s>(&mut self, statement: &Statement, select: &'s Select) {
        let of_column =
            |column: ColumnRef| origins(statement, select.sources[column.source].table, column.column);
        for (subquery, arguments) in statement.subqueries_in(select) {
            let columns =
                arguments.iter().enumerate().filter_map(|(at, argument)| Some((at, argument.as_leaf()?)));
            self.joined
                .extend(columns.map(|(at, column)| {
                    [of_column(column), origins(statement, subquery.table, at)].concat()
                }));
        }
        let branches = |condition: &'s Expression| match condition.operation() {
            Some(Operation::Or) if condition.sources().len() > 1 => condition.nodes().collect(),
            _ => vec![condition],
        };
        for condition in select.conditions.iter().flat_map(branches) {
            if let Some((left, Comparison::Equal | Comparison::Same, right)) = condition.as_comparison()
                && let (Some(left), Some(right)) = (left.as_leaf(), right.as_leaf())
            {
                self.joined.push([of_column(left), of_column(right)].concat());
            }
        }
        let tested =
            select.expressions().flat_map(Expression::nodes).flat_map(tested_by).chain(&select.conditions);
        self.tested.extend(tested.filter_map(Expression::as_leaf).flat_map(of_column));
        for node in select.expressions().flat_map(Expression::nodes) {
            if let Some((left, comparison, right)) = node.as_comparison() {
                let is_number = |side: &Expression| {
                    side.as_constant().is_some() && side.value_type.is_some_and(|own| own.is_numeric())
                };
                let other = if is_number(left) { right } else { left };
                let is_measured = comparison.is_order() && (is_number(left) || is_number(right));
                if is_measured && let Some(column) = other.as_leaf() {
                    self.added_up.extend(of_column(column));
                }
            }
            if let Some(("+" | "-" | "*", operands)) = node.as_call() {
                self.added_up.extend(operands.iter().filter_map(Expression::as_leaf).flat_map(of_column));
            }
        }
    }
}

/// The arguments that a node takes for true or false.
fn tested_by(node: &Expression) -> Vec<&Expression> {
    let is_a_truth =
        |side: &Expression| side.as_constant().is_some_and(|own| parse_boolean(&own.to_string()).is_some());
    match node.operation() {
        Some(Operation::And | Operation::Or | Operation::Not) => node.arguments.iter().collect(),
        Some(Operation::Case) => node.arguments.chunks_exact(2).map(|branch| &branch[0]).collect(),
        Some(Operation::Compare(_) | Operation::InList) if node.arguments.iter().any(is_a_truth) => {
            node.arguments.iter().collect()
        }
        _ => Vec::new(),
    }
}

fn drop_unread(select: &mut Select, wanted: &BTreeSet<usize>) {
    if select.page.is_all() {
        select.keys.clear();
    }
    for (column, output) in select.outputs.iter_mut().enumerate() {
        if !select.is_distinct && !wanted.contains(&column) {
            *output = Item::unnamed(Expression::null());
        }
    }
}

/// The tables that the root reaches, each before those that it is made of.
fn users_first(statement: &Statement) -> Vec<TableId> {
    fn visit(statement: &Statement, table: TableId, order: &mut Vec<TableId>) {
        if !order.contains(&table) {
            statement.inputs_of(table).into_iter().for_each(|input| visit(statement, input, order));
            order.push(table);
        }
    }
    let mut order = Vec::new();
    statement
        .inputs_of_select(&statement.root)
        .into_iter()
        .for_each(|table| visit(statement, table, &mut order));
    order.reverse();
    order
}

/// The stored columns whose values a column passes on unchanged.
fn origins(statement: &Statement, table: TableId, column: usize) -> Vec<StoredColumn> {
    let mut origins = Vec::new();
    let mut seen = BTreeSet::new();
    let mut pending = vec![(table, column)];
    while let Some((table, column)) = pending.pop() {
        match &statement.tables[table].rows {
            _ if !seen.insert((table, column)) || statement.is_rowid(table, column) => {}
            &Rows::Stored(number) => origins.push((number, column)),
            Rows::Select(select) => {
                let passed_on = select.outputs[column].expression.as_leaf();
                pending.extend(passed_on.map(|inner| (select.sources[inner.source].table, inner.column)));
            }
            Rows::Set { branches, .. } => pending.extend(branches.iter().map(|&branch| (branch, column))),
            Rows::Groups(groups) if column < groups.keys => pending.push((groups.input, column)),
            Rows::Windows(windows) if column < statement.tables[windows.input].columns.len() => {
                pending.push((windows.input, column));
            }
            Rows::Sampled(sampled) => pending.push((sampled.input, column)),
            Rows::Unit
            | Rows::Values(_)
            | Rows::Series(_)
            | Rows::Outer(_)
            | Rows::Windows(_)
            | Rows::Groups(_)
            | Rows::Marked(_)
            | Rows::Staged => {}
        }
    }
    origins
}
