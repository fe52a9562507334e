//! A query as a signed sum of *parts*, which are plain joins.
//!
//! | query | parts |
//! |---|---|
//! | `UNION ALL` | A + B |
//! | `p OR q`; `UNION` | P + Q − (P and Q) (Carmeli et al., arXiv 1912.10704) |
//! | `OR` of many rules | P + (Q and not P) + …, each of which is joined |
//! | `INTERSECT` | A and B |
//! | `x <> y`; `EXCEPT` | Q − (Q and equal) |
//!
//! All of it works on typed queries, and gives `None` where there would be too many parts.

use super::equalities::as_join;
use crate::{
    base::work::limits,
    plan::signed::{Part, Signed},
    query::statement::{Expression, Select},
    value::{
        Value,
        expr::{Comparison, Operation, Written},
    },
};

/// As many as an `OR` of five conditions has, each with a further `<>`.
pub(crate) const MOST_PARTS: usize = 62;
/// An `OR` of more branches than this has too many combinations.
const MOST_COMBINED_RULES: usize = MOST_PARTS.ilog2() as usize;
/// A part for each rule repeats all earlier ones, so the plan grows with the square of their number.
const MOST_RULES: usize = 256;

/// Parts whose outputs correspond.
pub(crate) type SignedSum = Signed<Select>;

impl SignedSum {
    pub(crate) fn of(select: Select) -> Self {
        Self {
            is_set: select.is_distinct,
            has_only_answers: true,
            may_repeat_across_parts: false,
            parts: vec![Part { is_negative: false, value: select }],
        }
    }

