//! Evaluating a typed expression on one row, in SQL's three-valued logic.
//!
//! A row at a time, because the reader computes single values, and because a branch of `CASE` must not fail
//! on rows that do not take it. Callers with many rows evaluate each distinct input once.

use super::{
    Comparison, Expr, Node, Operation, Written,
    cast::widened,
    datum::{Datum, shown},
    functions::Callee,
};
use crate::{
    base::{
        error::Error,
        text::{listed, shortened},
    },
    value::{Type, Value},
};

/// Why an expression has no value, or no type.
#[derive(Clone, Debug)]
pub(crate) struct Failure(Box<(Written, String)>);

impl Failure {
    pub(super) fn new(problem: impl Into<String>) -> Self {
        Self(Box::new((Written::default(), problem.into())))
    }

    /// Blames the innermost expression that the user wrote.
    pub(super) fn within(mut self, written: &Written) -> Self {
        let (blamed, _) = &mut *self.0;
        if blamed.text.is_none() {
            *blamed = written.clone();
        }
        self
    }

    /// The error, with a caret under the expression in the text of the query.
    pub(crate) fn located(&self, query: &str) -> Error {
        let (written, problem) = &*self.0;
        match &written.text {
            Some(text) => written.place.error(query, format!("in {}: {problem}", shortened(text))),
            None => written.place.error(query, problem),
        }
    }
}

impl Expr<usize> {
    /// An integer may come out as a decimal, for sums are exact past 64 bits. [`Self::cell`] checks that.
    #[inline]
    pub(crate) fn evaluate<'a>(&'a self, row: &dyn Fn(usize) -> Value<'a>) -> Result<Datum<'a>, Failure> {
        match &self.node {
            &Node::Leaf(slot) => Ok(Datum::Value(row(slot))),
            Node::Constant(datum) => Ok(Datum::Value(datum.value())),
            Node::Operation(operation) => {
                self.operate(operation, row).map_err(|failure| failure.within(&self.written))
            }
        }
    }

    /// The value for a column of the expression's type.
    #[inline]
    pub(crate) fn cell<'a>(&'a self, row: &dyn Fn(usize) -> Value<'a>) -> Result<Datum<'a>, Failure> {
        match self.evaluate(row)? {
            Datum::Value(Value::Decimal(wide)) if self.value_type == Some(Type::Integer) => {
                let problem = format!("{wide} overflows a 64-bit integer; cast an operand to DECIMAL(38,0)");
                Err(Failure::new(problem).within(&self.written))
            }
            datum => Ok(datum),
        }
    }

