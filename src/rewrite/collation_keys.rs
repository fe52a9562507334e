//! Codes and identifiers mostly sort under any collation as their bytes do. Such a column is its own key, so bounds on it work.
//!
//! ```sql
//! SELECT code FROM t ORDER BY collation_key(code, 'en')
//! SELECT code FROM t ORDER BY code
//! ```
//!
//! Only the rows can tell, so it runs after the others.

use std::sync::Arc;

use crate::{
    base::lists::push_new,
    query::statement::{Expression, Rows, Statement},
    value::expr::{
        Operation,
        collation::{Collating, Collation, Purpose},
    },
};

/// A column of a stored table that is sorted under a collation.
#[derive(Clone)]
pub(crate) struct KeyedColumn {
    pub table: usize,
    pub column: usize,
    pub collation: Arc<Collation>,
}

impl PartialEq for KeyedColumn {
    fn eq(&self, other: &Self) -> bool {
        (self.table, self.column) == (other.table, other.column)
            && Arc::ptr_eq(&self.collation, &other.collation)
    }
}

fn keyed_column(node: &Expression) -> Option<KeyedColumn> {
    let Operation::Collate(Collating { collation, purpose: Purpose::Sorting(origin) }) = node.operation()?
    else {
        return None;
    };
    origin.map(|(table, column)| KeyedColumn { table, column, collation: collation.clone() })
}

pub(crate) fn keyed_columns(statement: &Statement) -> Vec<KeyedColumn> {
    let selects =
        (0..statement.tables.len()).filter_map(|table| statement.select_of(table)).chain([&statement.root]);
    let mut all = Vec::new();
    push_new(
        &mut all,
        selects.flat_map(|select| select.expressions()).flat_map(Expression::nodes).filter_map(keyed_column),
    );
    all
}

pub(crate) fn drop_keys(statement: &mut Statement, needless: &[KeyedColumn]) {
    fn drop_in(expression: &mut Expression, needless: &[KeyedColumn]) {
        expression.arguments.iter_mut().for_each(|argument| drop_in(argument, needless));
        if keyed_column(expression).is_some_and(|own| needless.contains(&own)) {
            *expression = expression.arguments.remove(0);
        }
    }
    let selects = statement
        .tables
        .iter_mut()
        .filter_map(|table| if let Rows::Select(select) = &mut table.rows { Some(select) } else { None });
    selects
        .chain([&mut statement.root])
        .flat_map(|select| select.expressions_mut())
        .for_each(|own| drop_in(own, needless));
}
