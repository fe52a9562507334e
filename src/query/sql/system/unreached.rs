//! Clients ask the catalog about keys, enums and sequences, in SQL that we lack. A store has none of those, so no row
//! would ever reach that SQL, and it need not be refused.
//!
//! ```text
//! SELECT unnest(conkey) AS k FROM pg_constraint                        has no rows, for the table has none
//! SELECT CASE WHEN typtype = 'c' THEN unnest(…) END FROM pg_type       is NULL, and is refused if a row has that type
//! ```

use sqlparser::ast::{self, Expr, GroupByExpr};

use crate::{
    base::error::Result,
    query::{
        sql::{
            Binder,
            scope::{Frame, Outlook},
            windowing::has_window,
        },
        statement::{ColumnRef, Expression, Item, JoinKind, OUTER, Rows, Select, Source, TableId},
    },
    value::{
        Value,
        expr::{Operation, functions::REFUSE},
    },
};

/// A search through subqueries that read each other twice could otherwise take for ever.
const MOST_STEPS: u32 = 5_000;

/// How much had been bound and refused at some point.
#[derive(Clone, Copy)]
pub(in crate::query::sql) struct Progress {
    tables: usize,
    subqueries: usize,
    refusals: usize,
}

impl Binder<'_> {
    pub(in crate::query::sql) fn progress(&self) -> Progress {
        Progress {
            tables: self.statement.tables.len(),
            subqueries: self.statement.subqueries.len(),
            refusals: self.refusals.len(),
        }
    }

    pub(super) fn reads_only_the_catalog(&self) -> bool {
        self.statement.indexes.is_empty()
            && self.statement.tables.iter().any(
                |table| matches!(table.rows, Rows::Stored(own) if self.headers.system_rows(own).is_some()),
            )
    }

    /// Drops all that has been bound since, and returns the first thing that was refused in it.
    fn go_back_to(&mut self, earlier: Progress) -> String {
        // A table that has been opened must stay.
        let later = self.statement.tables.split_off(earlier.tables);
        self.statement.tables.extend(later.into_iter().filter(|table| matches!(table.rows, Rows::Stored(_))));
        self.statement.subqueries.truncate(earlier.subqueries);
        self.refusals.drain(earlier.refusals..).next().map(|(_, problem)| problem).unwrap_or_default()
    }

    /// If the frame's query has had something refused, but has no rows, one with just its columns takes its place.
    pub(in crate::query::sql) fn excuse_if_empty(
        &mut self,
        query: &ast::Query,
        start: Progress,
    ) -> Result<()> {
        let (Some(select), refusals) = (query.body.as_select(), &self.refusals[start.refusals..]) else {
            return Ok(());
        };
        // Without `GROUP BY`, an aggregate gives a row even for no rows.
        let has_keys = matches!(&select.group_by, GroupByExpr::Expressions(keys, _) if !keys.is_empty());
        let may_have_a_row = !has_keys && refusals.iter().any(|(_, problem)| problem.contains("_agg()"));
        if refusals.is_empty()
            || may_have_a_row
            || !self.reads_only_the_catalog()
            || !self.has_no_rows(&self.frame.select)
        {
            return Ok(());
        }
        let names = self.statement.headings.clone();
        self.go_back_to(start);
        self.frame.select = self.without_rows(names)?;
        Ok(())
    }

    pub(super) fn without_rows(&mut self, names: Vec<String>) -> Result<Select> {
        let output =
            |name: String| Item { alias: Some(name.clone()), name, ..Item::unnamed(Expression::null()) };
        Ok(Select {
            sources: vec![Source::new(self.statement.add(Vec::new(), Rows::Unit)?, "")],
            conditions: vec![Expression::constant(false.into())],
            outputs: names.into_iter().map(output).collect(),
            ..Select::default()
        })
    }

    /// The result of a `CASE` for this condition. What is refused in it is refused only once a row meets the condition.
    pub(in crate::query::sql) fn result_of_case(
        &mut self,
        condition: &Expression,
        result: &Expr,
    ) -> Result<Expression> {
        let start = self.progress();
        let result = self.expression(result)?;
        let is_of_a_row = !has_window(condition)
            && condition.sources().iter().all(|&source| source < self.frame.select.sources.len());
        let is_in_an_output = self.frame.grouping.is_open;
        if self.refusals.len() == start.refusals
            || !is_of_a_row
            || !is_in_an_output
            || !self.reads_only_the_catalog()
        {
            return Ok(result);
        }
        let problem = self.go_back_to(start);
        self.frame.select.conditions.push(refused_where(condition.clone(), &problem));
        Ok(Expression::null())
    }

    pub(super) fn has_no_rows(&self, select: &Select) -> bool {
        Search { binder: self, steps: 0 }.is_empty_select(select)
    }

    /// Whether an expression of the frame is NULL in every row.
    pub(super) fn is_always_null(&self, expression: &Expression) -> bool {
        let (mut expression, mut frames) =
            (expression, self.outer_frames.iter().chain([&self.frame]).rev().peekable());
        while let (
            Some(ColumnRef { source: OUTER, column }),
            Some(Frame { outlook: Outlook::Parameters(values), .. }),
        ) = (expression.as_leaf(), frames.peek())
        {
            expression = &values[column];
            frames.next();
        }
        frames
            .next()
            .is_some_and(|frame| Search { binder: self, steps: 0 }.is_null(&frame.select, expression))
    }
}

