//! What conditions say about positions. This is worked out once, before any parameter has a value.

use super::scope::Template;
use crate::{
    index::{Index, Sorting},
    value::{
        Value,
        expr::{Comparison, Expr, Operation},
    },
};

/// Conditions that must all hold, as tests in the order in which they are best applied.
#[derive(Default)]
pub(super) struct Filter {
    /// Each comes with the conditions that it stands for.
    pub steps: Vec<(Test, Vec<Template>)>,
}

pub(super) enum Test {
    All(Filter),
    Any(Vec<Test>),
    Bound(Bound),
    /// One equality for each column of the declared key.
    Identity(Vec<Bound>),
    /// Any condition on so many first keys. It is evaluated once for each combination of their values.
    Facets {
        depth: usize,
        condition: Template,
    },
    /// Only the rows can tell.
    Unknown,
}

/// A column that is compared with values.
pub(super) struct Bound {
    pub column: usize,
    pub sorting: Option<Sorting>,
    /// It is never `<>`. An equality holds if it does with any of the operands.
    pub comparison: Comparison,
    pub is_negated: bool,
    pub operands: Vec<Template>,
    /// The same as a condition.
    pub condition: Template,
}

impl Filter {
    pub(super) fn new(index: &Index, conditions: impl IntoIterator<Item = Template>) -> Self {
        let conditions = conditions.into_iter().flat_map(|own| own.operands_of(&Operation::And));
        let mut steps: Vec<_> = conditions.map(|own| (Test::new(index, &own, false), vec![own])).collect();

        let fixing = |column: usize, steps: &[(Test, _)]| {
            steps.iter().position(
                |(test, _)| matches!(test, Test::Bound(own) if own.column == column && own.lists_values()),
            )
        };
        let identifying = index.identifying_columns();
        if !identifying.is_empty() && identifying.iter().all(|&column| fixing(column, &steps).is_some()) {
            let (mut bounds, mut conditions) = (Vec::new(), Vec::new());
            for column in identifying {
                if let Some((Test::Bound(bound), own)) = fixing(column, &steps).map(|at| steps.remove(at)) {
                    bounds.push(bound);
                    conditions.extend(own);
                }
            }
            steps.push((Test::Identity(bounds), conditions));
        }
        steps.sort_by_key(|(test, _)| test.turn());
        Self { steps }
    }

    /// Whether no row need be read, unless there turn out to be too many facets.
    pub(super) fn is_positional(&self) -> bool {
        self.steps.iter().all(|(test, _)| test.turn() != Test::Unknown.turn())
    }

    /// Those that hold for every row that passes.
    pub(super) fn bounds(&self) -> impl Iterator<Item = &Bound> {
        self.steps.iter().flat_map(|(test, _)| match test {
            Test::Bound(bound) => std::slice::from_ref(bound),
            Test::Identity(bounds) => bounds,
            _ => &[],
        })
    }
}

impl Test {
    /// The test of where a condition is true, or if it `is_negated`, of where it is false.
    fn new(index: &Index, condition: &Template, is_negated: bool) -> Self {
        let each = |operands: &[Template]| {
            Vec::from_iter(operands.iter().map(|own| own.clone().negated_if(is_negated)))
        };
        let any = |choices: Vec<Template>| {
            Self::Any(choices.into_iter().map(|own| Self::All(Filter::new(index, [own]))).collect())
        };
        match (condition.operation(), &condition.arguments[..]) {
            _ if condition.is_closed() => {}
            (Some(Operation::Not), [inner]) => return Self::new(index, inner, !is_negated),
            (Some(own @ (Operation::And | Operation::Or)), operands) => {
                let needs_all = (*own == Operation::And) != is_negated;
                return if needs_all {
                    Self::All(Filter::new(index, each(operands)))
                } else {
                    any(each(operands))
                };
            }
            (Some(Operation::Coalesce), operands @ [first, second])
                if !is_negated && holds_only_if_unknown(second, first) =>
            {
                return any(operands.to_vec());
            }
            (Some(&Operation::InRows(width)), cells) if !is_negated => {
                let same = |(own, value): (&Template, &Template)| {
                    own.clone().compared(Comparison::Same, value.clone())
                };
                let is_row =
                    |row| Expr::new(Operation::And, cells[..width].iter().zip(row).map(same).collect());
                return any(cells[width..].chunks(width).map(is_row).collect());
            }
            _ => {}
        }
        match Bound::new(index, condition, is_negated) {
            Some(bound) => Self::Bound(bound),
            None => match depth_of(index, condition) {
                Some(depth) => Self::Facets { depth, condition: condition.clone().negated_if(is_negated) },
                None => Self::Unknown,
            },
        }
    }

