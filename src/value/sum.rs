//! Sums of numeric values with constant coefficients.

use super::{Decimal, Type, Value, float_ordinal, ordinal_float};

/// A sum as the query writes it, over whatever `T` names.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Sum<T> {
    pub terms: Vec<(Decimal, T)>,
    pub constant: Decimal,
}

impl<T: Copy> Sum<T> {
    pub(crate) fn of(operand: T) -> Self {
        Self { terms: vec![(Decimal::ONE, operand)], constant: Decimal::ZERO }
    }

    pub(crate) fn constant(constant: Decimal) -> Self {
        Self { terms: Vec::new(), constant }
    }

    /// The operand, if the sum is nothing else.
    pub(crate) fn lone_operand(&self) -> Option<T> {
        match self.terms[..] {
            [(Decimal::ONE, operand)] if self.constant == Decimal::ZERO => Some(operand),
            _ => None,
        }
    }

    pub(crate) fn operands(&self) -> impl Iterator<Item = T> + '_ {
        self.terms.iter().map(|&(_, operand)| operand)
    }

    /// The product, or in words why it is no sum.
    pub(crate) fn times(self, other: Self) -> Result<Self, &'static str> {
        let (mut sum, factor) = match (self.terms.is_empty(), other.terms.is_empty()) {
            (_, true) => (self, other.constant),
            (true, _) => (other, self.constant),
            _ => return Err("a product of columns is not supported; a sum takes constant coefficients only"),
        };
        for number in sum.terms.iter_mut().map(|(coefficient, _)| coefficient).chain([&mut sum.constant]) {
            *number = number.checked_mul(factor).ok_or(TOO_MANY_DIGITS)?;
        }
        // A zero with places would give the sum places that no term has.
        if sum.constant.units() == 0 {
            sum.constant = Decimal::ZERO;
        }
        Ok(sum)
    }

    pub(crate) fn plus(mut self, other: Self) -> Result<Self, &'static str> {
        self.terms.extend(other.terms);
        self.constant = self.constant.checked_add(other.constant).ok_or(TOO_MANY_DIGITS)?;
        Ok(self)
    }
}

const TOO_MANY_DIGITS: &str = "a constant in this sum has more than 38 digits";

/// A sum whose inputs have known types, ready to be evaluated on ordinals.
#[derive(Clone, Debug)]
pub(crate) struct Formula {
    /// Float if any input is; otherwise a decimal wide enough to be exact.
    pub result: Type,
    /// An ordinal of `result`.
    pub constant: i128,
    /// Sorted by `subtotal`.
    pub terms: Vec<Term>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Term {
    pub input: usize,
    pub input_type: Type,
    /// In an exact sum, what turns the input's ordinal into the result's; in a float sum, a float's ordinal.
    pub multiplier: i128,
    /// Floats with the same number are added up first, so that a table's share can be known by itself.
    pub subtotal: usize,
}

/// An exact sum has passed 38 digits.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Overflow;

impl Formula {
    /// `describe` gives an input's type and subtotal.
    pub(crate) fn new(sum: &Sum<usize>, describe: impl Fn(usize) -> (Type, usize)) -> Result<Self, Overflow> {
        let is_float = sum.operands().any(|input| describe(input).0 == Type::Float);
        let scales =
            sum.terms.iter().map(|&(coefficient, input)| coefficient.scale() + describe(input).0.scale());
        let scale = scales.fold(sum.constant.scale(), u8::max);
        if !is_float && scale > Decimal::MAX_DIGITS {
            return Err(Overflow);
        }
        let ordinal = |number: Decimal, input_scale: u8| match is_float {
            true => Ok(float_ordinal(number.to_f64())),
            false => number.units_at(scale - input_scale).ok_or(Overflow),
        };
        let mut terms = Vec::new();
        for &(coefficient, input) in &sum.terms {
            let (input_type, subtotal) = describe(input);
            terms.push(Term {
                input,
                input_type,
                multiplier: ordinal(coefficient, input_type.scale())?,
                subtotal,
            });
        }
        terms.sort_by_key(|term| term.subtotal);
        let result = if is_float { Type::Float } else { Type::Decimal { scale } };
        Ok(Self { result, constant: ordinal(sum.constant, 0)?, terms })
    }

    /// The share of the inputs that `keep` accepts, without the constant.
    pub(crate) fn share(&self, keep: impl Fn(usize) -> bool) -> Self {
        let terms = self.terms.iter().filter(|term| keep(term.input)).copied().collect();
        Self { result: self.result, constant: 0, terms }
    }

    /// The sum's ordinal, given those of its inputs; `None` is NULL.
    pub(crate) fn evaluate(
        &self,
        mut input: impl FnMut(usize) -> Option<i128>,
    ) -> Result<Option<i128>, Overflow> {
        if self.result == Type::Float {
            return Ok(self.evaluate_float(input));
        }
        let mut total = Some(self.constant);
        for term in &self.terms {
            let Some(ordinal) = input(term.input) else { return Ok(None) };
            total = total.and_then(|total| total.checked_add(ordinal.checked_mul(term.multiplier)?));
        }
        total.filter(|&total| Decimal::new(total, 0).is_some()).map(Some).ok_or(Overflow)
    }

    fn evaluate_float(&self, mut input: impl FnMut(usize) -> Option<i128>) -> Option<i128> {
        let mut total = 0.0;
        for terms in self.terms.chunk_by(|a, b| a.subtotal == b.subtotal) {
            let mut subtotal = 0.0;
            for term in terms {
                subtotal +=
                    ordinal_float(term.multiplier) * term.input_type.value(input(term.input)?).as_float()?;
            }
            total += subtotal;
        }
        Some(float_ordinal(total + ordinal_float(self.constant)))
    }

    /// The sum as a value, for a formula that is known not to overflow.
    pub(crate) fn value(&self, input: impl FnMut(usize) -> Option<i128>) -> Value<'static> {
        self.evaluate(input).ok().flatten().map_or(Value::Null, |ordinal| self.result.value(ordinal))
    }

    /// Calls the result an integer if all of `least..=most` are.
    pub(crate) fn narrow_to(&mut self, least: i128, most: i128) {
        if self.result == (Type::Decimal { scale: 0 })
            && i64::try_from(least).and(i64::try_from(most)).is_ok()
        {
            self.result = Type::Integer;
        }
    }

    /// Adds two ordinals of the result's type.
    #[inline]
    pub(crate) fn add(&self, a: i128, b: i128) -> i128 {
        match self.result {
            Type::Float => float_ordinal(ordinal_float(a) + ordinal_float(b)),
            _ => a.saturating_add(b),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn exact_sums_align_their_scales() {
        let half = Decimal::new(5, 1).unwrap();
        let sum = Sum { terms: vec![(half, 0), (Decimal::MINUS_ONE, 1)], constant: Decimal::ONE };
        let formula =
            Formula::new(&sum, |input| ([Type::Decimal { scale: 2 }, Type::Integer][input], 0)).unwrap();
        assert_eq!(formula.value(|input| Some([25, 3][input])).to_string(), "-1.875");
        assert_eq!(formula.value(|input| [Some(25), None][input]), Value::Null);
        assert_eq!(formula.evaluate(|_| Some(10i128.pow(37))), Err(Overflow));
    }
}
