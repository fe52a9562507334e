//! Conditions on the rows of one table.

use super::Place;
use crate::value::{Value, sum::Sum};

/// One conjunct of the query's conditions.
#[derive(Clone, Debug)]
pub(crate) struct Filter {
    pub predicate: Predicate,
    pub place: Place,
}

#[derive(Clone, Debug)]
pub(crate) enum Predicate {
    All(Vec<Predicate>),
    Any(Vec<Predicate>),
    Not(Box<Predicate>),
    /// The inner predicate, with unknown counting as false.
    IsTrue(Box<Predicate>),
    Compare(Operand, Comparison, Operand),
    In(Operand, Vec<Literal>),
    IsNull(Operand),
    Like {
        text: Operand,
        pattern: Literal,
        escape: Option<char>,
        ignore_case: bool,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

/// Columns are numbered as in the table.
#[derive(Clone, Debug)]
pub(crate) enum Operand {
    Column(usize),
    Sum(Sum<usize>),
    Literal(Literal),
}

#[derive(Clone, Debug)]
pub(crate) enum Literal {
    /// Takes the type of what it is compared with, as `'2024-01-31'` does beside a date.
    Text(String),
    Typed(Value<'static>),
}

impl Predicate {
    pub(crate) fn negated_if(self, negated: bool) -> Self {
        if negated { Self::Not(Box::new(self)) } else { self }
    }

    pub(crate) fn operands(&self) -> Vec<&Operand> {
        match self {
            Self::All(parts) | Self::Any(parts) => parts.iter().flat_map(Self::operands).collect(),
            Self::Not(inner) | Self::IsTrue(inner) => inner.operands(),
            Self::Compare(left, _, right) => vec![left, right],
            Self::In(operand, _) | Self::IsNull(operand) | Self::Like { text: operand, .. } => vec![operand],
        }
    }

    /// The columns that it reads, each once.
    pub(crate) fn columns(&self) -> Vec<usize> {
        let mut columns = Vec::new();
        for operand in self.operands() {
            match operand {
                Operand::Column(column) => columns.push(*column),
                Operand::Sum(sum) => columns.extend(sum.operands()),
                Operand::Literal(_) => {}
            }
        }
        columns.sort_unstable();
        columns.dedup();
        columns
    }
}
