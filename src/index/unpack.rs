//! The codes of an index in plain lists, for what is built on top of it.

use rayon::prelude::*;

use super::{
    Index,
    open::{Body, Local},
    tree::Tree,
};
use crate::{base::error::Result, format::Reader, value::Value};

const ANSWERS_A_TASK: usize = 1 << 18;

/// The rows of a layer that some row of its parent leads to.
#[derive(Default)]
pub(crate) struct LayerCodes {
    /// Its own, and those of earlier layers that its buckets fix.
    pub variables: Vec<usize>,
    /// The codes as they are stored, which for a rider only say whether it is NULL.
    pub columns: Vec<Vec<u32>>,
    /// In the layer.
    rows: Vec<u32>,
}

impl Index {
    /// The variable that a column is, unless it is computed on reading.
    pub(crate) fn variable_of(&self, column: usize) -> Option<usize> {
        self.contents.sources[column].variable()
    }

    pub(crate) fn value_of(&self, variable: usize, code: u32) -> Value<'_> {
        self.contents.dictionaries[variable].value(&self.file().reader(), code)
    }

    /// The index's tree, or those of the parts that add answers. Every answer is in one of them.
    pub(super) fn trees(&self) -> Vec<&Tree> {
        match &self.contents.body {
            Body::Local(Local::Tree(tree)) => vec![tree],
            Body::Local(Local::Parts(parts)) => {
                parts.parts.iter().filter(|part| !part.is_negative).map(|part| &part.tree).collect()
            }
            Body::Sharded(_) | Body::Patched(_) => Vec::new(),
        }
    }

    pub(crate) fn has_duplicates_in_a_tree(&self) -> bool {
        self.trees().iter().any(|tree| tree.has_duplicates)
    }

    pub(crate) fn rows_in_layers(&self) -> u64 {
        self.trees().iter().flat_map(|tree| &tree.layers).map(|layer| u64::from(layer.rows)).sum()
    }

    /// The codes of each layer of each tree.
    pub(crate) fn layer_codes(&self) -> Result<Vec<Vec<LayerCodes>>> {
        let reader = self.file().reader();
        reader.finish(self.trees().into_iter().map(|tree| layers_of(tree, &reader)).collect())
    }

    /// For each of these variables, its codes in the first `len` answers.
    pub(crate) fn answer_codes(&self, variables: &[usize], len: usize) -> Result<Vec<Vec<u32>>> {
        if let Some(columns) = self.codes_of_first_layer(variables, len) {
            return columns;
        }
        let wanted: Vec<bool> =
            (0..self.contents.dictionaries.len()).map(|variable| variables.contains(&variable)).collect();
        let mut columns: Vec<Vec<u32>> = variables.iter().map(|_| vec![0; len]).collect();
        let mut rooms: Vec<_> = columns.iter_mut().map(|column| column.chunks_mut(ANSWERS_A_TASK)).collect();
        let task = |first: usize| (first, rooms.iter_mut().filter_map(Iterator::next).collect::<Vec<_>>());
        let tasks: Vec<_> = (0..len).step_by(ANSWERS_A_TASK).map(task).collect();
        let reader = self.file().reader();
        tasks.into_par_iter().for_each(|(first, mut rooms)| {
            let mut batches = self.batches(first as u128..len.min(first + ANSWERS_A_TASK) as u128);
            while let Some((found, codes)) = batches.next_codes(&reader, &wanted) {
                for (room, &variable) in rooms.iter_mut().zip(variables) {
                    room.split_off_mut(..found).unwrap_or_default().copy_from_slice(&codes[variable]);
                }
            }
        });
        reader.finish(columns)
    }

    /// The same with no walk through the layers, if the first has the variables and a row for each answer.
    fn codes_of_first_layer(&self, variables: &[usize], len: usize) -> Option<Result<Vec<Vec<u32>>>> {
        let Body::Local(Local::Tree(tree)) = &self.contents.body else { return None };
        let has_all = variables.iter().all(|&variable| tree.places[variable].layer == 0);
        if !has_all || u128::from(tree.layers.first()?.rows) != tree.total {
            return None;
        }
        let reader = self.file().reader();
        let first = self.contents.offset as u32;
        let rows = || (first..first + len as u32).into_par_iter().with_min_len(ANSWERS_A_TASK);
        let column = |&variable: &usize| rows().map(|row| tree.places[variable].code(&reader, row)).collect();
        Some(reader.finish(variables.iter().map(column).collect()))
    }
}

fn layers_of(tree: &Tree, reader: &Reader<'_>) -> Vec<LayerCodes> {
    const UNREACHED: u32 = u32::MAX;
    let mut all: Vec<LayerCodes> = Vec::new();
    let root = LayerCodes { rows: vec![0], ..LayerCodes::default() };
    for (at, layer) in tree.layers.iter().enumerate() {
        let parent = if layer.is_root { &root } else { &all[layer.parent] };
        let bucket_of =
            |&row: &u32| layer.bucket(reader, layer.pointer(reader, row)).map(|bucket| bucket as usize);
        let buckets: Vec<usize> = parent.rows.iter().filter_map(bucket_of).collect();
        // For each bucket, one of the parent's rows that lead to it.
        let mut leaders = vec![UNREACHED; layer.buckets as usize];
        buckets.iter().zip(0..).for_each(|(&bucket, leader)| leaders[bucket] = leader);

        let mut own = LayerCodes::default();
        let mut leader_of_row = Vec::new();
        for (bucket, &leader) in (0..).zip(&leaders).filter(|&(_, &leader)| leader != UNREACHED) {
            own.rows.extend(layer.rows_of_bucket(reader, bucket));
            leader_of_row.resize(own.rows.len(), leader as usize);
        }
        for (&variable, codes) in parent.variables.iter().zip(&parent.columns) {
            if buckets.iter().zip(codes).all(|(&bucket, &code)| codes[leaders[bucket] as usize] == code) {
                own.variables.push(variable);
                own.columns.push(leader_of_row.iter().map(|&leader| codes[leader]).collect());
            }
        }
        for (variable, place) in tree.places.iter().enumerate().filter(|(_, place)| place.layer == at) {
            let mut codes = Vec::new();
            place.field.gather(reader, &own.rows, &mut codes);
            own.variables.push(variable);
            own.columns.push(codes);
        }
        all.push(own);
    }
    all
}
