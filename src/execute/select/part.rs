//! The dynamic programming behind ranked enumeration: each bucket as a heap, by its rows' best completions.

use rayon::prelude::*;
use smallvec::SmallVec;

use super::Answers;
use crate::{execute::relation::PARALLEL_ROWS, plan::conjunctive::Key, value::sum::Formula};

/// One number for each key, compared in order. It is a sum over an answer's rows.
pub(super) type Cost = SmallVec<[i128; 1]>;

/// How one key adds to the cost.
#[derive(Clone)]
pub(super) enum Component {
    /// The code of a stored variable.
    Code(Key),
    /// A sum that is not NULL, with its share in each layer.
    Sum { key: Key, shares: Vec<Formula> },
    /// A sum that is NULL, first because of this layer.
    Null { key: Key, shares: Vec<Formula>, layer: usize },
}

impl Component {
    /// What a row adds; `None` if the row has no place in this part.
    #[inline]
    fn of(&self, answers: &Answers, layer: usize, row: usize) -> Option<i128> {
        // The bounds on the sum were checked, so it cannot overflow.
        let share =
            |shares: &[Formula]| shares[layer].evaluate(|term| answers.ordinal(term, |_| row)).ok().flatten();
        match self {
            Self::Code(key) => Some(
                answers
                    .stored(key.variable)
                    .filter(|&(own, _)| own == layer)
                    .map_or(0, |(_, codes)| codes[row].into()),
            ),
            Self::Sum { key, shares } => {
                share(shares).map(|share| if key.direction.descending { -share } else { share })
            }
            Self::Null { key, shares, layer: first } if layer == *first => share(shares)
                .is_none()
                .then_some(if key.direction.nulls_first { i128::MIN } else { i128::MAX }),
            Self::Null { shares, layer: first, .. } => {
                (layer > *first || share(shares).is_some()).then_some(0)
            }
        }
    }

    #[inline]
    fn add(&self, a: i128, b: i128) -> i128 {
        if let Self::Sum { shares, .. } = self { shares[0].add(a, b) } else { a + b }
    }
}

/// The answers in which the same sums are NULL, for the same reason. A NULL would hide the other terms'
/// order from the later keys, so each such set of answers is ranked by itself.
pub(super) struct Part {
    components: Vec<Component>,
    /// For each layer, within each bucket, a heap of the rows that have a completion, and then the other rows.
    heaps: Vec<Vec<u32>>,
    /// The size of the heap of each bucket of each layer.
    heap_lens: Vec<Vec<u32>>,
}

impl Part {
    pub(super) fn new(answers: &Answers, components: Vec<Component>) -> Self {
        let layers = &answers.layers.layers;
        let width = components.len();
        let mut part = Self {
            components,
            heaps: vec![Vec::new(); layers.len()],
            heap_lens: vec![Vec::new(); layers.len()],
        };
        // For each layer and bucket, the cost of its best completion.
        let mut best: Vec<Vec<i128>> = vec![Vec::new(); layers.len()];
        for (at, layer) in layers.iter().enumerate().rev() {
            let children = answers.children(at);
            let mut costs = vec![0; layer.rows.len * width];
            let complete = |(row, cost): (usize, &mut [i128])| {
                part.own_cost(answers, at, row, cost)?;
                children.iter().try_for_each(|&child| {
                    let bucket = layers[child].bucket_under(row) as usize;
                    (part.heap_lens[child][bucket] > 0)
                        .then(|| part.add(cost, &best[child][bucket * width..]))
                })
            };
            let is_live: Vec<bool> = costs
                .par_chunks_mut(width)
                .with_min_len(PARALLEL_ROWS)
                .enumerate()
                .map(|row| complete(row).is_some())
                .collect();
            let cost = |row: u32| &costs[row as usize * width..][..width];
            let mut heap = Vec::with_capacity(layer.rows.len);
            for rows in (0..layer.bucket_count() as u32).map(|bucket| layer.bucket(bucket)) {
                heap.extend(rows.clone().filter(|&row| is_live[row]).map(|row| row as u32));
                part.heap_lens[at].push((heap.len() - rows.start) as u32);
                heapify(&mut heap[rows.start..], |a, b| cost(a) < cost(b));
                heap.resize(rows.end, 0);
                best[at].extend(cost(heap[rows.start]));
            }
            part.heaps[at] = heap;
        }
        part
    }

