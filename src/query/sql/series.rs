//! `range` and `generate_series`. Each is an expression of a table that only counts from 0.

use sqlparser::ast::Expr;

use super::{Binder, interval::Term};
use crate::{
    base::{error::Result, work::limits},
    query::statement::{Expression, Item, Rows, Select, TableId},
    value::{
        Value,
        expr::{Comparison, Written},
    },
};

/// A step of months meets every length of a month within so many.
const STEPS_OF_A_CALENDAR: usize = 48;

struct Series {
    start: Term,
    step: Term,
}

impl Series {
    fn value(&self, steps: Expression) -> Expression {
        self.start.clone().combined("+", self.step.clone().combined("*", Term::Value(steps))).into_value()
    }

    fn nth(&self, steps: usize) -> Expression {
        self.value(Expression::constant((steps as i64).into()))
    }
}

impl Binder<'_> {
    /// `None` for another number of arguments. `range` stops short of its end.
    pub(super) fn series(&mut self, name: &str, arguments: &[&Expr]) -> Result<Option<TableId>> {
        let whole = |number: i64| Term::Value(Expression::constant(number.into()));
        let (series, end) = match *arguments {
            [end] => (Series { start: whole(0), step: whole(1) }, end),
            [start, end] => (Series { start: self.term(start)?, step: whole(1) }, end),
            [start, end, step] => {
                (Series { start: self.term(start)?, step: self.step_of_series(step)? }, end)
            }
            _ => return Ok(None),
        };
        let rows = self.length_of(&series, end, name != "range")?;
        let steps = self.statement.add(vec![name.to_owned()], Rows::Series(rows))?;
        let mut select = Select::of_table(steps, []);
        let written = Written { text: Some(name.into()), ..self.written(end) };
        let expression = series.value(Expression::column(0, 0)).written_as(written);
        select.outputs.push(Item { name: name.to_owned(), ..Item::unnamed(expression) });
        self.statement.add_select(select).map(Some)
    }

    /// An interval may be written as bare text.
    fn step_of_series(&mut self, step: &Expr) -> Result<Term> {
        match self.term(step)? {
            Term::Value(own) if matches!(own.as_constant(), Some(Value::Text(text)) if text.contains(char::is_alphabetic)) => {
                self.interval_of_text(step)
            }
            term => Ok(term),
        }
    }

    fn length_of(&mut self, series: &Series, written_end: &Expr, includes_end: bool) -> Result<usize> {
        let end = self.expression(written_end)?;
        if [&end, &series.nth(1)].iter().any(|own| own.has_parameters()) {
            self.without_parameters(&end, 1.into());
            self.statement.is_incomplete = true;
            return Ok(0);
        }
        let problem = |problem: &str| Err(self.written(written_end).place.error(self.text, problem));
        let holds = |left: Expression, comparison: Comparison, right: Expression| {
            Ok(self
                .value_of(&left.compared(comparison, right))?
                .map(|truth| truth.value() == Value::Boolean(true)))
        };
        let first_is = |comparison: Comparison, other: Expression| -> Result<_> {
            holds(series.nth(0), comparison, other)
        };
        let within = match (first_is(Comparison::Less, series.nth(1))?, includes_end) {
            _ if first_is(Comparison::Equal, end.clone())?.is_none() => {
                return problem("the start, end and step of a series are constants");
            }
            _ if first_is(Comparison::Equal, series.nth(1))? == Some(true) => {
                return problem("the step of a series is not 0");
            }
            (Some(true), false) => Comparison::Less,
            (Some(true), true) => Comparison::LessOrEqual,
            (_, false) => Comparison::Greater,
            (_, true) => Comparison::GreaterOrEqual,
        };
        let mut lengths = 0..limits::ROWS.most + 1;
        while !lengths.is_empty() {
            let middle = lengths.start.midpoint(lengths.end);
            // A value that overflows is past any end.
            match holds(series.nth(middle), within, end.clone()) {
                Ok(Some(true)) => lengths.start = middle + 1,
                _ => lengths.end = middle,
            }
        }
        // A database adds step after step, so once February has cut the day short, it stays so.
        for steps in
            (1..lengths.start.min(STEPS_OF_A_CALENDAR)).filter(|_| matches!(series.step, Term::Interval(_)))
        {
            let stepped = Term::Value(series.nth(steps - 1)).combined("+", series.step.clone()).into_value();
            if holds(stepped, Comparison::Equal, series.nth(steps))? != Some(true) {
                return problem("a series of months that passes a day after the 28th is not supported");
            }
        }
        limits::ROWS.check(lengths.start).map(|()| lengths.start)
    }
}
