//! What a plan costs beyond sorting and counting its input.

use std::{iter::Sum, ops::Add};

/// Costs compare by their joined rows first, so any number of halvings is better than a join.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub(crate) struct Cost {
    /// An estimate, which is 0 exactly when nothing is joined. The budget never relies on it.
    pub joined_rows: f64,
    /// Each multiplies the rows of two tables by their logarithm.
    pub halvings: usize,
}

impl Cost {
    pub(crate) const FREE: Self = Self { joined_rows: 0.0, halvings: 0 };
    /// What every plan is cheaper than.
    pub(crate) const UNLIMITED: Self = Self { joined_rows: f64::INFINITY, halvings: 0 };

    /// Whether it needs the budget. One that does not may still be dearer than [`Self::FREE`], by its halvings.
    pub(crate) fn joins_rows(self) -> bool {
        self.joined_rows > 0.0
    }
}

impl Add for Cost {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { joined_rows: self.joined_rows + other.joined_rows, halvings: self.halvings + other.halvings }
    }
}

impl Sum for Cost {
    fn sum<I: Iterator<Item = Self>>(costs: I) -> Self {
        costs.fold(Self::FREE, Add::add)
    }
}
