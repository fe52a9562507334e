//! The calls that mean something else in SQLite.

use super::{Dialect, TO_INTEGER, TO_TEXT, Typed, refuse_spelled_floats};
use crate::value::{
    Type,
    expr::{Expr, subtype::Subtype, typing::Typer},
};

impl<L: Copy + Ord> Typer<'_, L> {
    pub(super) fn sqlite_call(&self, name: &'static str, mut arguments: Vec<Expr<L>>) -> Typed<L> {
        if name != "nullif" {
            arguments = arguments.into_iter().map(Expr::with_truth_as_number).collect();
        }
        match (name, &arguments[..]) {
            ("/", [dividend, divisor]) => {
                let operator = match [dividend, divisor] {
                    both if both.iter().all(|own| own.is_whole()) => "//",
                    both if both.into_iter().all(Expr::may_be_whole) => {
                        return Err("SQLite would truncate this in the rows whose number is whole, and in no others; \
                                    multiply by 1.0 first"
                            .to_owned());
                    }
                    _ => "/",
                };
                self.call(operator, vec![dividend.clone(), self.unless_zero(divisor.clone())?])
            }
            ("%", [dividend, divisor]) => {
                let whole = |own: &Expr<L>| {
                    if own.is_float() { self.inner("trunc", [own.clone()]) } else { Ok(own.clone()) }
                };
                self.call(name, vec![whole(dividend)?, self.unless_zero(whole(divisor)?)?])
            }
            ("round", [first, ..]) if first.column_type().is_numeric() => {
                arguments[0] = first.clone().cast_to(Type::Float);
                self.no_less(&mut arguments, 1, 0)?;
                Ok(self.call(name, arguments)?.with_subtype(Subtype::Plain))
            }
            ("floor" | "ceil", [only]) if only.is_whole() => Ok(arguments.remove(0)),
            ("sqrt" | "ln" | "log" | "log2", _) => self.within_domain(name, arguments),
            ("lower", _) => self.call("ASCII LOWER", arguments),
            ("upper", _) => self.call("ASCII UPPER", arguments),
            ("LIKE", _) => {
                let lowercased = arguments.into_iter().map(|own| self.inner("ASCII LOWER", [own]));
                self.call(name, lowercased.collect::<Result<_, _>>()?)
            }
            ("||" | "concat" | "concat_ws", _) => {
                refuse_spelled_floats(Dialect::Sqlite, &arguments).and_then(|()| self.call(name, arguments))
            }
            (TO_INTEGER, [only]) if !only.is_whole() => self.truncated(arguments.remove(0)),
            (TO_INTEGER, _) => Ok(arguments.remove(0)),
            (TO_TEXT, _) => refuse_spelled_floats(Dialect::Sqlite, &arguments).map(|()| arguments.remove(0)),
            _ => self.call(name, arguments),
        }
    }
}
