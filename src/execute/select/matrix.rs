//! Weighted selection on a union of sorted matrices, whose cells are never listed.
//!
//! Each round takes a pivot from a random sample of the remaining cells, and splits every matrix along
//! the pivot's staircase in one linear walk. The cells equal to the pivot leave with either side, so ties
//! cost nothing. With n lines and columns that is O(log n) rounds of O(n), and in practice a handful.

use std::{
    borrow::Borrow,
    ops::{Range, RangeInclusive},
};

use crate::index::Sample;

const SAMPLED_CELLS: RangeInclusive<usize> = 64..=16_384;

/// One line of a matrix: its cell in column `j` is `left + right[j]`.
#[derive(Clone)]
pub(super) struct Line {
    pub row: u32,
    /// The same for the lines of one matrix, which are adjacent and ascend by `left`.
    pub matrix: u32,
    pub left: i128,
    /// A cell weighs this times the weight of its column.
    pub factor: u128,
    /// The cells that remain. `right` ascends within them.
    pub columns: Range<u32>,
}

impl Line {
    fn weight(&self, prefix: &[u128]) -> u128 {
        self.weight_of(self.columns.clone(), prefix)
    }

    fn weight_of(&self, columns: Range<u32>, prefix: &[u128]) -> u128 {
        self.factor * (prefix[columns.end as usize] - prefix[columns.start as usize])
    }

    /// The column that holds this unit of the line's weight.
    fn column_at(&self, unit: u128, prefix: &[u128]) -> usize {
        let first = self.columns.start as usize;
        let end = self.columns.end as usize;
        let wanted = prefix[first] + unit / self.factor;
        first + prefix[first + 1..=end].partition_point(|&before| before <= wanted)
    }
}

/// `prefix[j]` is the weight of the columns before `j`.
pub(super) fn weight(lines: impl Iterator<Item: Borrow<Line>>, prefix: &[u128]) -> u128 {
    lines.map(|line| line.borrow().weight(prefix)).sum()
}

/// Of lines that weigh `weight` in all, the cells that equal the one at `position`, which then counts among those.
pub(super) fn select(
    mut lines: Vec<Line>,
    mut weight: u128,
    right: &[i128],
    prefix: &[u128],
    add: impl Fn(i128, i128) -> i128,
    position: &mut u128,
) -> Vec<Line> {
    let mut ties: Vec<Range<u32>> = Vec::with_capacity(lines.len());
    for round in 0.. {
        let cell = |line: &Line, unit| add(line.left, right[line.column_at(unit, prefix)]);
        let Some(pivot) =
            pivot(sample(&lines, prefix, weight, round, cell), *position as f64 / weight as f64)
        else {
            break;
        };
        let mut less = 0;
        let mut equal = 0;
        let mut matrix = u32::MAX;
        let mut tie = 0..0;
        ties.clear();
        for line in &lines {
            let Range { start: first, end } = line.columns;
            let cell_before = |column: u32| add(line.left, right[column as usize - 1]);
            tie = if line.matrix == matrix { tie.start.min(end)..tie.end.min(end) } else { end..end };
            while tie.end > first && cell_before(tie.end) > pivot {
                tie.end -= 1;
            }
            tie.start = tie.start.min(tie.end);
            while tie.start > first && cell_before(tie.start) >= pivot {
                tie.start -= 1;
            }
            less += line.weight_of(first..tie.start, prefix);
            equal += line.weight_of(tie.clone(), prefix);
            matrix = line.matrix;
            ties.push(tie.clone());
        }

        let is_less = *position < less;
        let is_equal = (less..less + equal).contains(position);
        let kept = if is_less {
            0..less
        } else if is_equal {
            less..less + equal
        } else {
            less + equal..weight
        };
        *position -= kept.start;
        weight = kept.end - kept.start;
        let mut ties = ties.iter().cloned();
        lines.retain_mut(|line| {
            let tie = ties.next().unwrap_or_default();
            line.columns = if is_less {
                line.columns.start..tie.start
            } else if is_equal {
                tie
            } else {
                tie.end..line.columns.end
            };
            !line.columns.is_empty()
        });
        if is_equal {
            break;
        }
    }
    lines
}

/// Cells drawn in proportion to their weight. The result does not depend on them, only the time does.
fn sample(
    lines: &[Line],
    prefix: &[u128],
    weight: u128,
    seed: u64,
    cell: impl Fn(&Line, u128) -> i128,
) -> Vec<i128> {
    let size = (lines.len() / 16).clamp(*SAMPLED_CELLS.start(), *SAMPLED_CELLS.end());
    let mut units: Vec<u128> = Sample::new(0..weight, seed).take(size).collect();
    units.sort_unstable();
    let mut units = units.into_iter().peekable();
    let mut cells = Vec::with_capacity(size);
    let mut passed = 0;
    for line in lines {
        let end = passed + line.weight(prefix);
        while let Some(unit) = units.next_if(|&unit| unit < end) {
            cells.push(cell(line, unit - passed));
        }
        passed = end;
    }
    cells
}

/// As Floyd and Rivest do, aims just beside the wanted quantile, so that all on the larger side can go.
fn pivot(mut sample: Vec<i128>, quantile: f64) -> Option<i128> {
    let size = sample.len() as f64;
    let last = sample.len().checked_sub(1)?;
    let margin = 2.0 * (size * quantile * (1.0 - quantile)).sqrt() + 1.0;
    let place = size * quantile + if quantile < 0.5 { margin } else { -margin };
    let (_, &mut pivot, _) = sample.select_nth_unstable((place as usize).min(last));
    Some(pivot)
}
