//! What `EXISTS` and `IN` become once their subqueries are in memory: lookups in sets of rows.

use std::{collections::BTreeMap, sync::Arc};

use crate::{
    base::error::Result,
    query::statement::Expression,
    table::{frame::Frame, spill::Held},
    value::{
        Type, Value,
        expr::{Operation, datum::Datum, row_set::RowSet, typing::ColumnType},
    },
};

/// Whether the arguments are a row of these columns, compared in these types. NULL equals NULL.
pub(super) fn member(
    frame: &Frame,
    columns: Vec<usize>,
    types: Vec<ColumnType>,
    arguments: Vec<Expression>,
) -> Result<Expression> {
    Ok(Expression::new(Operation::Member(set_of(frame, &columns, types)?), arguments))
}

/// At most what a set of its rows takes.
pub(super) fn set_bytes(frame: &Frame) -> u64 {
    let row_bytes = 2 * size_of::<usize>() + frame.columns.len() * size_of::<Datum<'_>>();
    (frame.rows() * row_bytes) as u64 + frame.entry_bytes()
}

fn set_of(frame: &Frame, columns: &[usize], types: Vec<ColumnType>) -> Result<Arc<RowSet>> {
    let mut set = RowSet::new(types.iter().map(|own| own.value_type).collect());
    for (piece, &len) in frame.lens.iter().enumerate() {
        let chunks: Vec<_> = columns
            .iter()
            .map(|column| {
                Ok((frame.columns[column].about.value_type, frame.columns[column].chunks[piece].read()?))
            })
            .collect::<Result<_>>()?;
        let mut values: Vec<Value<'_>> = Vec::new();
        for row in 0..len {
            values.clear();
            values.extend(chunks.iter().zip(&types).map(|((own, chunk), lookup)| {
                lookup.subtype.rounded(chunk.entries.value(chunk.ids[row], *own))
            }));
            set.insert(&values);
        }
    }
    Ok(Arc::new(set))
}

/// `IN` on the first `compared` arguments, among the rows that have the other arguments as keys.
///
/// It is unknown where no row is equal, but one would be if its NULLs or the arguments' were other values.
pub(super) fn is_in(
    frame: &Frame,
    compared: usize,
    types: &[ColumnType],
    arguments: &[Expression],
) -> Result<Expression> {
    let mut sets: BTreeMap<Vec<usize>, Arc<RowSet>> = BTreeMap::new();
    let mut lookup = |sought: Vec<(usize, Expression)>| {
        let keys = arguments.iter().cloned().enumerate().skip(compared);
        let (columns, values): (Vec<usize>, Vec<Expression>) = sought.into_iter().chain(keys).unzip();
        let types = columns.iter().map(|&column| types[column]).collect();
        let set = sets.get(&columns).cloned().map_or_else(|| set_of(frame, &columns, types), Ok)?;
        sets.insert(columns, set.clone());
        Result::<_>::Ok(Expression::new(Operation::Member(set), values))
    };
    // Each way for a row to match: what is looked up, and what must be NULL.
    let mut ways = vec![(Vec::<(usize, Expression)>::new(), Vec::<Expression>::new())];
    for (column, argument) in arguments[..compared].iter().enumerate() {
        let has_nulls = frame.columns[&column].chunks.iter().any(Held::has_nulls);
        for (sought, nulls) in std::mem::take(&mut ways) {
            let with = |value: Expression| ([&sought[..], &[(column, value)]].concat(), nulls.clone());
            ways.push(with(argument.clone()));
            if has_nulls {
                ways.push(with(Expression::null()));
            }
            ways.push((sought.clone(), [&nulls[..], &[argument.clone().null_test()]].concat()));
        }
    }
    let all = |operands: Vec<Expression>| Expression::new(Operation::And, operands);
    let mut matches: Vec<Expression> = ways
        .into_iter()
        .map(|(sought, nulls)| Ok(all([nulls, vec![lookup(sought)?]].concat())))
        .collect::<Result<_>>()?;
    let known = arguments[..compared].iter().map(|argument| argument.clone().null_test().negated());
    let is_equal = all(known.chain([matches.remove(0)]).collect());
    let [yes, no] = [true, false].map(|truth| Expression::constant(truth.into()));
    let case = vec![is_equal, yes, Expression::new(Operation::Or, matches), Expression::null(), no];
    Ok(Expression::new(Operation::Case, case).with_type(Some(Type::Boolean)))
}

/// The value of a table of one column, as a constant; `None` if it has several rows.
pub(super) fn only_value(frame: &Frame) -> Result<Option<Expression>> {
    let Some(column) = frame.columns.get(&0).filter(|_| frame.rows() <= 1) else { return Ok(None) };
    let ColumnType { value_type, subtype, .. } = column.about;
    let Some(held) = column.chunks.iter().find(|held| held.has_values()) else {
        return Ok(Some(Expression::null()));
    };
    let chunk = held.read()?;
    let value = Expression::constant(chunk.entries.value(chunk.ids[0], value_type));
    Ok(Some(value.with_type(Some(value_type)).with_subtype(subtype)))
}