    #[inline]
    fn own_cost(&self, answers: &Answers, layer: usize, row: usize, cost: &mut [i128]) -> Option<()> {
        self.components
            .iter()
            .zip(cost)
            .try_for_each(|(component, cost)| component.of(answers, layer, row).map(|own| *cost = own))
    }

    #[inline]
    fn add(&self, cost: &mut [i128], other: &[i128]) {
        self.components
            .iter()
            .zip(cost)
            .zip(other)
            .for_each(|((component, cost), &other)| *cost = component.add(*cost, other));
    }

    /// The rows at these places of the heaps, if the heaps are that large.
    pub(super) fn rows(&self, answers: &Answers, places: &[u32]) -> Option<SmallVec<[u32; 8]>> {
        let mut rows = SmallVec::new();
        for (at, layer) in answers.layers.layers.iter().enumerate() {
            let bucket = layer.bucket_under(layer.parent.map_or(0, |parent| rows[parent] as usize));
            if places[at] >= *self.heap_lens[at].get(bucket as usize)? {
                return None;
            }
            rows.push(self.heaps[at][layer.bucket(bucket).start + places[at] as usize]);
        }
        Some(rows)
    }

    /// Adds in the same order as [`Self::new`], so that floats round the same way.
    pub(super) fn cost(&self, answers: &Answers, rows: &[u32]) -> Option<Cost> {
        let mut costs: SmallVec<[Cost; 8]> =
            rows.iter().map(|_| Cost::from_elem(0, self.components.len())).collect();
        rows.iter()
            .enumerate()
            .try_for_each(|(at, &row)| self.own_cost(answers, at, row as usize, &mut costs[at]))?;
        while costs.len() > 1 {
            let cost = costs.pop()?;
            let parent = answers.parent(costs.len());
            self.add(&mut costs[parent], &cost);
        }
        Some(costs.pop().unwrap_or_default())
    }
}

/// Floyd's linear-time construction of a min-heap.
fn heapify(heap: &mut [u32], is_less: impl Fn(u32, u32) -> bool) {
    for mut parent in (0..heap.len() / 2).rev() {
        while let Some(&left) = heap.get(2 * parent + 1) {
            let child = 2 * parent
                + 1
                + usize::from(heap.get(2 * parent + 2).is_some_and(|&right| is_less(right, left)));
            if !is_less(heap[child], heap[parent]) {
                break;
            }
            heap.swap(parent, child);
            parent = child;
        }
    }
}

/// The components that a key can have in some part.
pub(super) fn choices(answers: &Answers, key: Key) -> Vec<Component> {
    if answers.stored(key.variable).is_some() {
        return vec![Component::Code(key)];
    }
    let formula = answers.database.formula(key.variable);
    let share =
        |layer: usize| formula.share(|term| answers.stored(term).is_some_and(|(own, _)| own == layer));
    let shares: Vec<Formula> = (0..answers.layers.layers.len()).map(share).collect();
    let has_nulls = |term: usize| {
        answers
            .stored(term)
            .is_some_and(|(_, codes)| codes.contains(&answers.database.domain(term).null_code()))
    };
    let nullable =
        (0..shares.len()).filter(|&layer| shares[layer].terms.iter().any(|term| has_nulls(term.input)));
    nullable
        .map(|layer| Component::Null { key, shares: shares.clone(), layer })
        .chain([Component::Sum { key, shares: shares.clone() }])
        .collect()
}
