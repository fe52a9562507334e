//! A `SELECT` of one index that needs no sorting and no table of its own. It is planned once, and run with any parameters.

use std::sync::Arc;

use smallvec::SmallVec;

use super::{
    answers::Answers,
    groups::Grouping,
    limits::Limits,
    projection::{Outputs, Projection},
    reading::Reading,
    runs::rows_in,
    scope::{Columns, Template, with_values},
    stream::Stream,
    summary::Summary,
};
use crate::{
    base::{
        error::{Error, Result},
        text::counted,
    },
    plan::explain::{Access, Method},
    query::{
        aggregate::Aggregate,
        statement::{ColumnRef, Expression, Page, Rows, Select, SortKey, Statement, Subquery, SubqueryKind},
    },
    value::{
        Direction, Value,
        expr::{Expr, Operation, datum::Datum},
    },
};

pub(crate) struct Plan {
    /// The subqueries that stand for a value, each with its column. They are further parameters.
    scalars: Vec<(Plan, usize)>,
    reading: Reading,
    yields: Yields,
    page: Page,
}

enum Yields {
    Rows(Outputs),
    Groups(Grouping, Summary),
}

/// What running a plan has found. No row has been tested yet.
enum Found {
    Answers(Answers),
    Stream(Arc<Projection>, Stream),
}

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

    /// A page of its answers. `None` if these values, or too many facets, need rows to be sorted or grouped.
    pub(crate) fn run(
        &self,
        parameters: &[Value<'_>],
        page: Page,
        limits: &Limits,
    ) -> Result<Option<Answers>> {
        Ok(match self.find(parameters, page, limits, &mut |_| ())? {
            Some(Found::Answers(answers)) => Some(answers),
            Some(Found::Stream(projection, stream)) if !limits.is_hurried => {
                Some(Answers::of_stream(projection, stream)?)
            }
            _ => None,
        })
    }

    /// What [`Self::run`] would do with the index, and the refusal that it would meet at once.
    pub(crate) fn explain(&self, limits: &Limits) -> Result<Option<(Access, Option<Error>)>> {
        let mut access = None;
        let found = self.find(&[], Page::default(), limits, &mut |describe| access = Some(describe()))?;
        let refusal =
            if let Some(Found::Stream(_, stream)) = &found { stream.check_budget().err() } else { None };
        Ok(found.and(access).map(|access| (access, refusal)))
    }

    /// Its answers, if it finds them by position alone.
    pub(super) fn exactly(
        &self,
        parameters: &[Value<'_>],
        limits: &Limits,
    ) -> Result<Option<(Answers, Access)>> {
        let mut access = None;
        match self.find(parameters, Page::default(), limits, &mut |describe| access = Some(describe()))? {
            Some(Found::Answers(answers)) => Ok(access.map(|access| (answers, access))),
            _ => Ok(None),
        }
    }

    fn find(
        &self,
        given: &[Value<'_>],
        page: Page,
        limits: &Limits,
        report: &mut dyn FnMut(&dyn Fn() -> Access),
    ) -> Result<Option<Found>> {
        let Some(scalars) = values_of(&self.scalars, given, limits)? else { return Ok(None) };
        let parameters: SmallVec<[Value<'_>; 4]> =
            given.iter().copied().chain(scalars.iter().map(Datum::value)).collect();
        let (reading, page) = (&self.reading, self.page.then(page));
        let (runs, rest) = reading.narrow(&parameters, limits)?;
        let access = |ranges: usize, rows: u128, method: Method| Access {
            index: reading.name.clone(),
            ranges,
            rows,
            method,
        };
        match &self.yields {
            Yields::Groups(..) if !rest.is_empty() => Ok(None),
            Yields::Groups(grouping, summary) => {
                report(&|| access(runs.len(), rows_in(&runs), Method::Counts));
                let Some(rows) = grouping.rows(&reading.narrower(&parameters, limits), runs)? else {
                    return Ok(None);
                };
                Ok(Some(Found::Answers(summary.answers(rows, &parameters, page)?)))
            }
            Yields::Rows(outputs) => {
                let Some(rows) = reading.in_order(&runs, limits)? else { return Ok(None) };
                let projection = outputs.typed(&reading.columns, &parameters)?;
                if rest.is_empty() {
                    let places = page.within(rows.len());
                    let rows = rows.paged(places);
                    report(&|| {
                        access(
                            rows.run_count(),
                            rows.len(),
                            Method::Positions { is_merged: rows.is_merged() },
                        )
                    });
                    return Ok(Some(Found::Answers(Answers::at_positions(projection, rows))));
                }
                let stream = Stream::new(reading, rows, (&rest, &parameters), page, limits)?;
                let method = || Method::Stream { why: stream.why.clone(), stops: page.limit.is_some() };
                report(&|| access(stream.rows.run_count(), stream.rows.len(), method()));
                Ok(Some(Found::Stream(projection, stream)))
            }
        }
    }
}

fn values_of(
    scalars: &[(Plan, usize)],
    given: &[Value<'_>],
    limits: &Limits,
) -> Result<Option<Vec<Datum<'static>>>> {
    let mut values = Vec::new();
    for (plan, column) in scalars {
        let Some(Found::Answers(answers)) = plan.find(given, Page::default(), limits, &mut |_| ())? else {
            return Ok(None);
        };
        if let Some(rows @ 2..) = answers.count() {
            let rows = counted(rows, "row");
            return Err(Error::query(format!(
                "a subquery that stands for a value has {rows}, but may have at most one"
            )));
        }
        let mut value = Datum::NULL;
        answers.for_each(.., |row| {
            value = Datum::owning(row[*column]);
            Ok::<_, Error>(())
        })?;
        values.push(value);
    }
    Ok(Some(values))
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
        let columns = Columns { text: self.statement.text.clone(), names, types: grouping.types.clone() };
        let (Some(conditions), Some(keys), Some(outputs)) =
            (self.templates(&reader.conditions)?, self.keys(&reader.keys)?, self.outputs(reader)?)
        else {
            return Ok(None);
        };
        let outputs = Outputs::new(outputs, &columns)?;
        Ok(Some((reading, Yields::Groups(grouping, Summary { columns, conditions, keys, outputs }))))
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