    /// A test of an earlier key leaves fewer facets for those of later ones.
    fn turn(&self) -> usize {
        match self {
            Self::All(filter) => filter.steps.iter().map(|(test, _)| test.turn()).max().unwrap_or(0),
            Self::Any(choices) => choices.iter().map(Self::turn).max().unwrap_or(0),
            Self::Identity(_) => 0,
            Self::Facets { depth, .. } => 3 * depth,
            Self::Bound(bound) if let Some(depth) = bound.depth() => {
                3 * depth + 2 - usize::from(bound.lists_values())
            }
            Self::Bound(_) | Self::Unknown => usize::MAX,
        }
    }
}

/// How many first keys an expression needs, if it reads only keys.
pub(super) fn depth_of(index: &Index, expression: &Template) -> Option<usize> {
    expression.leaves().into_iter().try_fold(0, |depth, column| match index.sorting_of(column)? {
        Sorting::Key(key) => Some(depth.max(key + 1)),
        _ => None,
    })
}

/// Whether `test` needs an operand of a comparison to be NULL. Rows are compared so.
fn holds_only_if_unknown(test: &Template, comparison: &Template) -> bool {
    let Some((left, own, right)) = comparison.as_comparison() else { return false };
    let is_about_an_operand =
        |part: &Template| [left, right].iter().any(|&side| *part == side.clone().null_test());
    own != Comparison::Same && test.clone().operands_of(&Operation::And).iter().any(is_about_an_operand)
}

impl Bound {
    fn new(index: &Index, condition: &Template, mut is_negated: bool) -> Option<Self> {
        let written = condition.clone().negated_if(is_negated);
        let null = [Expr::constant(Value::Null)];
        let (subject, mut comparison, operands) = match (condition.operation()?, &condition.arguments[..]) {
            (Operation::IsNull, [subject]) => (subject, Comparison::Same, &null[..]),
            (Operation::InList, [subject, items @ ..]) => (subject, Comparison::Equal, items),
            (&Operation::Compare(own), [subject, _]) if subject.as_leaf().is_some() => {
                (subject, own, &condition.arguments[1..])
            }
            (&Operation::Compare(own), [_, subject]) => (subject, own.flipped(), &condition.arguments[..1]),
            _ => return None,
        };
        if comparison == Comparison::NotEqual || (is_negated && comparison.is_order()) {
            (comparison, is_negated) = (comparison.opposite(), !is_negated);
        }
        let column = subject.as_leaf()?;
        operands.iter().all(|operand| operand.is_closed() && !operand.is_nocase()).then(|| Self {
            column,
            sorting: index.sorting_of(column),
            comparison,
            is_negated,
            operands: operands.to_vec(),
            condition: written,
        })
    }

    /// The column is sorted among the answers that agree in so many first keys.
    pub(super) fn depth(&self) -> Option<usize> {
        self.sorting.map(|sorting| match sorting {
            Sorting::Position => 0,
            Sorting::Key(depth) | Sorting::Rank { partition_keys: depth, .. } => depth,
        })
    }

    pub(super) fn lists_values(&self) -> bool {
        !self.is_negated && !self.comparison.is_order()
    }

    pub(super) fn fixes_its_column(&self) -> bool {
        self.lists_values() && self.operands.len() == 1
    }

    pub(super) fn rejects_null(&self) -> bool {
        self.comparison != Comparison::Same || self.is_null_test() && self.is_negated
    }

    pub(super) fn is_null_test(&self) -> bool {
        self.comparison == Comparison::Same && self.operands[0].as_constant() == Some(Value::Null)
    }
}
