//! What each answer weighs.

use std::collections::BTreeMap;

use super::{Descent, File};
use crate::specification::manifest::{Field, Layer, WeighedTree};

impl File {
    /// The summed weight of the answers that have each line.
    pub fn weights_of_lines(&self) -> BTreeMap<String, f64> {
        let (weights, mut sums) = (self.weights.as_ref().unwrap(), BTreeMap::new());
        let mut add = |codes: &[usize], units: f64| {
            *sums.entry(self.line(codes, &[])).or_default() += units * 2f64.powi(weights.exponent)
        };
        for (part, tree) in self.parts.iter().flat_map(|(_, parts)| parts).zip(&weights.trees) {
            for (codes, units) in (0..part.count).map(|k| self.weigh(&part.layers, tree, part.count, k)) {
                let codes = Vec::from_iter(part.places.iter().map(|&(layer, column)| codes[layer][column]));
                add(&codes, if part.is_negative { -units } else { units });
            }
        }
        if self.parts.is_none() {
            let answers = (0..self.count).map(|k| self.weigh(&self.layers, &weights.trees[0], self.count, k));
            answers.for_each(|(codes, units)| add(&codes.concat(), units));
        }
        sums
    }

    fn weigh(&self, layers: &[Layer], tree: &WeighedTree, count: u128, k: u128) -> (Vec<Vec<usize>>, f64) {
        let all = || layers.iter().chain(&tree.tail);
        let Descent { rows, codes, copies } = self.descend(all(), count, k);
        let mut weight = tree.total;
        for ((layer, ends), &row) in all().zip(&tree.ends).zip(&rows) {
            let at = |field: Field, i: usize| self.item(field, i) as usize;
            let pointer = layer.parent.map_or(0, |parent| at(layer.pointers, rows[parent]));
            let bucket = layer.cut.as_ref().map_or(pointer, |cut| at(cut.buckets, pointer));
            let up_to = |row: usize| match ends {
                None => self.item(layer.starts, row) - self.item(layer.bucket_starts, bucket),
                Some(_) if row == at(layer.bucket_rows, bucket) => 0,
                Some(ends) => self.item(ends.rows[0], row - 1),
            };
            let whole = match (&layer.cut, ends) {
                (None, _) => up_to(at(layer.bucket_rows, bucket + 1)),
                (Some(cut), Some(ends)) => self.item(ends.runs[0], at(cut.view_runs, pointer + 1) - 1),
                (Some(cut), None) => {
                    let [start, end] = [pointer, pointer + 1].map(|view| at(cut.view_runs, view));
                    self.item(cut.starts, end) - self.item(cut.starts, start)
                }
            };
            weight = weight.checked_div(whole).unwrap_or(0) * (up_to(row + 1) - up_to(row));
        }
        (codes, (weight / copies) as f64)
    }
}