    /// Whether a condition is true, rather than false or unknown.
    #[inline]
    pub(crate) fn holds<'a>(&'a self, row: &dyn Fn(usize) -> Value<'a>) -> Result<bool, Failure> {
        Ok(self.truth(row)? == Some(true))
    }

    #[inline]
    fn truth<'a>(&'a self, row: &dyn Fn(usize) -> Value<'a>) -> Result<Option<bool>, Failure> {
        Ok(if let Value::Boolean(truth) = self.evaluate(row)?.value() { Some(truth) } else { None })
    }

    fn operate<'a>(
        &'a self,
        operation: &Operation,
        row: &dyn Fn(usize) -> Value<'a>,
    ) -> Result<Datum<'a>, Failure> {
        let three_valued = |truth: Option<bool>| truth.map_or(Datum::NULL, Datum::from);
        Ok(match (operation, &self.arguments[..]) {
            (Operation::And, _) => three_valued(self.connect(false, row)?),
            (Operation::Or, _) => three_valued(self.connect(true, row)?),
            (Operation::Not, [inner]) => three_valued(inner.truth(row)?.map(|truth| !truth)),
            (Operation::IsNull, [inner]) => inner.evaluate(row)?.value().is_null().into(),
            (&Operation::Compare(comparison), [left, right]) => {
                three_valued(compare(left.evaluate(row)?.value(), comparison, right.evaluate(row)?.value()))
            }
            (Operation::Case, [branches @ .., otherwise]) => {
                for [condition, result] in branches.as_chunks().0 {
                    if condition.holds(row)? {
                        return self.in_own_type(result.evaluate(row)?);
                    }
                }
                self.in_own_type(otherwise.evaluate(row)?)?
            }
            (Operation::Coalesce, choices) => {
                for choice in choices {
                    let datum = choice.evaluate(row)?;
                    if !datum.value().is_null() {
                        return self.in_own_type(datum);
                    }
                }
                Datum::NULL
            }
            (Operation::Cast(cast), [inner]) => cast.apply(inner.evaluate(row)?).map_err(Failure::new)?,
            (Operation::Call(callee), [only]) => self.invoke(callee, &[only.evaluate(row)?.value()])?,
            (Operation::Call(callee), [left, right]) => {
                self.invoke(callee, &[left.evaluate(row)?.value(), right.evaluate(row)?.value()])?
            }
            (Operation::Call(callee), _) => self.with_arguments(row, |values| self.invoke(callee, values))?,
            (Operation::Collate(collating), [text]) => {
                collating.apply(text.evaluate(row)?.value()).map_err(Failure::new)?
            }
            (Operation::Member(set), _) => {
                self.with_arguments(row, |values| Ok(set.find(values).is_some().into()))?
            }
            _ => return Err(Failure::new("the expression is malformed")),
        })
    }

    /// `decisive` is the truth of an operand that settles the whole.
    fn connect<'a>(
        &'a self,
        decisive: bool,
        row: &dyn Fn(usize) -> Value<'a>,
    ) -> Result<Option<bool>, Failure> {
        let mut outcome = Some(!decisive);
        let mut first_failure = None;
        for operand in &self.arguments {
            match operand.truth(row) {
                Ok(Some(truth)) if truth == decisive => return Ok(Some(decisive)),
                Ok(Some(_)) => {}
                Ok(None) => outcome = None,
                // A later operand may be the guard of this one.
                Err(failure) => first_failure = first_failure.or(Some(failure)),
            }
        }
        first_failure.map_or(Ok(outcome), Err)
    }

    fn in_own_type<'a>(&self, datum: Datum<'a>) -> Result<Datum<'a>, Failure> {
        match (datum, self.value_type) {
            (Datum::Value(value), Some(value_type)) => {
                widened(value, value_type).map(Datum::Value).map_err(Failure::new)
            }
            (datum, _) => Ok(datum),
        }
    }

    fn with_arguments<'a>(
        &'a self,
        row: &dyn Fn(usize) -> Value<'a>,
        work: impl FnOnce(&[Value<'_>]) -> Result<Datum<'static>, Failure>,
    ) -> Result<Datum<'static>, Failure> {
        match &self.arguments[..] {
            [a] => work(&[a.evaluate(row)?.value()]),
            [a, b] => work(&[a.evaluate(row)?.value(), b.evaluate(row)?.value()]),
            [a, b, c] => {
                work(&[a.evaluate(row)?.value(), b.evaluate(row)?.value(), c.evaluate(row)?.value()])
            }
            many => {
                let data =
                    many.iter().map(|argument| argument.evaluate(row)).collect::<Result<Vec<_>, _>>()?;
                work(&data.iter().map(Datum::value).collect::<Vec<_>>())
            }
        }
    }

    #[inline]
    fn invoke(&self, callee: &Callee, values: &[Value<'_>]) -> Result<Datum<'static>, Failure> {
        callee.invoke(values, self.column_type()).map_err(|problem| {
            let values: Vec<String> = values.iter().map(shown).collect();
            Failure::new(format!("{problem}, for {}", listed(&values)))
        })
    }
}

#[inline]
fn compare(left: Value<'_>, comparison: Comparison, right: Value<'_>) -> Option<bool> {
    match left.compare(&right) {
        Some(ordering) => Some(comparison.accepts(ordering)),
        None => (comparison == Comparison::Same).then(|| left.is_null() && right.is_null()),
    }
}
