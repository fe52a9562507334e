//! A query as a signed sum of *parts*, which are plain joins.
//!
//! | query | parts |
//! |---|---|
//! | `UNION ALL` | A + B |
//! | `p OR q`; `UNION` | P + Q − (P and Q) (Carmeli et al., arXiv 1912.10704) |
//! | `INTERSECT` | A and B |
//! | `x <> y`; `EXCEPT` | Q − (Q and equal) |
//!
//! All of it works on typed queries, and gives `None` where there would be too many parts.

use super::equalities::as_join;
use crate::{
    base::work::limits,
    query::statement::{Expression, Select},
    value::expr::{Comparison, Operation},
};

/// As many as an `OR` of five conditions has, each with a further `<>`.
const MOST_PARTS: usize = 62;

#[derive(Clone, Debug)]
pub(crate) struct Part {
    pub is_negative: bool,
    pub select: Select,
}

/// Parts whose outputs correspond.
#[derive(Clone, Debug)]
pub(crate) struct SignedSum {
    pub parts: Vec<Part>,
    /// Whether no answer comes twice in the sum.
    pub is_set: bool,
    /// Whether every answer of a part is one of the sum, so that the sum has the parts' extremes.
    pub has_only_answers: bool,
}

impl SignedSum {
    pub(crate) fn of(select: Select) -> Self {
        Self {
            is_set: select.is_distinct,
            has_only_answers: true,
            parts: vec![Part { is_negative: false, select }],
        }
    }

    fn checked(parts: Vec<Part>, is_set: bool, has_only_answers: bool) -> Option<Self> {
        (parts.len() <= MOST_PARTS).then_some(Self { parts, is_set, has_only_answers })
    }

    pub(crate) fn union_all(self, other: Self) -> Option<Self> {
        Self::checked(
            [self.parts, other.parts].concat(),
            false,
            self.has_only_answers && other.has_only_answers,
        )
    }

    pub(crate) fn union(self, other: Self) -> Option<Self> {
        let has_only_answers = self.has_only_answers && other.has_only_answers;
        let own = self.distinct()?;
        let only_in_other = other.except(own.clone())?;
        Self::checked([own.parts, only_in_other.parts].concat(), true, has_only_answers)
    }

    pub(crate) fn intersect(self, other: Self) -> Option<Self> {
        let own = self.distinct()?;
        let other = other.distinct()?;
        let pairs = own.parts.iter().flat_map(|left| other.parts.iter().map(move |right| (left, right)));
        let overlap = |(left, right): (&Part, &Part)| {
            Some(Part {
                is_negative: left.is_negative != right.is_negative,
                select: overlap(&left.select, &right.select)?,
            })
        };
        Self::checked(
            pairs.take(MOST_PARTS + 1).map(overlap).collect::<Option<_>>()?,
            true,
            own.has_only_answers && other.has_only_answers,
        )
    }

    pub(crate) fn except(self, other: Self) -> Option<Self> {
        let own = self.distinct()?;
        let overlaps = own.clone().intersect(other)?.parts.into_iter();
        Self::checked(
            own.parts
                .into_iter()
                .chain(overlaps.map(|part| Part { is_negative: !part.is_negative, ..part }))
                .collect(),
            true,
            false,
        )
    }

    pub(crate) fn distinct(self) -> Option<Self> {
        if self.is_set {
            return Some(self);
        }
        let set =
            |part: Part| (!part.is_negative).then(|| Self::of(Select { is_distinct: true, ..part.select }));
        self.parts.into_iter().map(set).reduce(|all, next| all?.union(next?))?
    }

