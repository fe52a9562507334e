//! A worst-case optimal join (Generic Join), which can count its rows before it pays for them.
//!
//! The variables that several relations share are bound one at a time, each by walking the shortest
//! of the sorted lists that offer it and galloping through the others. No pair of relations is ever
//! joined by itself. What remains of each relation is then a range, and the rows are their product.

use std::{
    ops::{ControlFlow, Range},
    sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
};

use rayon::prelude::*;

use super::{Relation, Weights};
use crate::{
    base::{error::Result, work::observer::Observer},
    plan::{
        conjunctive::{Var, VarSet},
        explain::Size,
    },
};

/// Past its limit, a count goes on for this many products, in the hope of being exact.
const PRODUCTS_FOR_AN_EXACT_COUNT: u64 = 1 << 18;

pub(crate) struct MultiwayJoin {
    /// Distinct, and sorted by their shared variables in the order of `levels`.
    parts: Vec<Relation>,
    /// For each shared variable, the parts that have it and its column in each.
    levels: Vec<Vec<(usize, usize)>>,
}

type Visit<'a> = dyn FnMut(&[Range<usize>]) -> ControlFlow<()> + 'a;

impl MultiwayJoin {
    pub(crate) fn new(mut parts: Vec<Relation>) -> Self {
        // A relation within another only narrows it. Left in, it would make lone variables shared.
        parts.sort_by_key(|part| std::cmp::Reverse(part.variables.len()));
        let mut widest: Vec<Relation> = Vec::new();
        for part in parts {
            let mut wider = widest
                .iter_mut()
                .filter(|wider| part.variable_set().is_subset(&wider.variable_set()))
                .peekable();
            if wider.peek().is_some() {
                wider.for_each(|wider| wider.semi_join(&part))
            } else {
                widest.push(part)
            }
        }
        let shared = binding_order(&widest.iter().map(Relation::variable_set).collect::<Vec<_>>());
        let sorted = |part: Relation| {
            let mut variables = part.variables.clone();
            variables.sort_by_key(|variable| {
                shared.iter().position(|other| other == variable).unwrap_or(usize::MAX)
            });
            part.grouped(&variables, false)
        };
        let parts: Vec<Relation> = widest.into_iter().map(sorted).collect();
        let holders = |&variable: &Var| {
            let column = |(at, part): (usize, &Relation)| {
                Some((at, part.variables.iter().position(|&own| own == variable)?))
            };
            parts.iter().enumerate().filter_map(column).collect()
        };
        Self { levels: shared.iter().map(holders).collect(), parts }
    }

