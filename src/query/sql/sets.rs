//! `UNION`, `INTERSECT`, `EXCEPT` and `VALUES`.

use sqlparser::ast::{self, SetExpr, SetQuantifier};

use super::{
    Binder,
    collations::is_loose,
    place_of,
    scope::{Frame, Outlook},
};
use crate::{
    base::{error::Result, text::same_ignoring_case},
    query::{
        statement::{Expression, OUTER, Rows, Select, SetOperator, TableId, Windows},
        window::{WindowCall, WindowFunction},
    },
    value::{expr::dialect::Dialect, ranking::Ranking},
};

/// A set operation as it is written.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Operation {
    operator: SetOperator,
    /// `INTERSECT ALL` or `EXCEPT ALL`.
    counts_copies: bool,
    is_by_name: bool,
}

impl Operation {
    fn new(op: &ast::SetOperator, quantifier: SetQuantifier) -> Self {
        use SetQuantifier::{All, AllByName, ByName, DistinctByName};
        let is_all = matches!(quantifier, All | AllByName);
        let operator = match op {
            ast::SetOperator::Union if is_all => SetOperator::UnionAll,
            ast::SetOperator::Union => SetOperator::Union,
            ast::SetOperator::Intersect => SetOperator::Intersect,
            ast::SetOperator::Except | ast::SetOperator::Minus => SetOperator::Except,
        };
        let is_by_name = matches!(quantifier, ByName | AllByName | DistinctByName);
        Self { operator, counts_copies: is_all && operator != SetOperator::UnionAll, is_by_name }
    }
}

