//! The layered join tree in memory, with no row that is part of no answer.

use std::ops::Range;

use arrow_buffer::{BooleanBuffer, bit_util::set_bit};

use super::cut::Views;
use crate::{
    base::error::{Error, Result},
    execute::relation::{MISSING, PickedRuns, Relation, Selection, Weights, gather},
    plan::conjunctive::Var,
};

#[derive(Default)]
pub(crate) struct Layer {
    /// The variables that the rows of a bucket agree on.
    pub key: Vec<Var>,
    /// The layer's own variables, sorted within each bucket. A row's weight here is its multiplicity.
    pub rows: Relation,
    /// The answers below each row: its multiplicity times the weights of the buckets that it leads to.
    pub weights: Weights,
    /// The first row of each bucket, and then the number of rows.
    pub buckets: Vec<u32>,
    /// `None` for a root, which has one bucket.
    pub parent: Option<usize>,
    /// The bucket that each row of the parent leads to, or with a cut, the view.
    pub pointers: Vec<u32>,
    pub views: Option<Views>,
}

pub(crate) struct Layers {
    /// Parents before children.
    pub layers: Vec<Layer>,
    /// Saturated: see [`Self::exact_count`].
    pub count: u128,
    /// How often the atoms that share no variable with any layer repeat each answer.
    pub multiplicity: u128,
}

impl Layers {
    /// Drops the buckets that no row leads to, from the first layer down.
    pub(super) fn arranged(mut layers: Vec<Layer>, count: u128, multiplicity: u128) -> Self {
        for at in 0..layers.len() {
            let (layer, later) = layers[at..].split_first_mut().expect("the layer exists");
            let kept = if layer.parent.is_some() {
                layer.renumber_targets()
            } else {
                vec![0; usize::from(count > 0)]
            };
            let children = later.iter_mut().filter(|child| child.parent == Some(at));
            if layer.views.is_some() {
                layer.keep_views(&kept, children);
            } else {
                layer.keep_buckets(kept, children);
            }
        }
        Self { layers, count, multiplicity }
    }

    pub(crate) fn exact_count(&self) -> Result<u128> {
        Some(self.count).filter(|&count| count < u128::MAX).ok_or_else(Error::too_many_answers)
    }

    /// The layer of a variable, and its column there.
    pub(crate) fn place_of(&self, variable: Var) -> (usize, usize) {
        let place = |(at, layer): (usize, &Layer)| {
            Some((at, layer.rows.variables.iter().position(|&own| own == variable)?))
        };
        self.layers.iter().enumerate().find_map(place).expect("the variable is stored")
    }

    /// For each layer, whether a search needs it. One from `tail` on is of no use if it offers no choice, and nor does any below it.
    pub(crate) fn needed_of_tail(&self, tail: usize) -> Vec<bool> {
        let mut are_needed = Vec::from_iter((0..self.layers.len()).map(|at| at < tail));
        for (at, layer) in self.layers.iter().enumerate().rev() {
            are_needed[at] |= layer.rows.len > layer.bucket_count();
            if let Some(parent) = layer.parent {
                are_needed[parent] |= are_needed[at];
            }
        }
        are_needed
    }

    /// The parent of each that is kept must be kept too.
    pub(crate) fn keep(&mut self, are_kept: &[bool]) {
        let renumbered = |old: usize| are_kept[..old].iter().filter(|&&own| own).count();
        let kept =
            std::mem::take(&mut self.layers).into_iter().zip(are_kept).filter(|&(_, &is_kept)| is_kept);
        self.layers =
            kept.map(|(layer, _)| Layer { parent: layer.parent.map(renumbered), ..layer }).collect();
    }

    pub(crate) fn has_duplicates(&self) -> bool {
        self.multiplicity > 1
            || self.layers.iter().any(|layer| layer.rows.weights.uniform(layer.rows.len) != Some(1))
    }
}

impl Layer {
    pub(crate) fn bucket_count(&self) -> usize {
        self.buckets.len() - 1
    }

    #[inline]
    pub(crate) fn bucket(&self, bucket: u32) -> Range<usize> {
        self.buckets[bucket as usize] as usize..self.buckets[bucket as usize + 1] as usize
    }

    /// The bucket that a row of the parent leads to. A root's one bucket follows from any row.
    #[inline]
    pub(crate) fn bucket_under(&self, parent_row: usize) -> u32 {
        if self.parent.is_some() { self.pointers[parent_row] } else { 0 }
    }

    /// Points the parent at the new numbers of the buckets or views, and returns the old number of each.
    fn renumber_targets(&mut self) -> Vec<u32> {
        let targets = self.views.as_ref().map_or(self.bucket_count(), |views| views.runs.len());
        // Bits, because the pointers go anywhere, and numbers would not stay in the cache.
        let mut is_used = vec![0u8; targets.div_ceil(8)];
        self.pointers.iter().for_each(|&bucket| set_bit(&mut is_used, bucket as usize));
        let is_used = BooleanBuffer::new(is_used.into(), 0, targets);
        if is_used.count_set_bits() == self.pointers.len() {
            // Each row of the parent has a bucket to itself. In the parent's order, they need no pointers.
            let in_order = (0..self.pointers.len() as u32).collect();
            return std::mem::replace(&mut self.pointers, in_order);
        }
        let used: Vec<u32> = is_used.set_indices_u32().collect();
        if used.len() == targets {
            return used;
        }
        let mut new_numbers = vec![MISSING; targets];
        used.iter().enumerate().for_each(|(number, &bucket)| new_numbers[bucket as usize] = number as u32);
        self.pointers = gather(&new_numbers, &self.pointers);
        used
    }

    /// Keeps these views in this order, and only the rows in their runs.
    fn keep_views<'a>(&mut self, kept: &[u32], children: impl Iterator<Item = &'a mut Self>) {
        let Some(views) = &mut self.views else { return };
        *views = views.select(kept);
        let rows = views.runs.covered(self.rows.len);
        if rows.len() == self.rows.len {
            return;
        }
        let mut kept_before = vec![0; self.rows.len + 1];
        rows.iter().for_each(|&row| kept_before[row as usize + 1] = 1);
        (0..self.rows.len).for_each(|row| kept_before[row + 1] += kept_before[row]);
        views
            .runs
            .runs
            .iter_mut()
            .for_each(|run| *run = kept_before[run.start as usize]..kept_before[run.end as usize]);
        let starts = gather(&kept_before, &self.buckets);
        self.buckets = starts.clone();
        self.buckets.dedup();
        views.buckets.iter_mut().for_each(|bucket| {
            *bucket = self.buckets.partition_point(|&start| start < starts[*bucket as usize]) as u32
        });
        self.keep_rows(&rows, children);
    }

    /// Keeps these buckets in this order.
    fn keep_buckets<'a>(&mut self, kept: Vec<u32>, children: impl Iterator<Item = &'a mut Self>) {
        if !kept.iter().copied().eq(0..self.bucket_count() as u32) {
            let rows = PickedRuns::new(&std::mem::take(&mut self.buckets), kept);
            self.keep_rows(&rows, children);
            self.buckets = rows.starts;
        }
    }

    fn keep_rows<'a>(&mut self, rows: &impl Selection, children: impl Iterator<Item = &'a mut Self>) {
        self.rows.select(rows);
        self.weights = self.weights.select(rows);
        children.for_each(|child| child.pointers = gather(&child.pointers, rows));
    }
}
