//! The calls that mean something else in PostgreSQL.

use super::{
    Dialect, TO_DECIMAL, TO_INTEGER, TO_NUMERIC, TO_TEXT, Typed, refuse_spelled_floats, widen_singles,
};
use crate::value::{
    Type, Value,
    expr::{Expr, subtype::Subtype, typing::Typer},
};

/// With more, the digits of a decimal could run out.
const MOST_PLACES_SHIFTED: u8 = 8;

impl<L: Copy + Ord> Typer<'_, L> {
    pub(super) fn postgres_call(&self, name: &'static str, mut arguments: Vec<Expr<L>>) -> Typed<L> {
        let stands_for_numeric = |own: &Expr<L>| own.is_float() && own.subtype == Subtype::Decimal;
        if matches!(name, "+" | "-" | "*" | "/") {
            widen_singles(&mut arguments);
        }
        // Where a half or a whole number decides, the digits count that the `numeric` would have.
        if let ("round" | "trunc" | "floor" | "ceil" | TO_INTEGER | TO_DECIMAL, [first, ..]) =
            (name, &mut arguments[..])
            && (stands_for_numeric(first) || (name == TO_DECIMAL && first.is_float()))
        {
            *first = self.inner("AS NUMERIC", [first.clone()])?;
        }
        match (name, &arguments[..]) {
            ("/", [_, _]) => self.postgres_quotient(arguments),
            ("round", [only]) if only.is_float() => self.call("ROUND EVEN", arguments),
            // What `round` or `trunc` makes of an integer is no integer there.
            ("round" | "trunc", [first, ..]) if first.is_whole() => {
                Ok(as_numeric(self.inner(name, arguments)?))
            }
            ("sign", _) => Ok(as_numeric(self.inner(name, arguments)?)),
            ("nullif", [_, other])
                if other.is_float()
                    || other.column_type().scale() > 0
                    || other.subtype == Subtype::Decimal =>
            {
                let value = self.inner(name, arguments)?;
                Ok(if value.is_whole() { as_numeric(value) } else { value })
            }
            (TO_INTEGER | TO_DECIMAL, _) => Ok(arguments.remove(0)),
            (TO_NUMERIC, [only]) if only.value_type == Some(Type::Text) => match only.literal_text() {
                Some(text) => Ok(as_numeric(Expr::constant(
                    Type::Integer.parse(text).map_err(|error| error.to_string())?,
                ))),
                None => Err(Dialect::Postgres.differs("a cast of text to numeric with no scale")),
            },
            (TO_NUMERIC, _) => Ok(as_numeric(arguments.remove(0))),
            (TO_TEXT, _) => {
                refuse_spelled_floats(Dialect::Postgres, &arguments).map(|()| arguments.remove(0))
            }
            ("||" | "concat" | "concat_ws", _) => {
                refuse_spelled_floats(Dialect::Postgres, &arguments)?;
                if name != "||" && arguments.iter().any(|own| own.value_type == Some(Type::Boolean)) {
                    return Err(Dialect::Postgres.differs(format_args!("true or false in {name}()")));
                }
                self.call(name, arguments)
            }
            ("substr", _) => self.no_less(&mut arguments, 1, 0).and_then(|()| self.call(name, arguments)),
            ("date_part", [_, _]) => self.postgres_date_part(arguments),
            ("length" | "octet_length" | "strpos", _) => {
                Ok(self.call(name, arguments)?.with_subtype(Subtype::Narrow))
            }
            ("-", [end, start]) if [end, start].iter().all(|own| own.value_type == Some(Type::Date)) => {
                Ok(self.call(name, arguments)?.with_subtype(Subtype::Narrow))
            }
            _ => self.call(name, arguments),
        }
    }

    /// Integers truncate. The sum of `integer`s is one too, but that of `bigint`s is a `numeric`.
    fn postgres_quotient(&self, mut arguments: Vec<Expr<L>>) -> Typed<L> {
        let is_integer = |own: &Expr<L>| match own.literal_text() {
            Some(text) => text.trim().parse::<i64>().is_ok(),
            None => own.value_type.is_none_or(|own| own == Type::Integer) || own.subtype == Subtype::Narrow,
        };
        if arguments.iter().all(is_integer) {
            return self.call("//", arguments);
        }
        if arguments.iter().any(|own| own.column_type().is_in_ticks()) {
            return self.call("/", arguments);
        }
        let is_exact = arguments.iter().all(|own| !own.is_float() || own.subtype == Subtype::Decimal);
        // With no fractions to round first, equal quotients are equal floats.
        let places = arguments.iter().map(|own| own.column_type().scale()).max().unwrap_or(0);
        if (1..=MOST_PLACES_SHIFTED).contains(&places)
            && arguments.iter().all(|own| own.column_type().is_numeric() && !own.is_float())
        {
            let shifted = |own: Expr<L>| self.inner("*", [own, Expr::number(10i64.pow(places.into()))]);
            arguments = arguments.into_iter().map(shifted).collect::<Result<_, _>>()?;
        }
        // Of floats, `//` is a quotient that fails on 0.
        let float =
            |own: Expr<L>| if own.column_type().is_numeric() { own.cast_to(Type::Float) } else { own };
        let quotient = self.call("//", arguments.into_iter().map(float).collect())?;
        Ok(if is_exact { quotient.with_subtype(Subtype::Decimal) } else { quotient })
    }

    /// A part is no integer there, and seconds have their fraction.
    fn postgres_date_part(&self, mut arguments: Vec<Expr<L>>) -> Typed<L> {
        // An interval keeps its days and its hours apart. Only a difference of timestamps has fewer than 24 hours for sure.
        let is_any_interval = matches!(arguments[1].value_type, Some(Type::Duration { .. }))
            && !matches!(arguments[1].as_call(), Some(("- DURATION", [end, _])) if end.column_type().is_temporal());
        let microseconds = match arguments[0].literal_text().map(str::to_lowercase).as_deref() {
            Some("day" | "days" | "hour" | "hours") if is_any_interval => {
                return Err(Dialect::Postgres.differs("the day or the hour of an interval"));
            }
            Some("second" | "seconds") => 1_000_000,
            Some("millisecond" | "milliseconds") => 1_000,
            _ => return Ok(as_numeric(self.inner("date_part", arguments)?)),
        };
        arguments[0].become_constant(Value::Text("microsecond"));
        Ok(as_numeric(self.inner("/", [self.inner("date_part", arguments)?, Expr::number(microseconds)])?))
    }
}

fn as_numeric<L: Copy + Ord>(number: Expr<L>) -> Expr<L> {
    match number.value_type {
        Some(Type::Float) => number.with_subtype(Subtype::Decimal),
        _ if number.is_whole() => number.cast_to(Type::Decimal { scale: 0 }).with_subtype(Subtype::Decimal),
        _ => number,
    }
}
