//! The manifest of format version 1: plain structs whose fields, and their order, are the format.
//!
//! Never change one. A feature may add a last alternative to an enum, and an [`Extension`] after the manifest.

use serde::{Deserialize, Serialize};

use super::{expression::Expression, features::Extension};
use crate::{
    base::files::Fingerprint,
    value::{self, Decimal, ItemType, TimeUnit},
};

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

/// A section of the body: records of equal length, with no gaps between them.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Table {
    /// In bytes from the start of the body.
    pub offset: u64,
    pub records: u64,
    pub record_bits: u32,
}

/// A list of unsigned integers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Field {
    /// Number `i` is `i × stride`.
    Linear { stride: u128 },
    /// Number `i` is `width` bits of record `i`, from bit `offset` on.
    Packed { table: u32, offset: u32, width: u8 },
}

/// The number of a table that is a hash table.
pub(crate) type Slots = u32;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) enum Type {
    Boolean,
    Integer,
    Decimal { scale: u8 },
    Float,
    Text,
    Date,
    Timestamp { places: u8, utc: bool },
    // The feature `times`.
    Time { places: u8 },
    Duration { places: u8 },
    // The features `binary` and `lists`.
    Binary,
    List { item: u8 },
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
pub(crate) struct Layer {
    pub parent: Option<u32>,
    /// The variables that the rows of a bucket agree on.
    pub key: Vec<u32>,
    pub rows: u32,
    pub buckets: u32,
    /// For each row of the parent, the bucket that it leads to.
    pub pointers: Field,
    /// For each bucket and one more, its first row.
    pub bucket_rows: Field,
    /// For each bucket and one more, the start of its first row.
    pub bucket_starts: Field,
    /// For each row, for each variable of the layer.
    pub codes: Vec<Field>,
    /// For each row and one more, the weight of all rows before it.
    pub starts: Field,
    pub guide: Option<Guide>,
    pub slots: Option<Slots>,
}

/// Where to search `starts`: cell `i` holds the row that covers `i << shift`.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Guide {
    pub shift: u8,
    pub cells: Field,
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

impl Table {
    pub(crate) fn bytes(&self) -> u128 {
        (u128::from(self.records) * u128::from(self.record_bits)).div_ceil(8)
    }
}

impl From<value::Type> for Type {
    fn from(value_type: value::Type) -> Self {
        match value_type {
            value::Type::Boolean => Self::Boolean,
            value::Type::Integer => Self::Integer,
            value::Type::Decimal { scale } => Self::Decimal { scale },
            value::Type::Float => Self::Float,
            value::Type::Text => Self::Text,
            value::Type::Binary => Self::Binary,
            value::Type::List(item_type) => Self::List { item: item_type.number() },
            value::Type::Date => Self::Date,
            value::Type::Timestamp { unit, utc } => Self::Timestamp { places: unit.places(), utc },
            value::Type::Time { unit } => Self::Time { places: unit.places() },
            value::Type::Duration { unit } => Self::Duration { places: unit.places() },
        }
    }
}

impl Type {
    /// `None` if no such type exists.
    pub(crate) fn checked(self) -> Option<value::Type> {
        Some(match self {
            Self::Boolean => value::Type::Boolean,
            Self::Integer => value::Type::Integer,
            Self::Decimal { scale: scale @ ..=Decimal::MAX_DIGITS } => value::Type::Decimal { scale },
            Self::Float => value::Type::Float,
            Self::Text => value::Type::Text,
            Self::Binary => value::Type::Binary,
            Self::List { item } => value::Type::List(ItemType::numbered(item)?),
            Self::Date => value::Type::Date,
            Self::Timestamp { places: places @ (0 | 3 | 6 | 9), utc } => {
                value::Type::Timestamp { unit: TimeUnit::holding(places), utc }
            }
            Self::Time { places: places @ (0 | 3 | 6 | 9) } => {
                value::Type::Time { unit: TimeUnit::holding(places) }
            }
            Self::Duration { places: places @ (0 | 3 | 6 | 9) } => {
                value::Type::Duration { unit: TimeUnit::holding(places) }
            }
            _ => return None,
        })
    }
}
