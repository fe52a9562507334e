//! Answers, with their repeats, as a sum of *parts*, some of which are taken away.
//!
//! The pairs with `p OR q` are those with `p`, plus those with `q`, minus those with both. The same shape holds the
//! parts as queries, as plans, as layers and as explanations.

use crate::base::error::Result;

#[derive(Clone, Debug)]
pub(crate) struct Signed<T> {
    pub parts: Vec<Part<T>>,
    /// Whether no answer comes twice in the sum.
    pub is_set: bool,
    /// Whether every row of a part is an answer of the sum. `x <> y` has parts with other rows, which cancel.
    pub has_only_answers: bool,
    /// Whether several parts may each add a copy of one answer, as the branches of a `UNION ALL` may.
    pub may_repeat_across_parts: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Part<T> {
    pub is_negative: bool,
    pub value: T,
}

/// How the parts of a sum lie to each other, which says what can be computed part by part.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Overlap {
    /// Nothing is taken away, so anything can be: even the first answers are the first of some part.
    Disjoint,
    /// Only repeats are taken away. The extremes of the parts are those of the sum, but floats must be added exactly.
    Repeats,
    /// Rows that are no answers are taken away. Only counts and exact sums survive that.
    Cancelling,
}

impl<T> Signed<T> {
    pub(crate) fn overlap(&self) -> Overlap {
        if !self.parts.iter().any(|part| part.is_negative) {
            Overlap::Disjoint
        } else if self.has_only_answers {
            Overlap::Repeats
        } else {
            Overlap::Cancelling
        }
    }

    pub(crate) fn values(&self) -> impl Iterator<Item = &T> {
        self.parts.iter().map(|part| &part.value)
    }

    /// The same sum with these values, one for each part.
    pub(crate) fn with_values<U>(&self, values: impl IntoIterator<Item = U>) -> Signed<U> {
        let parts =
            self.parts.iter().zip(values).map(|(part, value)| Part { is_negative: part.is_negative, value });
        Signed {
            parts: parts.collect(),
            is_set: self.is_set,
            has_only_answers: self.has_only_answers,
            may_repeat_across_parts: self.may_repeat_across_parts,
        }
    }

    pub(crate) fn try_map<U>(&self, convert: impl FnMut(&T) -> Result<U>) -> Result<Signed<U>> {
        Ok(self.with_values(self.values().map(convert).collect::<Result<Vec<U>>>()?))
    }
}
