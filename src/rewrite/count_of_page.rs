//! The rows of a page are counted by counting all rows, so that the page is never listed.
//!
//! ```sql
//! SELECT count(*) FROM (FROM a JOIN b USING (k) LIMIT 100000000 OFFSET 5)
//! SELECT least(greatest(n - 5, 0), 100000000) FROM (SELECT count(*) AS n FROM a JOIN b USING (k))
//! ```

use super::add_rewritten;
use crate::{
    base::error::Result,
    query::{
        aggregate::{Aggregate, AggregateFunction},
        statement::{Expression, Groups, Page, Rows, Select, Statement},
    },
    value::{
        Decimal, Type, Value,
        expr::{Operation, cast::Cast},
    },
};

/// A stream of an index ends with its page, so up to this size the page itself is counted.
const SHORT_PAGE: u128 = 100_000;

pub(super) fn count_without_page(statement: &mut Statement, rows: &mut Rows) -> Result<()> {
    let Rows::Groups(Groups { input, keys: 0, aggregates }) = rows else { return Ok(()) };
    let counts_rows = |own: &Aggregate| own.function == AggregateFunction::Count && own.argument.is_none();
    let Some(paged) = paged_select(statement, *input) else { return Ok(()) };
    let Some(count) = count_within(paged.page) else { return Ok(()) };
    let may_stop_early = statement.only_index_of(paged).is_some()
        && !paged.conditions.is_empty()
        && paged.page.limit.is_some_and(|limit| limit <= SHORT_PAGE);
    if may_stop_early || !aggregates.iter().all(counts_rows) || statement.parameter_count(*input) > 0 {
        return Ok(());
    }
    let all = statement.add_select(Select { keys: Vec::new(), page: Page::default(), ..paged.clone() })?;
    let input = add_rewritten(statement, Select::of_table(all, []))?;
    let total = Groups { input, keys: 0, aggregates: vec![Aggregate::count_of_rows()] };
    let total = statement.add(vec!["count(*)".to_owned()], Rows::Groups(total))?;
    *rows = Rows::Select(Select::of_table(
        total,
        aggregates.iter().map(|own| count.clone().written_as(own.written.clone())),
    ));
    Ok(())
}

/// The `SELECT` with a page that a table is, or whose rows it only passes on.
fn paged_select(statement: &Statement, table: usize) -> Option<&Select> {
    let select = statement.select_of(table)?;
    match &select.sources[..] {
        _ if !select.page.is_all() => Some(select),
        [only] if select.conditions.is_empty() && !select.is_distinct && only.fds.is_empty() => {
            paged_select(statement, only.table)
        }
        _ => None,
    }
}

/// The rows of the page, from those of all as column 0. `None` if the page starts past any count that a column holds.
fn count_within(page: Page) -> Option<Expression> {
    let number =
        |number: u128| Some(Expression::constant(Value::exact(Decimal::new(number.try_into().ok()?, 0)?)));
    let rest = Expression::call("-", vec![Expression::column(0, 0), number(page.offset)?]);
    let rest = Expression::call("greatest", vec![rest, number(0)?]);
    let Some(limit) = page.limit else { return Some(rest) };
    let count = Expression::call("least", vec![rest, number(limit)?]);
    let to_integer = Operation::Cast(Cast::to(Type::Integer));
    Some(if i64::try_from(limit).is_ok() { Expression::new(to_integer, vec![count]) } else { count })
}
