//! Joining a correlated table with all values of its parameters, which makes it an ordinary one.
//!
//! | in a correlated table | the parameters become |
//! |---|---|
//! | a `SELECT` | columns of one more source |
//! | its page | the partition of a row number |
//! | groups, windows | further keys |
//! | a set operation | further columns of each branch |

use super::{add_rewritten, first_partners::first_partners, rewritten};
use crate::{
    base::error::Result,
    query::{
        aggregate::{Aggregate, AggregateFunction},
        statement::{
            ColumnRef, Expression, Groups, Item, OUTER, Page, Rows, Select, SetOperator, Source, Statement,
            TableId, Windows,
        },
        window::{WindowCall, WindowFunction},
    },
    value::{Value, expr::Comparison, ranking::Ranking},
};

/// A table of distinct rows, with a column for each parameter.
#[derive(Clone, Copy)]
pub(super) struct Domain {
    table: TableId,
    width: usize,
}

impl Domain {
    pub(super) fn new(statement: &mut Statement, distinct: Select) -> Result<Self> {
        Ok(Self { width: distinct.outputs.len(), table: add_rewritten(statement, distinct)? })
    }

    /// The rows of a table for each row of the domain, whose columns come first.
    pub(super) fn join(self, statement: &mut Statement, table: TableId) -> Result<TableId> {
        let columns = [self.table, table].map(|own| statement.tables[own].columns.clone()).concat();
        let rows = match statement.tables[table].rows.clone() {
            Rows::Select(select) => Rows::Select(self.select(statement, select)?),
            Rows::Groups(groups) => self.groups(statement, groups, &columns)?,
            Rows::Windows(windows) => Rows::Windows(self.windows(statement, windows)?),
            Rows::Set { operator, branches } => {
                let branches = branches.into_iter().map(|branch| self.join(statement, branch));
                Rows::Set { operator, branches: branches.collect::<Result<_>>()? }
            }
            _ => unreachable!("no other table has parameters"),
        };
        statement.add(columns, rows)
    }

    /// Does that for one source of a `SELECT`, which goes on reading the same columns.
    pub(super) fn join_source(self, statement: &mut Statement, select: &mut Select, at: usize) -> Result<()> {
        let source = &mut select.sources[at];
        source.table = self.join(statement, source.table)?;
        source.arguments.clear();
        // A declared FD holds for each row of the domain by itself.
        for fd in &mut source.fds {
            fd.from = (0..self.width).chain(fd.from.iter().map(|column| self.width + column)).collect();
            fd.to += self.width;
        }
        let shifted = |own: ColumnRef| ColumnRef {
            column: own.column + if own.source == at { self.width } else { 0 },
            ..own
        };
        select.expressions_mut().for_each(|expression| *expression = expression.renamed(shifted));
        select.labels = std::mem::take(&mut select.labels)
            .into_iter()
            .map(|(own, label)| (shifted(own), label))
            .collect();
        Ok(())
    }

    fn columns(self, source: usize) -> impl Iterator<Item = Expression> {
        (0..self.width).map(move |column| Expression::column(source, column))
    }

    fn select(self, statement: &mut Statement, mut select: Select) -> Result<Select> {
        let at = select.sources.iter().position(Source::passes_parameters_on).unwrap_or(select.sources.len());
        if at < select.sources.len() {
            self.join_source(statement, &mut select, at)?;
        } else {
            let table = first_partners(statement, self.table, &mut select)?.unwrap_or(self.table);
            select.sources.push(Source::new(table, ""));
        }
        let inside = |own: ColumnRef| if own.source == OUTER { ColumnRef { source: at, ..own } } else { own };
        select.expressions_mut().for_each(|expression| *expression = expression.renamed(inside));
        select.outputs.splice(..0, self.columns(at).map(Item::unnamed));
        if !select.page.is_all() {
            select = self.paged(statement, select)?;
        }
        rewritten(statement, select)
    }

    /// The page of each row of the domain, whose columns the `SELECT` has first.
    fn paged(self, statement: &mut Statement, mut select: Select) -> Result<Select> {
        let page = std::mem::take(&mut select.page);
        let width = select.outputs.len();
        let columns = || (0..width).map(|column| Expression::column(0, column));
        if select.is_distinct {
            let keys = select.keys_over_outputs(&statement.text)?;
            let distinct = add_rewritten(statement, Select { keys: Vec::new(), ..select })?;
            select = Select { keys, ..Select::of_table(distinct, columns()) };
        }
        let keys = std::mem::take(&mut select.keys).into_iter();
        let order = keys.map(|key| (select.output_for(&key.expression.collated()), key.direction)).collect();
        let call =
            WindowCall::new(WindowFunction::Ranking(Ranking::RowNumber), (0..self.width).collect(), order);
        let number = Expression::column(0, select.outputs.len());
        let input = add_rewritten(statement, select)?;
        let names = [&statement.tables[input].columns[..], &["the place on the page".to_owned()]].concat();
        let numbered = statement.add(names, Rows::Windows(Windows::new(input, vec![call])))?;
        Ok(Select { conditions: on_page(&number, page), ..Select::of_table(numbered, columns()) })
    }

    fn groups(self, statement: &mut Statement, groups: Groups, columns: &[String]) -> Result<Rows> {
        let Groups { input, keys, aggregates } = groups;
        let of_no_rows = |own: &Aggregate| match own.function {
            AggregateFunction::Count => Expression::constant(Value::Integer(0)),
            _ => Expression::null(),
        };
        let empty: Vec<Expression> = self.columns(0).chain(aggregates.iter().map(of_no_rows)).collect();
        let shifted =
            |own: Aggregate| Aggregate { argument: own.argument.map(|column| self.width + column), ..own };
        let aggregates = aggregates.into_iter().map(shifted).collect();
        let groups =
            Rows::Groups(Groups { input: self.join(statement, input)?, keys: self.width + keys, aggregates });
        if keys > 0 {
            return Ok(groups);
        }
        // Without keys of its own, there is a group even of no rows.
        let present = statement.add(columns.to_vec(), groups)?;
        let is_present = statement.lookup(present, self.columns(0).collect());
        let padding =
            Select { conditions: vec![is_present.negated()], ..Select::of_table(self.table, empty) };
        Ok(Rows::Set {
            operator: SetOperator::Padding,
            branches: vec![present, statement.add_select(padding)?],
        })
    }

    fn windows(self, statement: &mut Statement, windows: Windows) -> Result<Windows> {
        let within_domain = |call: &WindowCall| {
            let mut call = call.renumbered(|column| self.width + column);
            call.partition.splice(..0, 0..self.width);
            call
        };
        Ok(Windows {
            input: self.join(statement, windows.input)?,
            heads: windows.heads,
            calls: windows.calls.iter().map(within_domain).collect(),
            tie_breakers: windows
                .tie_breakers
                .iter()
                .map(|&(column, way)| (self.width + column, way))
                .collect(),
        })
    }
}

/// That a row number, which counts from 1, is on a page.
fn on_page(number: &Expression, page: Page) -> Vec<Expression> {
    let compared = |comparison: Comparison, bound: u128| {
        number
            .clone()
            .compared(comparison, Expression::constant(Value::Integer(bound.try_into().unwrap_or(i64::MAX))))
    };
    vec![compared(Comparison::Greater, page.offset), compared(Comparison::LessOrEqual, page.end())]
}
