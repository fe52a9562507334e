//! A subquery that reads other tables is computed once for all the values that it is asked about, its *domain*.
//!
//! ```sql
//! SELECT id, (SELECT max(x) FROM n WHERE n.k = a.k) FROM a
//! SELECT id, v FROM a, LATERAL (SELECT max(x) AS v FROM n WHERE n.k = a.k)
//!
//! WITH d AS (SELECT DISTINCT k FROM a)
//! SELECT id, v FROM a JOIN (SELECT d.k, max(x) AS v FROM d JOIN n ON n.k = d.k GROUP BY d.k UNION ALL …) q
//!     ON a.k IS NOT DISTINCT FROM q.k
//! ```
//!
//! This is the unnesting of Neumann and Kemper (BTW 2015). [`Domain`] moves the join into the subquery.

use super::{
    add_rewritten,
    decorrelate::{decorrelate, is_open},
    domain::Domain,
};
use crate::{
    base::{error::Result, lists::place_of},
    query::statement::{Expression, Rows, Select, Source, Statement, Subquery, SubqueryKind},
    value::expr::{Comparison, Operation},
};

/// Joins the correlated sources of a `SELECT`, and its subqueries that stand for a value.
pub(super) fn join_laterals(statement: &mut Statement, select: &mut Select) -> Result<()> {
    if select.is_correlated() {
        return Ok(());
    }
    let mut laterals = Vec::new();
    let first = select.sources.len();
    select
        .expressions_mut()
        .for_each(|expression| read_from_laterals(statement, expression, first, &mut laterals));
    select.sources.extend(laterals);
    let is_ready = |select: &Select, source: &Source| {
        let mut read = source.arguments.iter().flat_map(Expression::sources);
        !source.arguments.is_empty() && read.all(|other| select.sources[other].arguments.is_empty())
    };
    while let Some(at) = select.sources.iter().position(|source| is_ready(select, source)) {
        let arguments = without_collations(&select.sources[at].arguments);
        let domain = domain_of(statement, select, &arguments)?;
        domain.join_source(statement, select, at)?;
        select.conditions.extend(agreeing(arguments, at, 0));
    }
    // The lookups that have waited for these sources may bring further subqueries out.
    decorrelate(statement, select)?;
    if select.expressions().flat_map(Expression::nodes).any(|node| is_open(statement, node)) {
        join_laterals(statement, select)?;
    }
    Ok(())
}

/// `a LEFT JOIN LATERAL b` is an outer join with the rows of `b` for all rows of `a`.
pub(super) fn join_lateral_side(statement: &mut Statement, rows: &mut Rows) -> Result<()> {
    let Rows::Outer(join) = rows else { return Ok(()) };
    let arguments = without_collations(&std::mem::take(&mut join.arguments));
    if arguments.is_empty() {
        return Ok(());
    }
    let [kept, other] = join.sides;
    let domain = domain_of(statement, &Select::of_table(kept, []), &arguments)?;
    let (keys, width) = (arguments.len(), statement.tables[other].columns.len());
    let keys_last = (keys..keys + width).chain(0..keys).map(|column| Expression::column(0, column));
    let joined = domain.join(statement, other)?;
    join.sides[1] = add_rewritten(statement, Select::of_table(joined, keys_last))?;
    join.on.extend(agreeing(arguments, 1, width));
    Ok(())
}

/// Replaces each correlated subquery that stands for a value by a column of a further source, the `first` or a later one.
fn read_from_laterals(
    statement: &Statement,
    node: &mut Expression,
    first: usize,
    laterals: &mut Vec<Source>,
) {
    node.arguments.iter_mut().for_each(|argument| read_from_laterals(statement, argument, first, laterals));
    if let Some(&Operation::Subquery(at)) = node.operation()
        && let Subquery { kind: SubqueryKind::Scalar { column }, table, is_closed: false } =
            statement.subqueries[at]
    {
        let lateral = Source { arguments: std::mem::take(&mut node.arguments), ..Source::new(table, "") };
        let source = first + place_of(laterals, lateral);
        *node = Expression::column(source, column).written_as(node.written.clone());
    }
}

/// At least the values that some expressions have in the answers of a `SELECT`.
fn domain_of(statement: &mut Statement, select: &Select, arguments: &[Expression]) -> Result<Domain> {
    let mut read: Vec<usize> = arguments.iter().flat_map(Expression::sources).collect();
    read.dedup();
    if read.len() != 1 {
        // Other tables may be all that connects those that are read.
        read =
            (0..select.sources.len()).filter(|&source| select.sources[source].arguments.is_empty()).collect();
    }
    let inside = |expression: &Expression| {
        expression.renamed(|column| column.moved(|source| read.partition_point(|&own| own < source)))
    };
    let is_among_them = |condition: &&Expression| {
        condition.sources().iter().all(|source| read.contains(source))
            && !condition.nodes().any(|node| is_open(statement, node))
    };
    let conditions = select.conditions.iter().filter(is_among_them).map(inside).collect();
    let mut sources: Vec<Source> =
        read.iter().map(|&at| Source::new(select.sources[at].table, &select.sources[at].alias)).collect();
    if sources.is_empty() {
        sources.push(Source::new(statement.add(Vec::new(), Rows::Unit)?, ""));
    }
    let rows = Select { sources, conditions, is_distinct: true, ..Select::default() };
    Domain::new(statement, rows.selecting(arguments.iter().map(inside)))
}

/// Texts that differ only in case are different questions, whatever the subquery then does with them.
fn without_collations(arguments: &[Expression]) -> Vec<Expression> {
    arguments.iter().cloned().map(Expression::without_collation).collect()
}

/// That the columns of a source, from the `first` on, have these values.
fn agreeing(values: Vec<Expression>, source: usize, first: usize) -> impl Iterator<Item = Expression> {
    let same = move |(value, column): (Expression, usize)| {
        value.compared(Comparison::Same, Expression::column(source, column))
    };
    values.into_iter().zip(first..).map(same)
}
