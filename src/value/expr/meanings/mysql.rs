//! The calls that mean something else in MySQL and MariaDB.

use super::{Dialect, TO_INTEGER, TO_TEXT, Typed, refuse_spelled_floats};
use crate::value::{
    Type, Value,
    expr::{Expr, Operation, cast::Cast, typing::Typer},
};

/// A quotient has so many places more than its dividend: the default of `div_precision_increment`.
const FURTHER_PLACES: u8 = 4;
/// Arithmetic on a quotient sees more places than are shown, in words of this many digits.
const DIGITS_A_WORD: u8 = 9;
const MOST_PLACES: u8 = 30;
const MICROSECONDS_A_DAY: i64 = 86_400_000_000;

impl<L: Copy + Ord> Typer<'_, L> {
    pub(super) fn mysql_call(&self, name: &'static str, mut arguments: Vec<Expr<L>>) -> Typed<L> {
        if !matches!(name, "nullif" | "least" | "greatest") {
            arguments = arguments.into_iter().map(Expr::with_truth_as_number).collect();
        }
        let is_exact = arguments.iter().all(|own| own.column_type().is_numeric() && !own.is_float());
        if let ("/" | "//" | "%", [_, divisor]) = (name, &mut arguments[..]) {
            *divisor = self.unless_zero(divisor.clone())?;
        }
        match (name, &arguments[..]) {
            ("+" | "-", [_, _]) if arguments.iter().any(|own| own.column_type().is_temporal()) => {
                Err(Dialect::MySql.differs(format_args!("{name} of a date without INTERVAL")))
            }
            ("/", [_, _]) if is_exact => self.mysql_quotient(arguments),
            ("+" | "-" | "*" | "round", _)
                if is_exact && arguments.iter().any(|own| unrounded(own).is_some()) =>
            {
                let precise = self.inner(name, arguments.iter().map(precise).collect::<Vec<_>>())?;
                Ok(precise.cast_to(self.call(name, arguments)?.column_type()))
            }
            ("//", [_, _]) if !arguments.iter().all(Expr::is_whole) => {
                let quotient =
                    if is_exact { self.mysql_quotient(arguments)? } else { self.inner("/", arguments)? };
                Ok(self.inner("trunc", [precise(&quotient)])?.cast_to(Type::Integer))
            }
            ("//", _) => self
                .call(name, arguments.into_iter().map(|own| own.with_subtype(Default::default())).collect()),
            ("round", [first, ..]) if first.is_float() => self.call("ROUND EVEN", arguments),
            ("floor" | "ceil", [only]) if only.is_whole() => Ok(arguments.remove(0)),
            ("floor" | "ceil", [only]) => self.call(name, vec![precise(only)]),
            ("sqrt" | "ln" | "log" | "log2", _) => self.within_domain(name, arguments),
            ("&" | "|" | "<<" | ">>", _) => {
                self.no_less(&mut arguments, 0, 0).and_then(|()| self.call(name, arguments))
            }
            ("least" | "greatest", _) => {
                let known =
                    arguments.iter().map(|own| own.clone().null_test().folded().negated().folded()).collect();
                self.only_where(self.inner(name, arguments)?, known)
            }
            ("concat", [_, ..]) => {
                refuse_spelled_floats(Dialect::MySql, &arguments)?;
                // `||` is NULL if an operand is.
                arguments
                    .into_iter()
                    .try_fold(Expr::constant("".into()), |text, own| self.inner("||", [text, own]))
            }
            ("concat_ws", _) => {
                refuse_spelled_floats(Dialect::MySql, &arguments).and_then(|()| self.call(name, arguments))
            }
            ("substr", [_, _, ..]) => {
                self.no_less(&mut arguments[..2], 1, 1)?;
                self.no_less(&mut arguments, 2, 0).and_then(|()| self.call(name, arguments))
            }
            ("left" | "right", _) => {
                self.no_less(&mut arguments, 1, 0).and_then(|()| self.call(name, arguments))
            }
            ("trim" | "ltrim" | "rtrim", [_, cut])
                if cut.literal_text().is_none_or(|cut| cut.chars().count() != 1) =>
            {
                Err(Dialect::MySql.differs("trimming of anything but one character"))
            }
            ("date_part", [field, of])
                if of.column_type().is_in_ticks() || !field.literal_text().is_some_and(is_the_same_part) =>
            {
                Err(Dialect::MySql.differs("this part of a date"))
            }
            ("+ INTERVAL", [moment, _, microseconds])
                if moment.value_type == Some(Type::Date) && is_in_days(microseconds) =>
            {
                Ok(self.inner(name, arguments)?.cast_to(Type::Date))
            }
            (TO_INTEGER, [only]) if only.value_type == Some(Type::Text) => {
                self.truncated(arguments.remove(0))
            }
            (TO_INTEGER, _) => Ok(arguments.remove(0)),
            (TO_TEXT, _) => refuse_spelled_floats(Dialect::MySql, &arguments).map(|()| arguments.remove(0)),
            _ => self.call(name, arguments),
        }
    }

    /// A cast that rounds to the places shown, of a quotient that has more.
    fn mysql_quotient(&self, arguments: Vec<Expr<L>>) -> Typed<L> {
        let shown = (arguments[0].column_type().scale() + FURTHER_PLACES).min(MOST_PLACES);
        let mut arguments: Vec<Expr<L>> = arguments.iter().map(precise).collect();
        let scales = [0, 1].map(|at| arguments[at].column_type().scale());
        let in_words = scales.iter().map(|scale| scale.next_multiple_of(DIGITS_A_WORD)).sum::<u8>();
        let kept = in_words.max(scales[0] + scales[1] + FURTHER_PLACES).next_multiple_of(DIGITS_A_WORD);
        arguments.push(Expr::number(kept.min(2 * DIGITS_A_WORD).max(shown + 1).into()));
        // It is not folded, so that arithmetic on a constant quotient finds the places too.
        let to = Type::Decimal { scale: shown };
        Ok(Expr::new(Operation::Cast(Cast::to(to)), vec![self.call("QUOTIENT", arguments)?])
            .with_type(Some(to)))
    }
}

/// The quotient, or the arithmetic on one, that a cast of ours rounds. A cast of the user's has bounds.
fn unrounded<L: Copy + Ord>(number: &Expr<L>) -> Option<&Expr<L>> {
    let (Operation::Cast(cast), [inner]) = (number.operation()?, &number.arguments[..]) else { return None };
    (cast.bounds.is_none() && cast.to.scale() > 0 && inner.column_type().scale() > cast.to.scale())
        .then_some(inner)
}

fn precise<L: Copy + Ord>(number: &Expr<L>) -> Expr<L> {
    unrounded(number).unwrap_or(number).clone()
}

fn is_the_same_part(field: &str) -> bool {
    ["year", "quarter", "month", "day", "dayofmonth", "dayofyear", "weekofyear", "hour", "minute", "second"]
        .contains(&field)
}

/// Whether the microseconds of an interval are whole days in every row.
fn is_in_days<L: Copy + Ord>(microseconds: &Expr<L>) -> bool {
    match (microseconds.as_constant(), microseconds.as_call()) {
        (Some(Value::Integer(count)), _) => count % MICROSECONDS_A_DAY == 0,
        (_, Some(("*", factors))) => factors.iter().any(is_in_days),
        _ => false,
    }
}
