//! The feature `weights`: what each answer weighs in a sample. As in the manifest, the structs are the format.

use serde::{Deserialize, Serialize};

use super::stored::{Field, Layer};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Weights {
    /// As the user wrote it.
    pub expression: String,
    /// One for each shard, or else just one.
    pub scales: Vec<Scale>,
    /// One for each part, or else just one. An index of shards has none.
    pub trees: Vec<Tree>,
}

/// The weights of one file are whole multiples of a power of 2.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Scale {
    pub exponent: i32,
    /// None of its weights, sums or counts has more.
    pub bits: u32,
    /// This and each list of fields below has 128 bits an item, from the lowest up.
    pub total: Vec<u128>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Tree {
    pub total: Vec<u128>,
    /// Layers after the tree's own, which tell apart the copies of an answer that weigh differently.
    pub tail: Vec<Layer>,
    /// For each layer, those of the tail too. `None` where each answer below it weighs 1.
    pub ends: Vec<Option<Ends>>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Ends {
    /// For each row, the weight of its bucket's rows up to it.
    pub rows: Vec<Field>,
    /// With a cut, the same for each run within its view.
    pub runs: Vec<Field>,
}
