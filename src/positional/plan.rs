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
    stream::Stream,
    summary::Summary,
};
use crate::{
    base::{
        error::{Error, Result},
        text::counted,
    },
    plan::explain::{Access, Method},
    query::statement::Page,
    value::{Value, expr::datum::Datum},
};

pub(crate) struct Plan {
    /// The subqueries that stand for a value, each with its column. They are further parameters.
    pub(super) scalars: Vec<(Plan, usize)>,
    pub(super) reading: Reading,
    pub(super) yields: Yields,
    pub(super) page: Page,
}

pub(super) enum Yields {
    Rows(Outputs),
    Groups(Grouping, Box<Summary>),
}

/// What running a plan has found. No row has been tested yet.
enum Found {
    Answers(Answers),
    Stream(Arc<Projection>, Stream),
}

impl Plan {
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

pub(super) fn values_of(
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
