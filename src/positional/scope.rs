//! Typing expressions of one table whose types are known, once their parameters have values.

use std::sync::Arc;

use crate::{
    base::error::{Error, Result},
    index::Index,
    query::statement::Statement,
    value::{
        Value,
        expr::{
            Expr,
            dialect::Dialect,
            subtype::{ColumnType, Subtype},
            typing::Scope,
        },
    },
};

/// An expression with no types yet. Its leaves are columns, and it may have parameters.
pub(super) type Template = Expr<usize>;

/// The columns of an index, or of its groups.
pub(super) struct Columns {
    pub text: Arc<str>,
    pub dialect: Dialect,
    pub names: Vec<String>,
    pub types: Vec<ColumnType>,
}

impl Columns {
    pub(super) fn of_index(index: &Index, names: &[String], statement: &Statement) -> Self {
        let column = |column: usize| ColumnType::new(index.table_type(column), Subtype::Plain, true);
        Self {
            text: statement.text.clone(),
            dialect: statement.dialect,
            names: names.to_vec(),
            types: (0..names.len()).map(column).collect(),
        }
    }

    pub(super) fn typed(&self, template: &Template, parameters: &[Value<'_>]) -> Result<Expr<usize>> {
        with_values(template, parameters).typed(&mut &*self)
    }

    pub(super) fn typed_condition(
        &self,
        template: &Template,
        parameters: &[Value<'_>],
    ) -> Result<Expr<usize>> {
        with_values(template, parameters).typed_condition(&mut &*self)
    }
}

pub(super) fn with_values(template: &Template, parameters: &[Value<'_>]) -> Expr<usize> {
    template.with_parts_replaced(|part| {
        Some(Expr::constant(parameters[part.as_parameter()?]).written_as(part.written.clone()))
    })
}

impl Scope<usize> for &Columns {
    fn text(&self) -> &str {
        &self.text
    }

    fn column_type(&self, column: usize) -> ColumnType {
        self.types[column]
    }

    fn column_name(&self, column: usize) -> &str {
        &self.names[column]
    }

    fn dialect(&self) -> Dialect {
        self.dialect
    }

    fn is_of_a_query(&self) -> bool {
        true
    }

    fn subquery(&mut self, _: usize, _: Vec<Expr<usize>>) -> Result<Expr<usize>> {
        Err(Error::query("a subquery cannot stand here"))
    }
}
