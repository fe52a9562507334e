//! The answers that a selection has not ruled out yet, as the rows that take part in them.

use std::ops::Range;

use super::{
    Answers,
    matrix::{self, Line},
};
use crate::plan::conjunctive::Var;

/// A row that takes part in some remaining answer.
#[derive(Clone, Copy)]
// Without the alignment of `u128`, it takes 24 bytes rather than 32.
#[repr(C, packed(8))]
struct Live {
    row: u32,
    bucket: u32,
    /// In how many of them.
    answers: u128,
}

#[derive(Clone)]
pub(super) struct Candidates {
    /// One list for each layer, in the order of the rows.
    live: Vec<Vec<Live>>,
    /// With a sum split between layers 0 and 1: by row of layer 0, the rows of layer 1 that it may still pair with.
    partners: Option<Vec<Range<u32>>>,
    /// With partners: by row of layer 1 and one more, the weight of the live rows before it.
    prefix: Vec<u128>,
    is_weighed: bool,
}

impl Candidates {
    pub(super) fn all(answers: &Answers, has_split_sum: bool) -> Self {
        let layers = &answers.layers.layers;
        let live = layers.iter().map(|layer| {
            let mut live = Vec::with_capacity(layer.rows.len);
            (0..layer.bucket_count() as u32).for_each(|bucket| {
                live.extend(layer.bucket(bucket).map(|row| Live { row: row as u32, bucket, answers: 0 }))
            });
            live
        });
        let bucket_under = |row: usize| layers[1].bucket(layers[1].bucket_under(row));
        let partners = has_split_sum.then(|| {
            (0..layers[0].rows.len).map(bucket_under).map(|rows| rows.start as u32..rows.end as u32).collect()
        });
        let mut candidates = Self { live: live.collect(), partners, prefix: Vec::new(), is_weighed: false };
        candidates.weigh(answers);
        candidates
    }

    /// How many answers are left.
    pub(super) fn count(&self) -> u128 {
        self.live[0].iter().map(|live| live.answers).sum()
    }

    /// The row of each layer, once only one is left.
    pub(super) fn settled(&self) -> Option<Vec<u32>> {
        self.live.iter().map(|live| if let [only] = live[..] { Some(only.row) } else { None }).collect()
    }

    /// A row of a layer that takes part in some remaining answer.
    pub(super) fn any_row(&self, layer: usize) -> Option<usize> {
        self.live[layer].first().map(|live| live.row as usize)
    }

    fn partners_of(&self, child: usize) -> Option<&[Range<u32>]> {
        if child == 1 { self.partners.as_deref() } else { None }
    }

    fn weight_of(&self, rows: &Range<u32>) -> u128 {
        self.prefix[rows.end as usize] - self.prefix[rows.start as usize]
    }

    /// Counts the answers of every live row in two passes over the tree, and drops the rows that have none.
    pub(super) fn weigh(&mut self, answers: &Answers) {
        if std::mem::replace(&mut self.is_weighed, true) {
            return;
        }
        let layers = &answers.layers.layers;
        // Upwards: the ways to complete each row below itself.
        let mut bucket_weights: Vec<Vec<u128>> = vec![Vec::new(); layers.len()];
        for (at, layer) in layers.iter().enumerate().rev() {
            let children = answers.children(at);
            let mut live = std::mem::take(&mut self.live[at]);
            let mut weights = vec![0; layer.bucket_count()];
            let outside = if at == 0 { answers.layers.multiplicity } else { 1 };
            live.retain_mut(|live| {
                let below = |&child: &usize| match self.partners_of(child) {
                    Some(partners) => self.weight_of(&partners[live.row as usize]),
                    None => bucket_weights[child][layers[child].bucket_under(live.row as usize) as usize],
                };
                live.answers = children.iter().map(below).product::<u128>()
                    * layer.rows.weights.get(live.row as usize)
                    * outside;
                weights[live.bucket as usize] += live.answers;
                live.answers > 0
            });
            if self.partners_of(at).is_some() {
                self.prefix = vec![0; layer.rows.len + 1];
                live.iter().for_each(|live| self.prefix[live.row as usize + 1] = live.answers);
                accumulate(&mut self.prefix);
            }
            self.live[at] = live;
            bucket_weights[at] = weights;
        }
        // Downwards: times the ways to complete it everywhere else.
        for (at, layer) in layers.iter().enumerate().skip(1) {
            let parents = &self.live[answers.parent(at)];
            let is_paired = self.partners_of(at).is_some();
            let mut factors = vec![0u128; if is_paired { layer.rows.len + 1 } else { layer.bucket_count() }];
            if let Some(partners) = self.partners_of(at) {
                for parent in parents {
                    let rows = &partners[parent.row as usize];
                    let factor = parent.answers / self.weight_of(rows);
                    factors[rows.start as usize] = factors[rows.start as usize].wrapping_add(factor);
                    factors[rows.end as usize] = factors[rows.end as usize].wrapping_sub(factor);
                }
                accumulate(&mut factors);
            } else {
                parents.iter().for_each(|parent| {
                    factors[layer.bucket_under(parent.row as usize) as usize] += parent.answers
                });
                factors
                    .iter_mut()
                    .zip(&bucket_weights[at])
                    .filter(|(factor, _)| **factor > 0)
                    .for_each(|(factor, weight)| *factor /= weight);
            }
            self.live[at].retain_mut(|live| {
                live.answers *= factors[if is_paired { live.row } else { live.bucket } as usize];
                live.answers > 0
            });
        }
    }

