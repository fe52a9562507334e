//! Intervals. They are amounts that move a date or a timestamp. Anywhere else, one without months is a duration.

use sqlparser::ast::{self, Expr};

use super::Binder;
use crate::{
    base::{error::Result, text::quoted},
    query::statement::Expression,
    value::{
        Ticks, TimeUnit, Type, Value,
        expr::{Comparison, Operation, cast::Cast, functions::length_of_unit, interval},
        numeral::Numeral,
    },
};

/// An operand of arithmetic or of a comparison.
#[derive(Clone)]
pub(super) enum Term {
    Value(Expression),
    Interval(Box<Interval>),
}

#[derive(Clone)]
pub(super) struct Interval {
    months: Expression,
    microseconds: Expression,
}

impl Interval {
    fn constant(months: i64, microseconds: i64) -> Self {
        Self {
            months: Expression::constant(months.into()),
            microseconds: Expression::constant(microseconds.into()),
        }
    }

    fn times(self, factor: &Expression) -> Term {
        let scaled = |amount| Expression::call("*", vec![amount, factor.clone()]);
        Term::Interval(Box::new(Self {
            months: scaled(self.months),
            microseconds: scaled(self.microseconds),
        }))
    }

    fn added_to(self, moment: Expression) -> Expression {
        Expression::call("+ INTERVAL", vec![moment, self.months, self.microseconds])
    }

    fn into_duration(self) -> Expression {
        Expression::call("AS DURATION", vec![self.months, self.microseconds])
    }

    /// As DuckDB compares intervals, a month has 30 days.
    fn with_months_as_days(self) -> Self {
        const MICROSECONDS_A_MONTH: i64 = 30 * 86_400 * 1_000_000;
        let of_months =
            Expression::call("*", vec![self.months, Expression::constant(MICROSECONDS_A_MONTH.into())]);
        Self {
            microseconds: Expression::call("+", vec![of_months, self.microseconds]),
            ..Self::constant(0, 0)
        }
    }
}

impl Term {
    pub(super) fn negated(self) -> Self {
        match self {
            Self::Interval(interval) => interval.times(&Expression::constant(Value::Integer(-1))),
            Self::Value(value) => {
                Self::Value(match value.as_constant().and_then(|number| number.as_decimal()) {
                    Some(number) => {
                        Expression::constant(Value::exact(number.negated())).with_subtype(value.subtype)
                    }
                    None => Expression::call("-", vec![value]),
                })
            }
        }
    }

    pub(super) fn into_value(self) -> Expression {
        match self {
            Self::Value(value) => value,
            Self::Interval(interval) => interval.into_duration(),
        }
    }

    pub(super) fn combined(self, operator: &'static str, right: Self) -> Self {
        match (self, operator, right) {
            (left, "-", right @ Self::Interval(_)) => left.combined("+", right.negated()),
            (Self::Value(moment), "+", Self::Interval(interval))
            | (Self::Interval(interval), "+", Self::Value(moment)) => Self::Value(interval.added_to(moment)),
            (Self::Value(factor), "*", Self::Interval(interval))
            | (Self::Interval(interval), "*", Self::Value(factor)) => interval.times(&factor),
            (Self::Interval(left), "+", Self::Interval(right)) => Self::Interval(Box::new(Interval {
                months: Expression::call("+", vec![left.months, right.months]),
                microseconds: Expression::call("+", vec![left.microseconds, right.microseconds]),
            })),
            (left, _, right) => {
                Self::Value(Expression::call(operator, vec![left.into_value(), right.into_value()]))
            }
        }
    }

    /// `a - b < INTERVAL …` is `a < b + INTERVAL …`, which a cut can answer.
    pub(super) fn compared(left: Self, comparison: Comparison, right: Self) -> Expression {
        let sides = |value: Expression, interval: Box<Interval>| match value.as_call() {
            Some(("-", [end, start])) => {
                (end.clone(), interval.with_months_as_days().added_to(start.clone()))
            }
            _ => (value, interval.with_months_as_days().into_duration()),
        };
        let (left, right) = match (left, right) {
            (Self::Value(left), Self::Interval(right)) => sides(left, right),
            (Self::Interval(left), Self::Value(right)) => {
                let (right, left) = sides(right, left);
                (left, right)
            }
            (left, right) => (left.into_value(), right.into_value()),
        };
        left.compared(comparison, right)
    }
}

impl Binder<'_> {
    pub(super) fn interval(&mut self, interval: &ast::Interval) -> Result<Term> {
        let Some(unit) = &interval.leading_field else {
            if let Expr::Value(ast::ValueWithSpan { value: ast::Value::Number(..), .. }) = &*interval.value {
                return Err(self.error(&*interval.value, "this interval has no unit, such as DAY or MONTH"));
            }
            return self.interval_of_text(&interval.value);
        };
        let length = if interval.last_field.is_none() { length_of_unit(&unit.to_string()) } else { None };
        let (months, microseconds) = length.ok_or_else(|| {
            self.error(&*interval.value, "an interval takes one unit, from MICROSECOND to MILLENNIUM")
        })?;
        let amount = self.expression(&interval.value)?;
        let amount = match amount.as_constant() {
            Some(value) => Expression::constant(
                Numeral::parse(value.to_string().trim()).map_or(value, |numeral| numeral.value()),
            ),
            None => amount,
        };
        // As in DuckDB, only seconds keep a fraction.
        let whole = |amount| {
            let cast = Cast::to(Type::Integer);
            Expression::new(Operation::Cast(cast), vec![Expression::call("trunc", vec![amount])])
        };
        if microseconds == 1_000_000 {
            let amount = Expression::call("*", vec![amount, Expression::constant(microseconds.into())]);
            return Ok(Interval::constant(0, 1).times(&whole(amount)));
        }
        Ok(Interval::constant(months, microseconds).times(&whole(amount)))
    }

    pub(super) fn interval_of_text(&mut self, expr: &Expr) -> Result<Term> {
        let text = self.expression(expr)?;
        if text.has_parameters() {
            let no_time = Value::Duration(Ticks::new(0, TimeUnit::Microsecond));
            self.without_parameters(&text, if text.as_parameter().is_some() { no_time } else { "".into() });
            return Ok(Term::Interval(Box::new(Interval::constant(0, 0))));
        }
        let text = self.value_of(&text)?.map(|constant| constant.value().to_string());
        let text = text
            .ok_or_else(|| self.error(expr, "an interval of a column is written as in INTERVAL (n) DAY"))?;
        let problem = || format!("{} is no interval; write it as in INTERVAL '1 day 2 hours'", quoted(&text));
        interval::parse(&text)
            .map(|(months, microseconds)| Term::Interval(Box::new(Interval::constant(months, microseconds))))
            .ok_or_else(|| self.error(expr, problem()))
    }
}
