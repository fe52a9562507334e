//! Between expressions and sums with constant coefficients, which the core knows more about.

use super::Expr;
use crate::value::{Decimal, Value, sum::Sum};

impl<L: Copy + Ord> Expr<L> {
    /// The expression as a sum, whose terms are the outermost parts that are no sums themselves.
    ///
    /// `None` if a coefficient has more than 38 digits.
    pub(crate) fn as_sum(&self) -> Option<Sum<&Self>> {
        if let Some(number) = self.as_constant().and_then(|value| value.as_decimal()) {
            return Some(Sum::constant(number));
        }
        let negative = Sum::constant(Decimal::MINUS_ONE);
        let is_of_numbers =
            self.arguments.iter().all(|term| term.value_type.is_none_or(|own| own.is_numeric()));
        let call = if is_of_numbers { self.as_call() } else { None };
        match call {
            Some(("+", [only])) => only.as_sum(),
            Some(("-", [only])) => only.as_sum()?.times(negative).ok(),
            Some(("+", [left, right])) => left.as_sum()?.plus(right.as_sum()?).ok(),
            Some(("-", [left, right])) => left.as_sum()?.plus(right.as_sum()?.times(negative).ok()?).ok(),
            Some(("*", [left, right])) => {
                Some(left.as_sum()?.times(right.as_sum()?).unwrap_or(Sum::of(self)))
            }
            _ => Some(Sum::of(self)),
        }
    }

    /// The expression as a sum of leaves, if it is one.
    pub(crate) fn as_sum_of_leaves(&self) -> Option<Sum<L>> {
        let sum = self.as_sum().filter(|sum| !sum.terms.is_empty())?;
        let terms = sum.terms.iter().map(|&(coefficient, term)| Some((coefficient, term.as_leaf()?)));
        Some(Sum { terms: terms.collect::<Option<_>>()?, constant: sum.constant })
    }

    /// An untyped expression that computes the sum.
    pub(crate) fn of_sum(sum: &Sum<L>) -> Self {
        let number = |number: Decimal| Self::constant(Value::exact(number));
        let term = |&(coefficient, leaf): &(Decimal, L)| match coefficient {
            Decimal::ONE => Self::leaf(leaf),
            _ => Self::call("*", vec![number(coefficient), Self::leaf(leaf)]),
        };
        let constant = (sum.constant != Decimal::ZERO).then(|| number(sum.constant));
        Self::balanced("+", sum.terms.iter().map(term).chain(constant).collect())
    }

    /// An associative operator over one or more operands, as a tree of logarithmic depth.
    pub(crate) fn balanced(operator: &'static str, mut operands: Vec<Self>) -> Self {
        if operands.len() == 1 {
            return operands.swap_remove(0);
        }
        let right = operands.split_off(operands.len() / 2);
        Self::call(operator, vec![Self::balanced(operator, operands), Self::balanced(operator, right)])
    }
}
