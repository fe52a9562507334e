//! Typing a `SELECT`, once the tables that it reads are in memory.

use super::Run;
use crate::{
    Error, Result,
    expr::{
        Operation,
        typing::{ColumnType, Scope},
    },
    query::statement::{ColumnRef, Expression, Select, Statement},
    value::Value,
};

impl Run<'_> {
    pub(super) fn typed(&mut self, select: Select) -> Result<Select> {
        self.statement.inputs_of_select(&select).into_iter().try_for_each(|table| self.materialize(table))?;
        typed(&self.statement, &select, &|column| {
            self.frames[&select.sources[column.source].table].columns[&column.column].about
        })
    }
}

pub(super) fn typed(
    statement: &Statement,
    select: &Select,
    types: &dyn Fn(ColumnRef) -> ColumnType,
) -> Result<Select> {
    let mut scope = Columns { statement, select, types };
    let mut typed = Select { conditions: Vec::new(), ..select.clone() };
    for output in &mut typed.outputs {
        output.expression = output.expression.clone().typed(&mut scope)?;
    }
    for condition in &select.conditions {
        typed.conditions.extend(condition.clone().typed_condition(&mut scope)?.operands_of(&Operation::And));
    }
    typed.conditions.retain(|condition| condition.as_constant() != Some(Value::Boolean(true)));
    for key in &mut typed.keys {
        key.expression = key.expression.clone().typed(&mut scope)?.collated();
    }
    for (source, fd) in typed
        .sources
        .iter_mut()
        .enumerate()
        .flat_map(|(at, source)| source.fds.iter_mut().map(move |fd| (at, fd)))
    {
        let columns = fd.from.iter().chain([&fd.to]);
        fd.types = columns.map(|&column| (column, types(ColumnRef { source, column }).value_type)).collect();
    }
    Ok(typed)
}

struct Columns<'a> {
    statement: &'a Statement,
    select: &'a Select,
    types: &'a dyn Fn(ColumnRef) -> ColumnType,
}

impl Scope<ColumnRef> for Columns<'_> {
    fn text(&self) -> &str {
        &self.statement.text
    }

    fn column_type(&self, column: ColumnRef) -> ColumnType {
        (self.types)(column)
    }

    fn column_name(&self, column: ColumnRef) -> &str {
        self.statement.column_name(self.select, column)
    }

    fn subquery(&mut self, _: usize, _: Vec<Expression>) -> Result<Expression> {
        Err(Error::query("a subquery cannot stand here"))
    }
}
