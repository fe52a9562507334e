//! Recognizing the `SELECT`s that positions answer.

use super::{
    groups::Grouping,
    limits::Limits,
    plan::{Plan, Yields, values_of},
    projection::Outputs,
    reading::Reading,
    scope::{Columns, Template, with_values},
    summary::Summary,
};
use crate::{
    base::error::{Error, Result},
    query::{
        aggregate::Aggregate,
        statement::{ColumnRef, Expression, Rows, Select, SortKey, Statement, Subquery, SubqueryKind},
    },
    value::{
        Direction,
        expr::{Expr, Operation, datum::Datum},
    },
};

impl Plan {
    /// The statement is rewritten. `None` if the `SELECT` is not of that kind.
    pub(crate) fn new(statement: &Statement, select: &Select) -> Result<Option<Self>> {
        let mut planner = Planner { statement, scalars: Vec::new() };
        let planned = match &select.sources[..] {
            [source] if !source.fds.is_empty() || statement.is_rule => None,
            [source] if statement.indexes.contains_key(&source.table) && select.is_distinct => {
                planner.distinct(select)?
            }
            [source] if statement.indexes.contains_key(&source.table) => planner.rows(select)?,
            [source]
                if let (Rows::Groups(groups), false) =
                    (&statement.tables[source.table].rows, select.is_distinct) =>
            {
                match statement.select_of(groups.input) {
                    Some(input) if !input.is_distinct && input.page.is_all() => {
                        planner.groups(input, groups.keys, &groups.aggregates, select)?
                    }
                    _ => None,
                }
            }
            _ => None,
        };
        Ok(planned.map(|(reading, yields)| Self {
            scalars: planner.scalars,
            reading,
            yields,
            page: select.page,
        }))
    }
}

/// An expression of one source with the values of its subqueries in their place, if positions give those.
pub(super) fn evaluated(
    statement: &Statement,
    expression: &Expression,
    limits: &Limits,
) -> Result<Option<Template>> {
    let mut planner = Planner { statement, scalars: Vec::new() };
    let Some(template) = planner.template(expression)? else { return Ok(None) };
    let values = values_of(&planner.scalars, &[], limits)?;
    Ok(values.map(|values| with_values(&template, &Vec::from_iter(values.iter().map(Datum::value)))))
}

struct Planner<'s> {
    statement: &'s Statement,
    scalars: Vec<(Plan, usize)>,
}

type Planned = Result<Option<(Reading, Yields)>>;

impl Planner<'_> {
    fn rows(&mut self, select: &Select) -> Planned {
        let (Some(keys), Some(outputs)) = (self.keys(&select.keys)?, self.outputs(select)?) else {
            return Ok(None);
        };
        match self.reading(select, &keys)? {
            Some(reading) if reading.is_in_order() => {
                let outputs = Outputs::new(outputs, &reading.columns)?;
                Ok(Some((reading, Yields::Rows(outputs))))
            }
            _ => Ok(None),
        }
    }

    fn distinct(&mut self, select: &Select) -> Planned {
        let Ok(keys) = select.keys_over_outputs(&self.statement.text) else { return Ok(None) };
        let mut reader = Select { keys, outputs: select.outputs.clone(), ..Select::default() };
        reader
            .outputs
            .iter_mut()
            .zip(0..)
            .for_each(|(output, column)| output.expression = Expression::column(0, column));
        self.groups(select, select.outputs.len(), &[], &reader)
    }

    /// The `reader` has the groups of the `input` as its source.
    fn groups(&mut self, input: &Select, keys: usize, aggregates: &[Aggregate], reader: &Select) -> Planned {
        let Some(reading) = self.reading(input, &[])? else { return Ok(None) };
        let Some(columns) = self.templates(input.outputs.iter().map(|output| &output.expression))? else {
            return Ok(None);
        };
        let grouping = match Grouping::new(&reading, &columns, keys, aggregates, input.is_distinct)? {
            Some(grouping) if reading.filter.is_positional() => grouping,
            _ => return Ok(None),
        };
        let of_aggregates =
            aggregates.iter().map(|own| own.written.text.as_deref().unwrap_or_default().to_owned());
        let names = input.outputs[..keys].iter().map(|key| key.name.clone()).chain(of_aggregates).collect();
        let columns = Columns {
            text: self.statement.text.clone(),
            dialect: self.statement.dialect,
            names,
            types: grouping.types.clone(),
        };
        let (Some(conditions), Some(keys), Some(outputs)) =
            (self.templates(&reader.conditions)?, self.keys(&reader.keys)?, self.outputs(reader)?)
        else {
            return Ok(None);
        };
        let outputs = Outputs::new(outputs, &columns)?;
        Ok(Some((
            reading,
            Yields::Groups(grouping, Box::new(Summary { columns, conditions, keys, outputs })),
        )))
    }

    fn reading(&mut self, select: &Select, keys: &[(Template, Direction)]) -> Result<Option<Reading>> {
        let Some(table) = self.statement.only_index_of(select) else { return Ok(None) };
        let conditions = self.templates(&select.conditions)?;
        Ok(conditions.map(|conditions| Reading::new(self.statement, table, conditions, Some(keys))))
    }

    fn outputs(&mut self, select: &Select) -> Result<Option<Vec<(String, Template)>>> {
        let templates = self.templates(select.outputs.iter().map(|output| &output.expression))?;
        Ok(templates.map(|own| select.outputs.iter().map(|output| output.name.clone()).zip(own).collect()))
    }

    fn keys(&mut self, keys: &[SortKey]) -> Result<Option<Vec<(Template, Direction)>>> {
        let templates = self.templates(keys.iter().map(|key| &key.expression))?;
        Ok(templates.map(|own| own.into_iter().zip(keys.iter().map(|key| key.direction)).collect()))
    }

    fn templates<'e>(
        &mut self,
        all: impl IntoIterator<Item = &'e Expression>,
    ) -> Result<Option<Vec<Template>>> {
        all.into_iter()
            .map(|expression| self.template(expression).transpose())
            .collect::<Option<_>>()
            .transpose()
    }

    /// `None` if it has a subquery that positions do not answer.
    fn template(&mut self, expression: &Expression) -> Result<Option<Template>> {
        let mut is_possible = true;
        let template = expression.rebuilt(&mut |part| {
            let replacement = match (part.as_leaf(), part.operation()) {
                (Some(ColumnRef { column, .. }), _) => Expr::leaf(column),
                (_, Some(&Operation::Subquery(at))) => {
                    let scalar = self.scalar(self.statement.subqueries[at])?;
                    is_possible &= scalar.is_some();
                    let number = self.statement.open_parameters + self.scalars.len();
                    self.scalars.extend(scalar);
                    Expr::new(Operation::Parameter(number), Vec::new())
                }
                _ => return Ok::<_, Error>(None),
            };
            Ok(Some(replacement.written_as(part.written.clone())))
        })?;
        Ok(is_possible.then_some(template))
    }

    fn scalar(&self, subquery: Subquery) -> Result<Option<(Plan, usize)>> {
        let Subquery { kind: SubqueryKind::Scalar { column }, table, is_closed: true } = subquery else {
            return Ok(None);
        };
        let all = (0..self.statement.tables[table].columns.len()).map(|column| Expression::column(0, column));
        let plan = match self.statement.select_of(table) {
            Some(select) => Plan::new(self.statement, select)?,
            None => Plan::new(self.statement, &Select::of_table(table, all))?,
        };
        Ok(plan.map(|plan| (plan, column)))
    }
}
