//! The aggregates of a `GROUP BY`, and the types of their results.

use std::fmt;

use crate::{
    base::{error::Error, text::shortened},
    index::Quantile,
    value::{
        TimeUnit, Type,
        expr::{Written, typing::LISTS_ONLY_RIDE_ALONG},
    },
};

pub(crate) const UNGROUPED: &str = "must be in GROUP BY, or within an aggregate such as min()";

#[derive(Clone, Debug)]
pub(crate) struct Aggregate {
    pub function: AggregateFunction,
    /// A column of the input. `count(*)` has none.
    pub argument: Option<usize>,
    pub is_distinct: bool,
    pub written: Written,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum AggregateFunction {
    Count,
    Sum,
    Average,
    Min,
    Max,
    /// Any value that is not NULL. It is the least, so that it does not depend on the order of the rows.
    Any,
    /// The value that all rows of a group have. It fails if they differ.
    Only,
    /// A sum of floats that is rounded only once, or what that rounding has lost.
    PreciseSum {
        is_remainder: bool,
    },
    Percentile(Percentile),
    /// `string_agg`, of pieces that each start with the separator.
    Concatenation {
        separator_bytes: usize,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Percentile {
    pub quantile: Quantile,
    pub interpolation: Interpolation,
    pub descending: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Interpolation {
    Never,
    Always,
    /// As `median` does: for numbers and times.
    WherePossible,
}

/// Two are equal however they were spelled.
impl PartialEq for Aggregate {
    fn eq(&self, other: &Self) -> bool {
        (self.function, self.argument, self.is_distinct)
            == (other.function, other.argument, other.is_distinct)
    }
}

impl Aggregate {
    pub(crate) fn count_of_rows() -> Self {
        let written = Written { text: Some("count(*)".into()), ..Written::default() };
        Self { function: AggregateFunction::Count, argument: None, is_distinct: false, written }
    }

    /// Whether it needs to know how often each value occurs in a group.
    pub(crate) fn needs_distribution(&self) -> bool {
        match self.function {
            AggregateFunction::Percentile(_) | AggregateFunction::Concatenation { .. } => true,
            AggregateFunction::Min | AggregateFunction::Max | AggregateFunction::Any => false,
            _ => self.is_distinct,
        }
    }

    /// An error that points at it in the text of the query.
    pub(crate) fn failure(&self, query: &str, problem: impl fmt::Display) -> Error {
        let text = shortened(self.written.text.as_deref().unwrap_or("an aggregate"));
        self.written.place.error(query, format!("in {text}: {problem}"))
    }
}

impl Percentile {
    /// Its type, for values of this one. A decimal with no places is always interpolated as a float.
    pub(crate) fn result_type(self, of: Type, decimals_are_floats: bool) -> Result<Type, String> {
        Ok(match (self.interpolation, of) {
            (_, Type::List(_)) => return Err(LISTS_ONLY_RIDE_ALONG.to_owned()),
            (Interpolation::Never, _)
            | (Interpolation::WherePossible, Type::Text | Type::Binary | Type::Boolean) => of,
            (_, Type::Text | Type::Binary | Type::Boolean) => {
                return Err(format!("{} cannot be interpolated; use quantile_disc", of.in_words()));
            }
            (_, Type::Integer) => Type::Float,
            (_, Type::Decimal { scale }) if scale == 0 || decimals_are_floats => Type::Float,
            (_, Type::Date) => Type::Timestamp { unit: TimeUnit::holding(6), utc: false },
            _ => of,
        })
    }
}