    /// How many answers have this code in a column of a layer.
    pub(super) fn answers_with(&self, (layer, codes): (usize, &[u32]), code: u32) -> u128 {
        self.live[layer].iter().filter(|live| codes[live.row as usize] == code).map(|live| live.answers).sum()
    }

    /// Keeps the answers that agree in a column with the one at `position`, which then counts among those.
    pub(super) fn narrow_by_column(&mut self, (layer, codes): (usize, &[u32]), position: &mut u128) {
        let code = |live: &Live| codes[live.row as usize] as usize;
        let (least, greatest) = self.live[layer]
            .iter()
            .map(code)
            .fold((usize::MAX, 0), |(least, greatest), code| (least.min(code), greatest.max(code)));
        if least >= greatest {
            return;
        }
        let mut histogram = vec![0u128; greatest - least + 1];
        self.live[layer].iter().for_each(|live| histogram[code(live) - least] += live.answers);
        let mut passed = 0;
        while passed < histogram.len() && *position >= histogram[passed] {
            *position -= histogram[passed];
            passed += 1;
        }
        self.live[layer].retain(|live| code(live) == least + passed);
        self.is_weighed = false;
    }

    /// The lines of the sum's matrices, without the pairs whose sum is NULL.
    fn lines(&self, sum: &SplitSum) -> impl Iterator<Item = Line> {
        let line = |live: &Live| {
            let rows = &self.partners_of(1)?[live.row as usize];
            let valued = match &sum.right[rows.start as usize..rows.end as usize] {
                shares @ [.., SplitSum::NULL] => shares.partition_point(|&share| share != SplitSum::NULL),
                shares => shares.len(),
            } as u32;
            let left =
                Some(sum.left[live.row as usize]).filter(|&share| share != SplitSum::NULL && valued > 0)?;
            Some(Line {
                row: live.row,
                matrix: rows.start,
                left,
                factor: live.answers / self.weight_of(rows),
                columns: rows.start..rows.start + valued,
            })
        };
        self.live[0].iter().filter_map(line)
    }

    pub(super) fn answers_with_a_sum(&self, sum: &SplitSum) -> u128 {
        matrix::weight(self.lines(sum), &self.prefix)
    }

    /// Keeps the answers whose sum equals that of the one at `position`, which then counts among those.
    pub(super) fn narrow_by_sum(&mut self, answers: &Answers, sum: &SplitSum, position: &mut u128) {
        let mut lines = Vec::with_capacity(self.live[0].len());
        lines.extend(self.lines(sum));
        let valued = matrix::weight(lines.iter(), &self.prefix);
        let nulls = self.count() - valued;
        let nulls_first = answers.query.variables[sum.variable].direction.nulls_first;
        let (first_valued, first_null) = if nulls_first { (nulls, 0) } else { (0, valued) };
        let Some(partners) = &mut self.partners else { return };
        if (first_null..first_null + nulls).contains(position) {
            *position -= first_null;
            lines.into_iter().for_each(|line| partners[line.row as usize].start = line.columns.end);
        } else {
            *position -= first_valued;
            let formula = answers.database.formula(sum.variable);
            partners.fill(0..0);
            let ties =
                matrix::select(lines, valued, &sum.right, &self.prefix, |a, b| formula.add(a, b), position);
            ties.into_iter().for_each(|line| partners[line.row as usize] = line.columns);
        }
        self.is_weighed = false;
    }
}

fn accumulate(numbers: &mut [u128]) {
    (1..numbers.len()).for_each(|at| numbers[at] = numbers[at].wrapping_add(numbers[at - 1]));
}

/// A sum whose two shares lie in layers 0 and 1, each sorted by its share within what the two have in common.
pub(super) struct SplitSum {
    pub variable: Var,
    /// For each row, the share's ordinal, negated if the order is descending.
    left: Vec<i128>,
    right: Vec<i128>,
}

impl SplitSum {
    const NULL: i128 = i128::MAX;

    pub(super) fn new(answers: &Answers, variable: Var) -> Self {
        let sign = if answers.query.variables[variable].direction.descending { -1 } else { 1 };
        let [left, right] = [0, 1].map(|side| {
            let share = |row: usize| {
                answers.ordinal(answers.shares[side], |_| row).map_or(Self::NULL, |ordinal| sign * ordinal)
            };
            (0..answers.layers.layers[side].rows.len).map(share).collect()
        });
        Self { variable, left, right }
    }
}