    fn checked(parts: Vec<Part<Select>>, is_set: bool, has_only_answers: bool) -> Option<Self> {
        (parts.len() <= MOST_PARTS).then_some(Self {
            parts,
            is_set,
            has_only_answers,
            may_repeat_across_parts: !is_set,
        })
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
        let overlap = |(left, right): (&Part<Select>, &Part<Select>)| {
            Some(Part {
                is_negative: left.is_negative != right.is_negative,
                value: overlap(&left.value, &right.value)?,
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
        let set = |part: Part<Select>| {
            (!part.is_negative).then(|| Self::of(Select { is_distinct: true, ..part.value }))
        };
        self.parts.into_iter().map(set).reduce(|all, next| all?.union(next?))?
    }

    /// The same sum with a negated `OR` of equalities as negated equalities, each of which may then be split off.
    pub(crate) fn with_negations_spread(mut self) -> Self {
        let spread = |condition: Expression| {
            let (Some(Operation::Not), [any]) = (condition.operation(), &condition.arguments[..]) else {
                return vec![condition];
            };
            let negated = |branch: Expression| branch.negated().written_as(condition.written.clone());
            let all: Vec<Expression> =
                any.clone().operands_of(&Operation::Or).into_iter().map(negated).collect();
            // Any other branch could fail or overflow on the pairs that an earlier one keeps from it.
            let are_inequalities = all.iter().all(|own| Inequality::of(own).is_some());
            if are_inequalities && !any.nodes().any(Expression::may_fail) { all } else { vec![condition] }
        };
        for Part { value: select, .. } in &mut self.parts {
            select.conditions = std::mem::take(&mut select.conditions).into_iter().flat_map(spread).collect();
        }
        self
    }

    /// The sum, and then with more and more of its conditions split off.
    pub(crate) fn splittings(self) -> Vec<Self> {
        let by_rules = self.split_into_rules();
        let at_ors = self.clone().split_all(split_at_or);
        let at_inequalities = at_ors.clone().unwrap_or_else(|| self.clone()).split_at_inequalities();
        let mut sums: Vec<Self> = [Some(self), at_ors, at_inequalities].into_iter().flatten().collect();
        sums.dedup_by_key(|sum| sum.parts.len());
        sums.extend(by_rules);
        sums
    }

    /// The same sum with a part for each branch of an `OR` of many, which has the answers that no earlier branch has.
    fn split_into_rules(&self) -> Option<Self> {
        let mut parts = Vec::new();
        for Part { is_negative, value: select } in self.parts.iter().cloned() {
            let Some((rest, rules)) = without_many_rules(&select).filter(|(rest, _)| !rest.is_distinct)
            else {
                parts.push(Part { is_negative, value: select });
                continue;
            };
            let is_not_true = |rule: &Expression| {
                let is_true = rule.clone().compared(Comparison::Same, Expression::constant(true.into()));
                let text = format!("({}) IS NOT TRUE", rule.text());
                is_true.negated().written_as(Written { text: Some(text.into()), ..rule.written.clone() })
            };
            for (at, rule) in rules.iter().enumerate() {
                let conditions = [rule.clone()].into_iter().chain(rules[..at].iter().map(is_not_true));
                parts.push(Part { is_negative, value: with_conditions(&rest, conditions) });
            }
        }
        (self.parts.len() + 1..=MOST_RULES).contains(&parts.len()).then(|| Self { parts, ..self.clone() })
    }

    /// The same sum with each `<>` between two tables taken away as an equality.
    fn split_at_inequalities(self) -> Option<Self> {
        // The `<>` may be what keeps such an expression from failing, as in `1 // (a.x - b.x)`.
        let needs_its_guard = |node: &Expression| node.may_fail() && node.sources().len() > 1;
        if self.values().flat_map(Select::expressions).flat_map(Expression::nodes).any(needs_its_guard) {
            return None;
        }
        Self { has_only_answers: false, ..self }.split_all(split_at_inequality)
    }

    /// Splits the parts, and their pieces, until all are whole.
    fn split_all(mut self, split: fn(&Select) -> Split) -> Option<Self> {
        let mut at = 0;
        while let Some(&Part { is_negative, ref value }) = self.parts.get(at) {
            match split(value) {
                Split::Whole => at += 1,
                Split::TooMany => return None,
                Split::Pieces(pieces) => {
                    let signed =
                        |piece: Part<Select>| Part { is_negative: piece.is_negative != is_negative, ..piece };
                    self.parts.splice(at..=at, pieces.into_iter().map(signed));
                    if self.parts.len() > MOST_PARTS {
                        return None;
                    }
                }
            }
        }
        Some(self)
    }
}

/// What splitting a query at one of its conditions gives.
enum Split {
    /// It has no such condition.
    Whole,
    Pieces(Vec<Part<Select>>),
    TooMany,
}

/// The query without its first `OR` across tables, and the branches of that.
fn without_or(select: &Select) -> Option<(Select, Vec<Expression>)> {
    let is_or = |condition: &Expression| {
        condition.operation() == Some(&Operation::Or) && condition.sources().len() > 1
    };
    let at = select.conditions.iter().position(is_or)?;
    let mut rest = select.clone();
    let branches = rest.conditions.remove(at).operands_of(&Operation::Or);
    Some((rest, branches))
}

/// The same, if that `OR` has too many branches to split it by their combinations.
fn without_many_rules(select: &Select) -> Option<(Select, Vec<Expression>)> {
    without_or(select).filter(|(_, rules)| (MOST_COMBINED_RULES + 1..=MOST_RULES).contains(&rules.len()))
}

/// The query with each branch of an `OR` of many in place of that. An answer may be in several of them.
pub(crate) fn for_each_rule(select: &Select) -> Option<Vec<Select>> {
    let (rest, rules) = without_many_rules(select)?;
    Some(rules.into_iter().map(|rule| with_conditions(&rest, [rule])).collect())
}

/// Whether the query has an `OR` across tables.
pub(crate) fn has_rules(select: &Select) -> bool {
    without_or(select).is_some()
}

fn with_conditions(select: &Select, conditions: impl IntoIterator<Item = Expression>) -> Select {
    let mut select = select.clone();
    select.conditions.extend(conditions.into_iter().flat_map(|own| own.operands_of(&Operation::And)));
    select
}

/// A part for each combination of the branches, by inclusion and exclusion.
fn split_at_or(select: &Select) -> Split {
    let Some((rest, branches)) = without_or(select) else { return Split::Whole };
    if branches.len() > MOST_COMBINED_RULES {
        return Split::TooMany;
    }
    if select.is_distinct {
        let sets = branches.into_iter().map(|branch| Some(SignedSum::of(with_conditions(&rest, [branch]))));
        let union = sets.reduce(|all, next| all?.union(next?)).flatten();
        return union.map_or(Split::TooMany, |union| Split::Pieces(union.parts));
    }
    let part = |chosen: u32| {
        let branches = branches.iter().enumerate().filter(|(at, _)| chosen >> at & 1 == 1);
        Part {
            is_negative: chosen.count_ones().is_multiple_of(2),
            value: with_conditions(&rest, branches.map(|(_, branch)| branch.clone())),
        }
    };
    Split::Pieces((1..1 << branches.len()).map(part).collect())
}

/// All pairs, less those that are equal.
fn split_at_inequality(select: &Select) -> Split {
    let mut conditions = select.conditions.iter().enumerate();
    let found = conditions.find_map(|(at, condition)| Some((at, Inequality::of(condition)?)));
    let Some((at, Inequality { equality, accepts_nulls })) = found else { return Split::Whole };
    if select.is_distinct {
        return Split::Whole;
    }
    let mut all = select.clone();
    all.conditions.remove(at);
    if !accepts_nulls {
        all.conditions.extend(equality.arguments.iter().map(|side| side.clone().null_test().negated()));
    }
    let equal = with_conditions(&all, [equality]);
    Split::Pieces(vec![Part { is_negative: false, value: all }, Part { is_negative: true, value: equal }])
}

/// A condition between two tables that is false where an equality is true.
struct Inequality {
    equality: Expression,
    /// Whether it holds where the equality is NULL.
    accepts_nulls: bool,
}

impl Inequality {
    /// It is one of `a <> b`, `NOT (a = b)`, `(a = b) IS NOT TRUE` and `NOT coalesce(a = b, false)`.
    fn of(condition: &Expression) -> Option<Self> {
        let is = |truth: bool, constant: &Expression| constant.as_constant() == Some(Value::Boolean(truth));
        let (equality, accepts_nulls) = match (condition.operation()?, &condition.arguments[..]) {
            (Operation::Compare(Comparison::NotEqual), [left, right]) => {
                (left.clone().compared(Comparison::Equal, right.clone()), false)
            }
            (Operation::Not, [inner]) => match (inner.operation()?, &inner.arguments[..]) {
                (Operation::Coalesce, [tested, otherwise]) if is(false, otherwise) => (tested.clone(), true),
                (Operation::Compare(Comparison::Same), [tested, truth]) if is(true, truth) => {
                    (without_cast(tested).clone(), true)
                }
                (operation, _) => (inner.clone(), *operation == Operation::Compare(Comparison::Same)),
            },
            _ => return None,
        };
        (as_join(&equality).is_some() && equality.sources().len() == 2)
            .then_some(Self { equality, accepts_nulls })
    }
}

/// `IS TRUE` casts what it tests to a boolean, even if it is one.
fn without_cast(tested: &Expression) -> &Expression {
    match (tested.operation(), &tested.arguments[..]) {
        (Some(Operation::Cast(_)), [inner]) if inner.value_type == tested.value_type => inner,
        _ => tested,
    }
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
