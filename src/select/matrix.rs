//! Weighted selection on a union of sorted matrices, whose cells are never listed.
//!
//! Each round takes the median of a random sample of the remaining cells as a pivot, and splits every
//! matrix along the pivot's staircase in one linear walk. The cells equal to the pivot leave with
//! either half, so ties cost nothing. With n lines and columns that is O(log n) rounds of O(n).

use std::ops::Range;

use crate::Sample;

const SAMPLED_CELLS: usize = 255;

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
    fn weight(&self, columns: Range<u32>, prefix: &[u128]) -> u128 {
        self.factor * (prefix[columns.end as usize] - prefix[columns.start as usize])
    }
}

/// `prefix[j]` is the weight of the columns before `j`.
pub(super) fn weight(lines: &[Line], prefix: &[u128]) -> u128 {
    lines.iter().map(|line| line.weight(line.columns.clone(), prefix)).sum()
}

/// The cells that equal the one at `position`, which then counts among those.
pub(super) fn select(
    mut lines: Vec<Line>,
    right: &[i128],
    prefix: &[u128],
    add: impl Fn(i128, i128) -> i128,
    position: &mut u128,
) -> Vec<Line> {
    let mut ties: Vec<Range<u32>> = Vec::with_capacity(lines.len());
    for round in 0.. {
        let Some(pivot) = pivot(&lines, round, |line, column| add(line.left, right[column as usize])) else {
            break;
        };
        let (mut less, mut equal, mut matrix, mut tie) = (0, 0, u32::MAX, 0..0);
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
            (less, equal, matrix) = (
                less + line.weight(first..tie.start, prefix),
                equal + line.weight(tie.clone(), prefix),
                line.matrix,
            );
            ties.push(tie.clone());
        }

        let (is_less, is_equal) = (*position < less, (less..less + equal).contains(position));
        *position -= if is_less {
            0
        } else if is_equal {
            less
        } else {
            less + equal
        };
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

/// The result does not depend on the pivots, only the time does.
fn pivot(lines: &[Line], seed: u64, cell: impl Fn(&Line, u32) -> i128) -> Option<i128> {
    let cells: u64 = lines.iter().map(|line| line.columns.len() as u64).sum();
    let mut drawn: Vec<u64> =
        Sample::new(0..cells.into(), seed).take(SAMPLED_CELLS).map(|cell| cell as u64).collect();
    drawn.sort_unstable();
    let (mut drawn, mut sample, mut passed) = (drawn.into_iter().peekable(), Vec::new(), 0);
    for line in lines {
        let end = passed + line.columns.len() as u64;
        while let Some(number) = drawn.next_if(|&number| number < end) {
            sample.push(cell(line, line.columns.start + (number - passed) as u32));
        }
        passed = end;
    }
    sample.sort_unstable();
    sample.get(sample.len() / 2).copied()
}