    /// Counts the rows, stopping soon after they pass `limit`.
    pub(crate) fn size(&self, limit: u64, observer: &dyn Observer) -> Result<Size> {
        let seen = AtomicU64::new(0);
        let products = AtomicU64::new(0);
        let stopped = AtomicBool::new(false);
        let count = |mut ranges: Vec<Range<usize>>| {
            let mut rows = 0u128;
            let mut unreported = 0u64;
            let mut visits = 0u64;
            let _ = self.walk(0, &mut ranges, observer, &mut |ranges| {
                let product =
                    ranges.iter().fold(1u128, |product, range| product.saturating_mul(range.len() as u128));
                rows = rows.saturating_add(product);
                unreported += product.min(u32::MAX.into()) as u64;
                visits += 1;
                if visits.is_multiple_of(1024) {
                    let is_over = seen.fetch_add(std::mem::take(&mut unreported), Relaxed) > limit;
                    stopped.fetch_or(
                        products.fetch_add(1024, Relaxed) > PRODUCTS_FOR_AN_EXACT_COUNT && is_over,
                        Relaxed,
                    );
                }
                if stopped.load(Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            });
            rows
        };
        let rows = self.slices().into_par_iter().map(count).reduce(|| 0, u128::saturating_add);
        observer.keep_going()?;
        Ok(Size { rows, is_exact: !stopped.into_inner() && rows < u128::MAX })
    }

    pub(crate) fn rows(&self, observer: &dyn Observer) -> Result<Relation> {
        let mut variables: Vec<Var> = Vec::new();
        // For each variable, the first part that has it, and its codes there.
        let mut outputs: Vec<(usize, &[u32])> = Vec::new();
        for (at, part) in self.parts.iter().enumerate() {
            for (&variable, column) in part.variables.iter().zip(&part.columns) {
                if !variables.contains(&variable) {
                    variables.push(variable);
                    outputs.push((at, column));
                }
            }
        }
        let join = |mut ranges: Vec<Range<usize>>| {
            let mut columns: Vec<Vec<u32>> = vec![Vec::new(); outputs.len()];
            let _ = self.walk(0, &mut ranges, observer, &mut |ranges| {
                let product = |ranges: &[Range<usize>]| ranges.iter().map(Range::len).product::<usize>();
                for (column, &(part, codes)) in columns.iter_mut().zip(&outputs) {
                    let repeats = product(&ranges[part + 1..]);
                    for _ in 0..product(&ranges[..part]) {
                        codes[ranges[part].clone()]
                            .iter()
                            .for_each(|&code| column.extend(std::iter::repeat_n(code, repeats)));
                    }
                }
                ControlFlow::Continue(())
            });
            columns
        };
        let mut slices: Vec<Vec<Vec<u32>>> = self.slices().into_par_iter().map(join).collect();
        observer.keep_going()?;
        let column = |at: usize| {
            slices.iter_mut().map(|columns| std::mem::take(&mut columns[at])).collect::<Vec<_>>().concat()
        };
        let columns: Vec<Vec<u32>> = (0..outputs.len()).map(column).collect();
        let len = columns.first().map_or(0, Vec::len);
        Ok(Relation { variables, columns, len, weights: Weights::Ones })
    }

    /// The starting ranges of pieces of the join that threads can share.
    fn slices(&self) -> Vec<Vec<Range<usize>>> {
        let whole: Vec<Range<usize>> = self.parts.iter().map(|part| 0..part.len).collect();
        let Some(&(part, _)) = self.levels.first().and_then(|holders| holders.first()) else {
            return vec![whole];
        };
        let codes = &self.parts[part].columns[0];
        let mut cuts: Vec<usize> = codes
            .iter()
            .step_by(codes.len() / 64 + 1)
            .map(|cut| codes.partition_point(|code| code < cut))
            .chain([codes.len()])
            .collect();
        cuts.dedup();
        let slice = |cut: &[usize]| {
            whole
                .iter()
                .enumerate()
                .map(|(at, range)| if at == part { cut[0]..cut[1] } else { range.clone() })
                .collect()
        };
        cuts.windows(2).map(slice).collect()
    }

    fn walk(
        &self,
        level: usize,
        ranges: &mut [Range<usize>],
        observer: &dyn Observer,
        visit: &mut Visit<'_>,
    ) -> ControlFlow<()> {
        let Some(holders) = self.levels.get(level) else { return visit(ranges) };
        let before: smallvec::SmallVec<[Range<usize>; 4]> =
            holders.iter().map(|&(part, _)| ranges[part].clone()).collect();
        let codes = |at: usize| {
            let (part, column) = holders[at];
            &self.parts[part].columns[column][..before[at].end]
        };
        let shortest = (0..holders.len()).min_by_key(|&at| before[at].len()).unwrap_or(0);
        holders.iter().for_each(|&(part, _)| ranges[part].end = ranges[part].start);

        let (leader, _) = holders[shortest];
        while let Some(&code) = codes(shortest).get(ranges[leader].end) {
            if level == 0 && observer.is_cancelled() {
                return ControlFlow::Break(());
            }
            let mut everywhere = true;
            for (at, &(part, _)) in holders.iter().enumerate() {
                let start = gallop(codes(at), ranges[part].end, code);
                ranges[part] = start..gallop(codes(at), start, code + 1);
                everywhere &= !ranges[part].is_empty();
            }
            if everywhere {
                self.walk(level + 1, ranges, observer, visit)?;
            }
        }
        holders.iter().zip(before).for_each(|(&(part, _), range)| ranges[part] = range);
        ControlFlow::Continue(())
    }
}

/// The shared variables, each as closely tied to those before it as can be.
fn binding_order(edges: &[VarSet]) -> Vec<Var> {
    let holding = |variable: Var| edges.iter().filter(move |edge| edge.contains(variable));
    let mut open: Vec<Var> = VarSet::union(edges.iter().copied())
        .iter()
        .filter(|&variable| holding(variable).count() > 1)
        .collect();
    let mut order = Vec::new();
    let mut bound = VarSet::EMPTY;
    let ties = |variable: Var, bound: &VarSet| {
        (holding(variable).filter(|edge| edge.overlaps(bound)).count(), holding(variable).count())
    };
    while let Some(at) = (0..open.len()).rev().max_by_key(|&at| ties(open[at], &bound)) {
        bound.insert(open[at]);
        order.push(open.remove(at));
    }
    order
}

/// The first row from `start` on whose code is at least `wanted`, in time logarithmic in the distance.
#[inline]
fn gallop(codes: &[u32], mut start: usize, wanted: u32) -> usize {
    let mut step = 1;
    while codes.get(start + step - 1).is_some_and(|&code| code < wanted) {
        start += step;
        step *= 2;
    }
    start + codes[start..codes.len().min(start + step - 1)].partition_point(|&code| code < wanted)
}
