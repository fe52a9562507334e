//! The feature `key`: from some columns to the one answer that has them. As in the manifest, the structs are the format.

use serde::{Deserialize, Serialize};

use super::stored::{Field, Slots};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Key {
    pub columns: Vec<u32>,
    pub method: Method,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Method {
    /// The one result is 1 more than the position, or 0.
    Position(Lookup),
    /// Each gives the codes of more variables, until all are known.
    Codes(Vec<Lookup>),
    /// Each shard has a method of its own.
    Shards,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Lookup {
    pub from: Vec<u32>,
    pub to: Vec<u32>,
    pub rows: u32,
    /// A field for each of `from`, with a code for each row. With none, the code of the one variable is the row.
    pub codes: Vec<Field>,
    pub slots: Option<Slots>,
    /// A field for each of `to`, with a code for each row.
    pub results: Vec<Field>,
}
