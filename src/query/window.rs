//! Calls of window functions, over the columns of one table.

use super::aggregate::Aggregate;
use crate::value::{Direction, ranking::Ranking};

/// So many answers for each row of a table are a small `LIMIT`.
pub(crate) const FEW_ROWS: u64 = 100;

/// A column that is sorted by.
pub(crate) type ColumnKey = (usize, Direction);

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct WindowCall {
    pub function: WindowFunction,
    pub partition: Vec<usize>,
    pub order: Vec<ColumnKey>,
    pub frame: WindowFrame,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum WindowFunction {
    Ranking(Ranking),
    /// The `value` of another row. Rows in which `among` is NULL do not count.
    Pick {
        value: usize,
        among: Option<usize>,
        which: Which,
    },
    Aggregate(Aggregate),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Which {
    /// So many rows later in the partition.
    Offset(i64),
    /// Of the frame, counted from 0.
    Nth(u64),
    Last,
    /// Of the partition up to this row, the value that so many others sort before. The frame is ignored.
    Least(u64),
}

/// The rows that a function sees, from the first to the last.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct WindowFrame {
    pub start: Edge,
    pub end: Edge,
}

/// One end of a frame. A negative offset is before the row.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Edge {
    Unbounded,
    Rows(i64),
    /// So many groups of peers from the row's own.
    Groups(i64),
    /// Where the only key of the order reaches the row's value in this column.
    Value(usize),
}

/// The rows of each partition whose row number, rank or dense rank is at most `last`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Heads {
    pub ranking: Ranking,
    pub last: u64,
}

/// Up to the last of a row's peers.
impl Default for WindowFrame {
    fn default() -> Self {
        Self { start: Edge::Unbounded, end: Edge::Groups(0) }
    }
}

impl WindowCall {
    pub(crate) fn new(function: WindowFunction, partition: Vec<usize>, order: Vec<ColumnKey>) -> Self {
        Self { function, partition, order, frame: WindowFrame::default() }
    }

    /// All that it reads, some perhaps twice.
    pub(crate) fn columns(&self) -> Vec<usize> {
        let mut columns = Vec::new();
        self.renumbered(|column| {
            columns.push(column);
            column
        });
        columns
    }

    pub(crate) fn renumbered(&self, mut renumber: impl FnMut(usize) -> usize) -> Self {
        let mut call = self.clone();
        let mut columns: Vec<&mut usize> = match &mut call.function {
            WindowFunction::Ranking(_) => Vec::new(),
            WindowFunction::Pick { value, among, .. } => [value].into_iter().chain(among).collect(),
            WindowFunction::Aggregate(aggregate) => aggregate.argument.iter_mut().collect(),
        };
        columns.extend(&mut call.partition);
        columns.extend(call.order.iter_mut().map(|(column, _)| column));
        for edge in [&mut call.frame.start, &mut call.frame.end] {
            if let Edge::Value(column) = edge {
                columns.push(column);
            }
        }
        columns.into_iter().for_each(|column| *column = renumber(*column));
        call
    }

    /// The function and the keys of its peers, if it follows from where a row stands.
    pub(crate) fn as_ranking(&self) -> Option<(Ranking, &[ColumnKey])> {
        match (&self.function, self.frame.start, self.frame.end) {
            (&WindowFunction::Ranking(ranking), ..) => Some((ranking, &self.order)),
            (WindowFunction::Aggregate(Aggregate { argument: None, .. }), Edge::Unbounded, end) => {
                match end {
                    Edge::Rows(0) => Some((Ranking::RowNumber, &self.order)),
                    Edge::Groups(0) => Some((Ranking::Count, &self.order)),
                    Edge::Unbounded => Some((Ranking::Count, &[])),
                    _ => None,
                }
            }
            _ => None,
        }
    }

    /// Whether one sort serves both.
    pub(crate) fn sorts_like(&self, other: &Self) -> bool {
        self.partition == other.partition && self.order == other.order
    }
}
