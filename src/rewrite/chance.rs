//! `random()` is a hash of the row's number, and the first rows in a random order are a sample.
//!
//! ```sql
//! SELECT x FROM a JOIN b … WHERE random() < 0.5
//! SELECT x FROM (SELECT *, row_number() OVER () AS n FROM a JOIN b …) WHERE RANDOM(seed, n) < 0.5
//!
//! SELECT x FROM a JOIN b … ORDER BY random() LIMIT 5
//! SELECT x FROM (SELECT * FROM a JOIN b …) USING SAMPLE 5 ORDER BY random()
//! ```

use super::add_rewritten;
use crate::{
    base::error::Result,
    query::{
        statement::{Expression, OUTER, Rows, SampleSize, Sampled, Select, Statement, Windows},
        window::{WindowCall, WindowFunction},
    },
    value::{expr::Operation, ranking::Ranking},
};

/// The rewrites of these would draw twice for one row.
pub(super) fn refuse_misplaced_draws(statement: &mut Statement, rows: &mut Rows) -> Result<()> {
    let expressions: Vec<&Expression> = match rows {
        Rows::Outer(join) => join.on.iter().chain(&join.arguments).collect(),
        Rows::Values(rows) => rows.iter().flatten().collect(),
        _ => Vec::new(),
    };
    let problem =
        "random() in VALUES, or in the ON of an outer join, is not supported; select it in a subquery";
    let draw = expressions.into_iter().find(|expression| expression.draws().next().is_some());
    draw.map_or(Ok(()), |draw| Err(draw.written.place.error(&statement.text, problem)))
}

pub(super) fn sample_first_rows(statement: &mut Statement, select: &mut Select) -> Result<()> {
    let Some(&Operation::Random(seed)) = select.keys.first().and_then(|key| key.expression.operation())
    else {
        return Ok(());
    };
    // The least of many draws would be small, and the draws for a sample are not.
    let is_seen = select.expressions().flat_map(Expression::draws).filter(|&own| own == seed).count() > 1;
    let filters_by_chance = select.conditions.iter().flat_map(Expression::draws).next().is_some();
    if select.page.limit.is_none()
        || select.is_distinct
        || select.is_correlated()
        || is_seen
        || filters_by_chance
    {
        return Ok(());
    }
    let conditions = std::mem::take(&mut select.conditions);
    let input = statement.take_sources(select, conditions);
    let input = add_rewritten(statement, input)?;
    let sampled = Sampled { input, size: SampleSize::Rows(select.page.end()), seed };
    let table = statement.add(statement.tables[input].columns.clone(), Rows::Sampled(sampled))?;
    select.sources.push(statement.source_of(table));
    Ok(())
}

pub(super) fn hash_row_numbers(statement: &mut Statement, select: &mut Select) -> Result<()> {
    let draws = |expression: &Expression| expression.draws().next().is_some();
    if let Some(argument) = select.sources.iter().flat_map(|source| &source.arguments).find(|own| draws(own))
    {
        return Err(argument.written.place.error(&statement.text, "random() is not supported in this place"));
    }
    if !select.expressions().any(draws) {
        return Ok(());
    }
    let certain = select.conditions.extract_if(.., |condition| !draws(condition)).collect();
    let input = statement.take_sources(select, certain);
    let number = Expression::column(0, input.outputs.len());
    let input = add_rewritten(statement, input)?;
    let names = [&statement.tables[input].columns[..], &["the row's number".to_owned()]].concat();
    let call = WindowCall::new(WindowFunction::Ranking(Ranking::RowNumber), Vec::new(), Vec::new());
    let table = statement.add(names, Rows::Windows(Windows::new(input, vec![call])))?;
    select.sources.push(statement.source_of(table));

    // The rows are numbered anew for each row of an outer query.
    let parameters = (0..statement.parameter_count(table)).map(|column| Expression::column(OUTER, column));
    let row: Vec<Expression> = [number].into_iter().chain(parameters).collect();
    for expression in select.expressions_mut() {
        *expression = expression.with_parts_replaced(|part| {
            let &Operation::Random(seed) = part.operation()? else { return None };
            let arguments = [&[Expression::constant(seed.cast_signed().into())], &row[..]].concat();
            Some(Expression::call("RANDOM", arguments).written_as(part.written.clone()))
        });
    }
    Ok(())
}
