//! What features add after the manifest. As there, the structs are the format.

use serde::{Deserialize, Serialize};

use super::{
    coding::Coding,
    key::Key,
    ranks::Window,
    shards::Shards,
    stored::{Field, Layer},
    weights::Weights,
};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Extension {
    /// The index holds only these of the positions that its layers have.
    Page {
        offset: u128,
        count: u128,
    },
    Cuts(Vec<Cut>),
    /// The index is a signed sum, and has no layers of its own.
    Parts {
        /// For each code of the first variable and one more, the answers before it.
        directory: Field,
        parts: Vec<Part>,
    },
    /// The index is other indexes, end to end, and has no layers or values of its own.
    Shards(Shards),
    Key(Key),
    /// These variables have a value for each row of their layer, and their codes only say whether it is NULL.
    Riders(Vec<u32>),
    /// What the columns that follow from positions are computed from. A shard has none, and NULL in those columns.
    Ranks(Vec<Window>),
    /// The index has a log and a file of tables beside it. This is the id of that file.
    Live(u64),
    /// The file is no index, but the tables of a live one, as this JSON describes them.
    Tables(String),
    /// The live index was built from the kept tables of earlier ones. This is the id of the first of those.
    Origin(u64),
    Weights(Weights),
    /// Each with its variable.
    Codecs(Vec<(u32, Coding)>),
}

/// The pointers of this layer lead to views: each some runs of the rows of one bucket.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Cut {
    pub layer: u32,
    pub views: u32,
    pub runs: u32,
    /// The bucket of each view.
    pub buckets: Field,
    /// For each view and one more, its first run.
    pub view_runs: Field,
    /// For each run, its first row.
    pub firsts: Field,
    /// For each run and one more, the weight of all runs before it.
    pub starts: Field,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Part {
    pub is_negative: bool,
    pub count: u128,
    pub has_duplicates: bool,
    pub layers: Vec<Layer>,
    pub cuts: Vec<Cut>,
    /// Where each variable of the index is stored.
    pub places: Vec<Place>,
}

/// A layer, and one of its `codes`.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Place {
    pub layer: u32,
    pub column: u32,
}
