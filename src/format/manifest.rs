//! The manifest of format version 1: plain structs whose fields, and their order, are the format.
//!
//! Never change one. A feature may add a last alternative to an enum, and an [`Extension`] after the manifest.

use serde::{Deserialize, Serialize};

pub(crate) use super::stored::{Field, Guide, Layer, Slots, Table, Type};
use super::{expression::Expression, extension::Extension};
use crate::base::files::Fingerprint;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Manifest {
    /// The checksum of the block checksums, so that the manifest's own checksum identifies the whole file.
    pub body_checksum: u64,
    pub label: Label,
    pub provenance: Provenance,
    pub count: u128,
    /// Whether some answer occurs more than once, hidden columns included.
    pub has_duplicates: bool,
    pub tables: Vec<Table>,
    /// Layer by layer, in the order that the layers sort by.
    pub variables: Vec<Variable>,
    pub layers: Vec<Layer>,
    /// The selected ones first.
    pub columns: Vec<Column>,
    pub keys: Vec<Key>,
    pub derivations: Vec<Derivation>,
    #[serde(skip)]
    pub extensions: Vec<Extension>,
}

/// What a store calls the file. A lost catalog is rebuilt from these.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Label {
    pub name: String,
    pub generation: u64,
}

/// How the index came about. No answer depends on it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Provenance {
    pub release: String,
    /// Seconds since 1970.
    pub built_at: i64,
    pub query: String,
    /// Only ever compared, to see whether a build would differ.
    pub options: String,
    pub declared_fds: Vec<String>,
    pub found_fds: Vec<String>,
    pub input_rows: u64,
    pub joined_rows: u64,
    pub sources: Vec<Fingerprint>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Variable {
    pub name: String,
    pub value_type: Type,
    pub descending: bool,
    pub nulls_first: bool,
    /// How many values it has, without NULL.
    pub len: u32,
    pub values: Values,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Values {
    Range { min: i128 },
    Numbers { min: i128, offsets: Field, slots: Option<Slots> },
    Texts { offsets: Field, bytes: u32, longest: u32, slots: Option<Slots> },
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Column {
    pub name: String,
    pub value_type: Type,
    pub role: Role,
    pub source: Source,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Role {
    Selected,
    /// Hidden, and `rank` must be given it.
    Needed,
    /// Hidden, and `rank` can work it out.
    Determined,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Source {
    Variable(u32),
    Sum(Sum),
    Expression(Expression),
    /// Its variables number the windows of [`Extension::Ranks`].
    Ranks(Expression),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Sum {
    pub constant: i128,
    pub terms: Vec<Term>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Term {
    pub variable: u32,
    pub multiplier: i128,
    pub subtotal: u32,
}

/// One key of the full order.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Key {
    pub variable: u32,
    pub descending: bool,
    pub nulls_first: bool,
}

/// How `rank` works out the code of `to`. Numbers past the variables name intermediate results.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Derivation {
    Sum { to: u32, sum: Sum },
    Lookup { to: u32, from: Vec<u32>, rows: u32, codes: Vec<Field>, results: Field, slots: Option<Slots> },
    Expression { to: u32, expression: Expression },
}
