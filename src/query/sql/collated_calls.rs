//! The functions and aggregates whose results depend on a collation.

use super::{Binder, aggregate_site::Site, collations::is_loose, derived_aggregates::packed};
use crate::{
    query::{
        aggregate::AggregateFunction,
        statement::{Expression, SortKey},
    },
    value::expr::{
        Comparison, Operation,
        collation::{Collated, Letters, Order, Purpose, Reach},
        dialect::Dialect,
    },
};

impl Binder<'_> {
    /// A call that the user wrote, with the meaning that its dialect and its collation give it.
    pub(super) fn written_call(&mut self, call: Expression) -> Expression {
        let mut call = call.in_dialect(self.dialect);
        let (Some((name, _)), Some(collation)) = (call.as_call(), self.common_collation(&call.arguments))
        else {
            return call;
        };
        if self.dialect == Dialect::Postgres {
            self.mind_types_of_text(name, &mut call.arguments);
        }
        let collated = call.collation();
        let of_functions = Collated::implicit(collation.clone()).reaching(Reach::Functions);
        let letters = of_functions.map(|own| own.collation.traits.letters);
        let ascii = |name, text: &Expression| Expression::call(name, vec![text.clone()]);
        match (name, &call.arguments[..], letters) {
            _ if self.dialect == Dialect::DuckDb && matches!(name, "lower" | "upper" | "ILIKE") => call,
            ("lower", [text], Some(Letters::Ascii)) => ascii("ASCII LOWER", text),
            ("upper", [text], Some(Letters::Ascii)) => ascii("ASCII UPPER", text),
            ("upper", [_], Some(letters)) => {
                let sharp_s = ["ẞ", if letters == Letters::Full { "SS" } else { "ß" }]
                    .map(|own| Expression::constant(own.into()));
                Expression::call("replace", [call].into_iter().chain(sharp_s).collect())
            }
            ("ILIKE", operands, Some(Letters::Ascii)) => {
                let lowercased = operands.iter().map(|own| ascii("ASCII LOWER", own)).collect();
                Expression::call("LIKE", lowercased).in_dialect(self.dialect)
            }
            ("LIKE" | "strpos", ..) if collation.traits.is_loose && self.dialect != Dialect::Sqlite => {
                for operand in &mut call.arguments {
                    *operand = self.stand_in(operand.clone(), &collation, Purpose::Matching);
                }
                call
            }
            ("nullif", [value, other], _) if collation.traits.is_loose => {
                let is_equal = self.compared(value.clone(), Comparison::Equal, other.clone());
                Expression::new(Operation::Case, vec![is_equal, Expression::null(), value.clone()])
            }
            ("least" | "greatest", ..) if !matches!(collation.order, Order::Bytes | Order::Uuid { .. }) => {
                for operand in &mut call.arguments {
                    let key = self.stand_in(operand.clone(), &collation, Purpose::Comparing);
                    *operand = packed(&[SortKey::ascending(key)], operand.clone());
                }
                unpacked(call).with_collation(collated)
            }
            _ => call,
        }
    }

    /// Some functions see the spaces that pad a `character(n)`, and others ignore the case of a `citext`.
    fn mind_types_of_text(&mut self, function: &str, arguments: &mut [Expression]) {
        let seeing_spaces = match function {
            "LIKE" | "ILIKE" | "regexp_matches" | "octet_length" => 1,
            "concat" | "concat_ws" => arguments.len(),
            _ => 0,
        };
        for text in arguments.iter_mut().take(seeing_spaces) {
            if let Some(length) = text.collation().and_then(|own| own.collation.traits.padded_length) {
                *text = Expression::call("rpad", vec![text.clone(), Expression::constant(length.into())]);
            }
        }
        if let ("regexp_matches" | "regexp_replace" | "replace" | "split_part", [text, ..]) =
            (function, arguments)
        {
            self.refuse_if_loose(text, &format!("{function}()"));
        }
    }

    /// As [`Self::aggregated`], for an argument that may have a collation.
    pub(super) fn aggregated_in_order(
        &mut self,
        site: &Site,
        function: AggregateFunction,
        value: Expression,
    ) -> Expression {
        use AggregateFunction::{Any, Count, Max, Min, Percentile};
        let collated = self.collation_of(&value).and_then(|own| own.reaching(Reach::Column));
        let value = value.with_collation(collated);
        let collated = self.collation_of_choice(&value);
        match function {
            Count if site.is_distinct && is_loose(&value) => {
                let key = self.sorting(value);
                self.aggregated(site, function, Some(key))
            }
            Min | Max | Percentile(_) => {
                let key = self.sorting(value.clone());
                let found = if key == value {
                    self.aggregated(site, function, Some(value))
                } else {
                    unpacked(self.aggregated(site, function, Some(packed(&[SortKey::ascending(key)], value))))
                };
                found.with_collation(collated)
            }
            Any => self.aggregated(site, function, Some(value)).with_collation(collated),
            _ => self.aggregated(site, function, Some(value)),
        }
    }
}

fn unpacked(packed: Expression) -> Expression {
    Expression::call("UNPACK", vec![Expression::constant("".into()), packed])
}
