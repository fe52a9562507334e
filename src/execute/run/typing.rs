//! Typing a `SELECT`, once the tables that it reads are in memory.

use std::collections::BTreeMap;

use super::{
    Run,
    subqueries::{is_in, member, only_value, set_bytes},
};
use crate::{
    base::{
        error::{Error, Result},
        text::{counted, shortened},
    },
    query::statement::{ColumnRef, Expression, Select, Statement, Subquery, SubqueryKind, TableId},
    table::frame::Frame,
    value::{
        Value,
        expr::{
            Operation,
            subtype::Subtype,
            typing::{ColumnType, LISTS_ONLY_RIDE_ALONG, Scope},
        },
    },
};

impl Run<'_> {
    pub(super) fn typed(&mut self, select: Select) -> Result<Select> {
        self.typed_over(&select, None)
    }

    /// `given` is a source that is not to be computed, and the types of its columns.
    pub(super) fn typed_over(
        &mut self,
        select: &Select,
        given: Option<(usize, &[ColumnType])>,
    ) -> Result<Select> {
        let mut tables = self.statement.inputs_of_select(select);
        if let Some((source, _)) = given {
            tables.remove(source);
        }
        tables.into_iter().try_for_each(|table| self.materialize(table))?;
        let sets = self
            .statement
            .subqueries_in(select)
            .map(|(subquery, _)| set_bytes(&self.frames[&subquery.table]));
        let claim =
            self.claim(sets.sum(), "the keys that IN, EXISTS or an outer join looks up are held in memory")?;
        self.claims.push(claim);
        let types = |column: ColumnRef| match given {
            Some((source, types)) if source == column.source => types[column.column],
            _ => self.column_type(select, column),
        };
        Columns { statement: &self.statement, frames: &self.frames, select, types: &types }.typed()
    }

    fn column_type(&self, select: &Select, column: ColumnRef) -> ColumnType {
        self.frames[&select.sources[column.source].table].columns[&column.column].about
    }

    /// Of an expression of a typed `SELECT`.
    pub(super) fn type_of(&self, select: &Select, expression: &Expression) -> ColumnType {
        let types = |column: ColumnRef| self.column_type(select, column);
        let scope = Columns { statement: &self.statement, frames: &self.frames, select, types: &types };
        ColumnType::new(expression.column_type(), expression.subtype, !expression.is_always_null(&scope))
    }
}

/// What the columns and subqueries of a `SELECT` are.
pub(super) struct Columns<'a> {
    pub statement: &'a Statement,
    pub frames: &'a BTreeMap<TableId, Frame>,
    pub select: &'a Select,
    pub types: &'a dyn Fn(ColumnRef) -> ColumnType,
}

impl Columns<'_> {
    pub(super) fn typed(&mut self) -> Result<Select> {
        let mut typed = Select { conditions: Vec::new(), ..self.select.clone() };
        for output in &mut typed.outputs {
            output.expression = output.expression.clone().typed(self)?;
        }
        for condition in &self.select.conditions {
            typed.conditions.extend(condition.clone().typed_condition(self)?.operands_of(&Operation::And));
        }
        typed.conditions.retain(|condition| condition.as_constant() != Some(Value::Boolean(true)));
        for key in &mut typed.keys {
            key.expression = key.expression.clone().typed(self)?.collated();
            self.refuse_list(&key.expression)?;
        }
        for (at, source) in typed.sources.iter_mut().enumerate() {
            for fd in &mut source.fds {
                let columns = fd.from.iter().chain([&fd.to]);
                fd.types = columns
                    .map(|&column| (column, (self.types)(ColumnRef { source: at, column }).value_type))
                    .collect();
            }
        }
        Ok(typed)
    }

    fn refuse_list(&self, key: &Expression) -> Result<()> {
        if !key.column_type().is_list() {
            return Ok(());
        }
        let problem = format!("{} is a list, and {LISTS_ONLY_RIDE_ALONG}", shortened(&key.text()));
        Err(key.written.place.error(self.text(), problem))
    }

    /// The type in which an argument is looked up in a subquery's column.
    fn lookup_type(&self, argument: &Expression, column: ColumnType) -> Result<ColumnType> {
        self.refuse_list(argument)?;
        let own = argument.column_type();
        let either = (!column.has_values)
            .then_some(own)
            .or(argument.is_always_null(self).then_some(column.value_type));
        let common = own.common(column.value_type).or(either).ok_or_else(|| {
            let text = shortened(&argument.text());
            let theirs = column.value_type.in_words();
            argument.written.place.error(
                self.text(),
                format!("{text} is {}, and cannot be compared with {theirs}", own.in_words()),
            )
        })?;
        let subtype =
            Subtype::of_result(common, [(own, argument.subtype), (column.value_type, column.subtype)]);
        Ok(ColumnType::new(common, subtype, true))
    }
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

    fn is_of_a_query(&self) -> bool {
        true
    }

    fn subquery(&mut self, subquery: usize, arguments: Vec<Expression>) -> Result<Expression> {
        let Subquery { kind, table, .. } = self.statement.subqueries[subquery];
        let frame = &self.frames[&table];
        let types = arguments
            .iter()
            .zip(frame.columns.values())
            .map(|(argument, column)| self.lookup_type(argument, column.about));
        let types = types.collect::<Result<Vec<ColumnType>>>()?;
        let rounded = |(argument, lookup): (Expression, &ColumnType)| {
            if lookup.subtype == Subtype::Single { argument.into_single() } else { argument }
        };
        let arguments: Vec<Expression> = arguments.into_iter().zip(&types).map(rounded).collect();
        Ok(match kind {
            SubqueryKind::Scalar => only_value(frame)?.ok_or_else(|| {
                let rows = counted(frame.rows() as u128, "row");
                Error::query(format!(
                    "a subquery that stands for a value has {rows}, but may have at most one"
                ))
            })?,
            SubqueryKind::Exists => member(frame, (0..arguments.len()).collect(), types, arguments)?,
            SubqueryKind::In { compared } => is_in(frame, compared, &types, &arguments)?,
        })
    }
}
