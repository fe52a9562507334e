//! Binding a query whose parameters have no values yet, where the shape of the statement depends on one.
//!
//! A value then stands in. Such a statement cannot be run, but it tells the types of its parameters and outputs.

use sqlparser::ast::Expr;

use super::Binder;
use crate::{
    base::error::Result,
    query::statement::{Expression, ParameterUse},
    value::{Value, expr::datum::Datum},
};

impl Binder<'_> {
    /// The value of an expression, if it reads no column.
    pub(super) fn constant(&mut self, expr: &Expr, stand_in: Value<'_>) -> Result<Option<Datum<'static>>> {
        let expression = self.expression(expr)?;
        let expression = self.without_parameters(&expression, stand_in);
        self.value_of(&expression)
    }

    pub(super) fn without_parameters(&mut self, expression: &Expression, stand_in: Value<'_>) -> Expression {
        expression.with_parts_replaced(|part| {
            self.note_stand_in(part.as_parameter()?, ParameterUse::Value(stand_in.value_type()?));
            Some(Expression::constant(stand_in).written_as(part.written.clone()))
        })
    }

    pub(super) fn note_stand_in(&mut self, parameter: usize, own_use: ParameterUse) {
        self.statement.stand_ins.insert(parameter, own_use);
        self.statement.is_incomplete = true;
    }
}
