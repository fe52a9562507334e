//! What `EXISTS` and `IN` become once their subqueries are in memory: lookups in sets of rows.

use std::{collections::BTreeMap, sync::Arc};

use crate::{
    expr::{Operation, row_set::RowSet},
    query::statement::Expression,
    source::{Frame, NULL},
    value::{Type, Value},
};

/// Whether the arguments are a row of these columns, compared in these types. NULL equals NULL.
pub(super) fn member(
    frame: &Frame,
    columns: Vec<usize>,
    types: Vec<Type>,
    arguments: Vec<Expression>,
) -> Expression {
    Expression::new(Operation::Member(set_of(frame, &columns, types)), arguments)
}

fn set_of(frame: &Frame, columns: &[usize], types: Vec<Type>) -> Arc<RowSet> {
    let mut set = RowSet::new(types);
    let mut values: Vec<Value<'_>> = Vec::new();
    for (piece, &len) in frame.lens.iter().enumerate() {
        let chunks: Vec<_> = columns
            .iter()
            .map(|column| (frame.columns[column].about.value_type, &frame.columns[column].chunks[piece]))
            .collect();
        for row in 0..len {
            values.clear();
            values.extend(
                chunks.iter().map(|(value_type, chunk)| chunk.entries.value(chunk.ids[row], *value_type)),
            );
            set.insert(&values);
        }
    }
    Arc::new(set)
}

/// `IN` on the first `compared` arguments, among the rows that have the other arguments as keys.
///
/// It is unknown where no row is equal, but one would be if its NULLs or the arguments' were other values.
pub(super) fn is_in(frame: &Frame, compared: usize, types: &[Type], arguments: &[Expression]) -> Expression {
    let mut sets: BTreeMap<Vec<usize>, Arc<RowSet>> = BTreeMap::new();
    let mut lookup = |sought: Vec<(usize, Expression)>| {
        let keys = arguments.iter().cloned().enumerate().skip(compared);
        let (columns, values): (Vec<usize>, Vec<Expression>) = sought.into_iter().chain(keys).unzip();
        let types = columns.iter().map(|&column| types[column]).collect();
        let set = sets.entry(columns).or_insert_with_key(|columns| set_of(frame, columns, types));
        Expression::new(Operation::Member(set.clone()), values)
    };
    // Each way for a row to match: what is looked up, and what must be NULL.
    let mut ways = vec![(Vec::<(usize, Expression)>::new(), Vec::<Expression>::new())];
    for (column, argument) in arguments[..compared].iter().enumerate() {
        let has_nulls = frame.columns[&column].chunks.iter().any(|chunk| chunk.ids.contains(&NULL));
        for (sought, nulls) in std::mem::take(&mut ways) {
            let with = |value: Expression| ([&sought[..], &[(column, value)]].concat(), nulls.clone());
            ways.push(with(argument.clone()));
            ways.extend(has_nulls.then(|| with(Expression::null())));
            ways.push((sought.clone(), [&nulls[..], &[argument.clone().null_test()]].concat()));
        }
    }
    let all = |operands: Vec<Expression>| Expression::new(Operation::And, operands);
    let mut matches: Vec<Expression> =
        ways.into_iter().map(|(sought, nulls)| all([nulls, vec![lookup(sought)]].concat())).collect();
    let known = arguments[..compared].iter().map(|argument| argument.clone().null_test().negated());
    let is_equal = all(known.chain([matches.remove(0)]).collect());
    let [yes, no] = [true, false].map(|truth| Expression::constant(truth.into()));
    let case = vec![is_equal, yes, Expression::new(Operation::Or, matches), Expression::null(), no];
    Expression::new(Operation::Case, case).with_type(Some(Type::Boolean))
}

/// The value of a table of one column, as a constant; `None` if it has several rows.
pub(super) fn only_value(frame: &Frame) -> Option<Expression> {
    let column = frame.columns.get(&0).filter(|_| frame.rows() <= 1)?;
    let value_type = column.about.value_type;
    let value =
        column.chunks.iter().find_map(|chunk| Some(chunk.entries.value(*chunk.ids.first()?, value_type)));
    let value = value.filter(|value| !value.is_null());
    Some(value.map_or(Expression::null(), |value| Expression::constant(value).with_type(Some(value_type))))
}
