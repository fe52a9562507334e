//! The answers that `LIMIT` and `OFFSET` leave.

use std::ops::Range;

use crate::value::Value;

/// `OFFSET` and `LIMIT`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Page {
    pub offset: u128,
    pub limit: Option<u128>,
}

/// The page of a prepared query, which parameters may give.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct OpenPage {
    pub offset: RowCount,
    pub limit: RowCount,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum RowCount {
    /// NULL is as good as no clause.
    Known(Option<u128>),
    Parameter(usize),
}

impl Page {
    pub(crate) fn is_all(self) -> bool {
        self == Self::default()
    }

    /// Its positions among so many answers.
    pub(crate) fn within(self, count: u128) -> Range<u128> {
        self.offset.min(count)..self.end().min(count)
    }

    /// The position after its last.
    pub(crate) fn end(self) -> u128 {
        self.offset.saturating_add(self.limit.unwrap_or(u128::MAX))
    }

    /// A page of this page.
    pub(crate) fn then(self, outer: Self) -> Self {
        let rest = self.limit.map(|limit| limit.saturating_sub(outer.offset));
        Self {
            offset: self.offset.saturating_add(outer.offset),
            limit: rest.into_iter().chain(outer.limit).min(),
        }
    }
}

impl OpenPage {
    pub(crate) fn parameters(self) -> impl Iterator<Item = usize> {
        let number = |count| if let RowCount::Parameter(number) = count { Some(number) } else { None };
        [self.offset, self.limit].into_iter().filter_map(number)
    }

    /// `None` if a parameter is missing, or is no number of rows.
    pub(crate) fn with(self, parameters: &[Value<'_>]) -> Option<Page> {
        let resolved = |count: RowCount| match count {
            RowCount::Parameter(number) => RowCount::of(*parameters.get(number)?),
            known => Some(known),
        };
        match (resolved(self.offset)?, resolved(self.limit)?) {
            (RowCount::Known(offset), RowCount::Known(limit)) => {
                Some(Page { offset: offset.unwrap_or(0), limit })
            }
            _ => None,
        }
    }
}

impl Default for RowCount {
    fn default() -> Self {
        Self::Known(None)
    }
}

impl RowCount {
    pub(super) fn of(value: Value<'_>) -> Option<Self> {
        Some(Self::Known(match value {
            Value::Null => None,
            Value::Text(digits) => Some(digits.trim().parse().ok()?),
            number => Some(number.as_decimal()?.units_at(0)?.try_into().ok()?),
        }))
    }
}
