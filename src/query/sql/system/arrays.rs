//! The arrays of the catalog. Each is NULL, as `reloptions` is, or a constant, as `current_schemas(true)` is.

use sqlparser::ast::{AccessExpr, Expr, FunctionArguments, Subscript, TableFactor};

use crate::{
    base::error::Result,
    query::{
        sql::{
            Binder,
            expression::{plain_arguments, unnamed},
        },
        statement::{Expression, Source},
    },
    value::{
        Value,
        expr::{Comparison, Operation},
        list::items_of_any_list,
    },
};

/// The functions that are NULL if their first argument is.
const FUNCTIONS: [&str; 5] =
    ["array_length", "array_remove", "array_to_string", "array_upper", "cardinality"];

impl Binder<'_> {
    /// `None` if the expression reads no such array.
    pub(super) fn of_catalog_array(&mut self, expr: &Expr) -> Result<Option<Expression>> {
        let number = |number: usize| Expression::constant(Value::Integer(number as i64));
        Ok(match expr {
            Expr::AnyOp { right, .. }
                if matches!(**right, Expr::CompoundIdentifier(_) | Expr::Identifier(_)) =>
            {
                Some(self.expression(right)?)
                    .filter(|array| self.is_always_null(array))
                    .map(|_| Expression::null())
            }
            Expr::Function(call)
                if call.name.to_string() == "array"
                    && let FunctionArguments::Subquery(query) = &call.args =>
            {
                let (select, _) = self.correlated_query(query)?;
                self.has_no_rows(&select).then(|| Expression::constant("{}".into()))
            }
            Expr::Function(call)
                if FUNCTIONS.contains(&call.name.to_string().as_str())
                    && let Some([array, ..]) = plain_arguments(call).as_deref() =>
            {
                let array = self.expression(array)?;
                match items_of(&array) {
                    Some(items) if !items.is_empty() && call.name.to_string() == "array_upper" => {
                        Some(number(items.len()))
                    }
                    _ if self.is_always_null(&array) => Some(Expression::null()),
                    _ => {
                        Some(self.refuse_expression(
                            expr,
                            format!("the function {}() is not supported", call.name),
                        ))
                    }
                }
            }
            Expr::CompoundFieldAccess { root, access_chain }
                if let Some((array, index)) = subscripted(root, access_chain) =>
            {
                let (array, index) = (self.expression(&array)?, self.expression(index)?);
                let Some(items) = items_of(&array) else {
                    return Ok(self.is_always_null(&array).then(Expression::null));
                };
                let branches = (1..)
                    .zip(items)
                    .flat_map(|(at, item)| [index.clone().compared(Comparison::Equal, number(at)), item]);
                Some(Expression::new(Operation::Case, branches.chain([Expression::null()]).collect()))
            }
            _ => None,
        })
    }

    /// Returns whether it is `unnest` of NULL, and has been added as a table with no rows.
    pub(in crate::query::sql) fn add_unnested_null(&mut self, factor: &TableFactor) -> Result<bool> {
        let (arrays, alias) = match factor {
            TableFactor::UNNEST { array_exprs, alias: Some(alias), .. } => {
                (array_exprs.iter().collect(), alias)
            }
            TableFactor::Table { name, args: Some(call), alias: Some(alias), .. }
                if name.to_string() == "unnest"
                    && let Some(arrays) = unnamed(&call.args) =>
            {
                (arrays, alias)
            }
            _ => return Ok(false),
        };
        if !self.reads_only_the_catalog()
            || !self.expressions(arrays)?.iter().all(|array| self.is_always_null(array))
        {
            return Ok(false);
        }
        let select = self.without_rows(vec![alias.name.value.clone(); alias.columns.len().max(1)])?;
        let table = self.statement.add_select(select)?;
        self.add_source(Source::new(table, ""), Some(alias)).map(|()| true)
    }
}

/// The array and the index of `t.array[index]`.
fn subscripted<'e>(root: &Expr, accesses: &'e [AccessExpr]) -> Option<(Expr, &'e Expr)> {
    match (root, accesses) {
        (_, [AccessExpr::Subscript(Subscript::Index { index })]) => Some((root.clone(), index)),
        (
            Expr::Identifier(table),
            [AccessExpr::Dot(Expr::Identifier(column)), AccessExpr::Subscript(Subscript::Index { index })],
        ) => Some((Expr::CompoundIdentifier(vec![table.clone(), column.clone()]), index)),
        _ => None,
    }
}

fn items_of(array: &Expression) -> Option<Vec<Expression>> {
    let Value::Text(list) = array.as_constant()? else { return None };
    Some(
        items_of_any_list(list)?
            .iter()
            .map(|item| Expression::constant(item.as_deref().map_or(Value::Null, Value::Text)))
            .collect(),
    )
}