    /// With a part for each combination of the branches of each `OR` across tables.
    pub(crate) fn split_at_ors(self) -> Option<Self> {
        self.split(&|select| {
            let is_or = |condition: &Expression| {
                condition.operation() == Some(&Operation::Or) && condition.sources().len() > 1
            };
            let mut rest = select.clone();
            let or = rest.conditions.remove(select.conditions.iter().position(is_or)?);
            let branches = or.operands_of(&Operation::Or);
            let with = |branches: Vec<&Expression>| {
                let mut select = rest.clone();
                select.conditions.extend(
                    branches.into_iter().flat_map(|branch| branch.clone().operands_of(&Operation::And)),
                );
                select
            };
            if branches.len() > MOST_PARTS.ilog2() as usize {
                return Some(None);
            }
            if select.is_distinct {
                let sets = branches.iter().map(|branch| Some(Self::of(with(vec![branch]))));
                return Some(sets.reduce(|all, next| all?.union(next?)).flatten().map(|union| union.parts));
            }
            let part = |chosen: u32| {
                let branches = branches.iter().enumerate().filter(|(at, _)| chosen >> at & 1 == 1);
                Part {
                    is_negative: chosen.count_ones().is_multiple_of(2),
                    select: with(branches.map(|(_, branch)| branch).collect()),
                }
            };
            Some(Some((1..1 << branches.len()).map(part).collect()))
        })
    }

    pub(crate) fn subtracts(&self) -> bool {
        self.parts.iter().any(|part| part.is_negative)
    }

    /// With each `<>` between two tables taken away as an equality.
    pub(crate) fn split_at_inequalities(self) -> Option<Self> {
        // The `<>` may be what keeps such an expression from failing, as in `1 // (a.x - b.x)`.
        let needs_its_guard = |node: &Expression| node.may_fail() && node.sources().len() > 1;
        let expressions = self.parts.iter().flat_map(|part| part.select.expressions());
        if expressions.flat_map(Expression::nodes).any(needs_its_guard) {
            return None;
        }
        Self { has_only_answers: false, ..self }.split(&|select| {
            let mut equalities =
                select.conditions.iter().map(opposite_equality).enumerate().filter(|_| !select.is_distinct);
            let (at, equality) = equalities.find_map(|(at, equality)| Some((at, equality?)))?;
            let mut all = select.clone();
            all.conditions.remove(at);
            if let Some((left, Comparison::Equal, right)) = equality.as_comparison() {
                all.conditions.extend([left, right].map(|side| side.clone().null_test().negated()));
            }
            let mut equal = all.clone();
            equal.conditions.push(equality);
            Some(Some(vec![
                Part { is_negative: false, select: all },
                Part { is_negative: true, select: equal },
            ]))
        })
    }

    /// Splits until `split` gives `None`. It gives `Some(None)` for too many parts.
    fn split(mut self, split: &dyn Fn(&Select) -> Option<Option<Vec<Part>>>) -> Option<Self> {
        while let Some((at, pieces)) =
            self.parts.iter().enumerate().find_map(|(at, part)| Some((at, split(&part.select)?)))
        {
            let is_negative = self.parts[at].is_negative;
            self.parts.splice(
                at..=at,
                pieces?
                    .into_iter()
                    .map(|piece| Part { is_negative: piece.is_negative != is_negative, ..piece }),
            );
            self = Self::checked(self.parts, self.is_set, self.has_only_answers)?;
        }
        Some(self)
    }
}

/// The join that holds where a `<>` or an `IS DISTINCT FROM` between two tables is false.
fn opposite_equality(condition: &Expression) -> Option<Expression> {
    let equality = match (condition.operation()?, &condition.arguments[..]) {
        (Operation::Compare(Comparison::NotEqual), [left, right]) => {
            left.clone().compared(Comparison::Equal, right.clone())
        }
        (Operation::Not, [inner]) => inner.clone(),
        _ => return None,
    };
    (as_join(&equality).is_some() && equality.sources().len() == 2).then_some(equality)
}

/// The answers that two distinct queries both have.
fn overlap(left: &Select, right: &Select) -> Option<Select> {
    limits::ATOMS.check(left.sources.len() + right.sources.len()).ok()?;
    let moved = |expression: &Expression| {
        expression.renamed(|column| column.moved(|source| source + left.sources.len()))
    };
    let mut both = left.clone();
    both.sources.extend(right.sources.iter().cloned());
    both.conditions.extend(right.conditions.iter().map(moved));
    for (own, other) in left.outputs.iter().zip(&right.outputs) {
        both.conditions.push(own.expression.clone().compared(Comparison::Same, moved(&other.expression)));
    }
    Some(both)
}