/// A condition that is true where it does not fail.
pub(super) fn refused_where(condition: Expression, problem: &str) -> Expression {
    Expression::call(REFUSE, vec![condition, Expression::constant(problem.into())])
}

/// Where it cannot tell, it says no.
struct Search<'b, 'a> {
    binder: &'b Binder<'a>,
    steps: u32,
}

impl<'b> Search<'b, '_> {
    fn rows_of(&mut self, table: TableId) -> Option<&'b Rows> {
        self.steps += 1;
        (self.steps < MOST_STEPS).then(|| &self.binder.statement.tables[table].rows)
    }

    fn is_empty_select(&mut self, select: &Select) -> bool {
        select.conditions.iter().any(|own| own.as_constant() == Some(Value::Boolean(false)))
            || select.sources.iter().any(|source| self.is_empty(source.table))
    }

    fn is_empty(&mut self, table: TableId) -> bool {
        match self.rows_of(table) {
            Some(&Rows::Stored(number)) => {
                self.binder.headers.system_rows(number).is_some_and(|rows| rows.num_rows() == 0)
            }
            Some(Rows::Select(select)) => self.is_empty_select(select),
            Some(Rows::Outer(join)) if join.kind == JoinKind::Left => self.is_empty(join.sides[0]),
            Some(Rows::Groups(groups)) if groups.keys > 0 => self.is_empty(groups.input),
            Some(Rows::Windows(windows)) => self.is_empty(windows.input),
            _ => false,
        }
    }

    fn is_null(&mut self, select: &Select, expression: &Expression) -> bool {
        match (expression.as_leaf(), expression.operation(), &expression.arguments[..]) {
            (Some(own), ..) => select
                .sources
                .get(own.source)
                .is_some_and(|source| self.is_null_column(source.table, own.column)),
            (_, Some(Operation::Case), all) => {
                all.chunks(2).filter_map(<[_]>::last).all(|result| self.is_null(select, result))
            }
            (_, _, [first, _]) if matches!(expression.as_call(), Some(("||", _))) => {
                self.is_null(select, first)
            }
            _ => expression.as_constant() == Some(Value::Null),
        }
    }

    fn is_null_column(&mut self, table: TableId, column: usize) -> bool {
        match self.rows_of(table) {
            Some(&Rows::Stored(number)) => {
                let values =
                    self.binder.headers.system_rows(number).and_then(|rows| rows.columns().get(column));
                values.is_some_and(|values| values.null_count() == values.len())
            }
            Some(Rows::Select(select)) => {
                select.outputs.get(column).is_some_and(|output| self.is_null(select, &output.expression))
            }
            Some(Rows::Outer(join)) => {
                match column.checked_sub(self.binder.statement.tables[join.sides[0]].columns.len()) {
                    Some(of_second) => self.is_null_column(join.sides[1], of_second),
                    None => self.is_null_column(join.sides[0], column),
                }
            }
            _ => false,
        }
    }
}