impl Binder<'_> {
    /// The table of a set operation. A chain of unions of one kind is one table.
    pub(super) fn set_operation(&mut self, body: &SetExpr) -> Result<TableId> {
        let mut operation: Option<Operation> = None;
        let mut operands = Vec::new();
        let mut rest = body;
        while let SetExpr::SetOperation { left, op, set_quantifier, right } = rest {
            let own = Operation::new(op, *set_quantifier);
            if operation.is_some_and(|outer| outer != own || *op != ast::SetOperator::Union) {
                break;
            }
            if self.dialect == Dialect::Sqlite && matches!(**right, SetExpr::SetOperation { .. }) {
                self.refuse(place_of(&**right), self.dialect.differs("INTERSECT after UNION or EXCEPT"));
            }
            operation = Some(own);
            operands.push(&**right);
            rest = left;
        }
        let Operation { operator, counts_copies, is_by_name } =
            operation.expect("the body is a set operation");
        let mut branches: Vec<TableId> = Vec::new();
        for operand in [rest].into_iter().chain(operands.into_iter().rev()) {
            let Frame { mut select, .. } = self.in_own_frame(Outlook::Shared, |this| {
                this.body(operand)?;
                if operator != SetOperator::UnionAll {
                    this.refuse_collations("in UNION, INTERSECT or EXCEPT");
                }
                if matches!(operator, SetOperator::Intersect | SetOperator::Except) {
                    for output in Vec::from_iter(this.frame.select.output_expressions()) {
                        this.refuse_if_loose(&output, "INTERSECT or EXCEPT");
                    }
                }
                this.finish_select()
            })?;
            if let Some(&first) = branches.first().filter(|_| !is_by_name) {
                self.check_width(operand, &select, self.statement.tables[first].columns.len())?;
            }
            select.is_distinct |= operator != SetOperator::UnionAll && !counts_copies;
            branches.push(self.table_of(select)?);
        }
        if is_by_name {
            branches =
                self.aligned_by_name(&branches, operator != SetOperator::UnionAll && !counts_copies)?;
        }
        let columns = self.statement.tables[branches[0]].columns.clone();
        let has_loose_text =
            |&branch: &TableId| (0..columns.len()).any(|at| is_loose(&self.collated_column(branch, at)));
        if operator == SetOperator::Union && branches.iter().any(has_loose_text) {
            let all = self.statement.add(columns, Rows::Set { operator: SetOperator::UnionAll, branches })?;
            let distinct = self.in_own_frame(Outlook::Shared, |this| {
                this.frame.select.is_distinct = true;
                this.select_all_of(all).and_then(|()| this.finish_select())
            })?;
            return self.table_of(distinct.select);
        }
        if !counts_copies {
            return self.statement.add(columns, Rows::Set { operator, branches });
        }
        let collated: Vec<Expression> =
            (0..columns.len()).map(|at| self.collated_column(branches[0], at)).collect();
        let branches = branches
            .into_iter()
            .map(|branch| self.with_copies_numbered(branch))
            .collect::<Result<Vec<_>>>()?;
        let set = self
            .statement
            .add(self.statement.tables[branches[0]].columns.clone(), Rows::Set { operator, branches })?;
        let unnumbered = self.statement.select_from(set, collated);
        self.statement.add(columns, Rows::Select(unnumbered))
    }

    /// Each branch with the columns of all, and NULL for those that it lacks.
    fn aligned_by_name(&mut self, branches: &[TableId], is_distinct: bool) -> Result<Vec<TableId>> {
        let mut names: Vec<String> = Vec::new();
        for name in branches.iter().flat_map(|&branch| &self.statement.tables[branch].columns) {
            if !names.iter().any(|known| same_ignoring_case(known, name)) {
                names.push(name.clone());
            }
        }
        let aligned = |&branch: &TableId| {
            let own = &self.statement.tables[branch].columns;
            let column = |name: &String| {
                let at = own.iter().position(|own| same_ignoring_case(own, name));
                at.map_or(Expression::null(), |at| {
                    self.collated_column(branch, at).nocase_if(self.statement.is_nocase(branch, at))
                })
            };
            let select =
                Select { is_distinct, ..self.statement.select_from(branch, names.iter().map(column)) };
            self.statement.add(names.clone(), Rows::Select(select))
        };
        branches.iter().map(aligned).collect()
    }

    /// The rows of a branch with the number of each among its copies. They are then all different.
    fn with_copies_numbered(&mut self, input: TableId) -> Result<TableId> {
        let mut columns = self.statement.tables[input].columns.clone();
        let number = WindowCall::new(
            WindowFunction::Ranking(Ranking::RowNumber),
            (0..columns.len()).collect(),
            Vec::new(),
        );
        columns.push("the number of the copy".to_owned());
        let numbered =
            self.statement.add(columns.clone(), Rows::Windows(Windows::new(input, vec![number])))?;
        let select = Select {
            is_distinct: true,
            ..self.statement.select_from(numbered, first_columns(columns.len()))
        };
        self.statement.add(columns, Rows::Select(select))
    }

    pub(super) fn values(&mut self, values: &ast::Values) -> Result<TableId> {
        let unit = self.statement.add(Vec::new(), Rows::Unit)?;
        let width = values.rows.first().map_or(0, |row| row.len());
        let mut rows = Vec::new();
        for row in &values.rows {
            let select = Select::of_table(unit, self.expressions(row.iter())?);
            self.check_width(values, &select, width)?;
            if select.expressions().flat_map(Expression::sources).any(|source| source != OUTER) {
                return Err(self.error(values, "VALUES cannot hold an aggregate"));
            }
            rows.push(select);
        }
        let columns = (0..width).map(|column| format!("col{column}")).collect();
        if rows.iter().flat_map(Select::expressions).all(|cell| cell.is_closed() && !cell.is_nocase()) {
            return self.statement.add(
                columns,
                Rows::Values(rows.iter().map(|row| row.output_expressions().collect()).collect()),
            );
        }
        // A subquery, a parameter or a collation needs a `SELECT` around it.
        let branches = rows.into_iter().map(|row| self.statement.add_select(row)).collect::<Result<_>>()?;
        self.statement.add(columns, Rows::Set { operator: SetOperator::UnionAll, branches })
    }
}

fn first_columns(count: usize) -> impl Iterator<Item = Expression> {
    (0..count).map(|column| Expression::column(0, column))
}
