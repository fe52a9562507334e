//! What the manifest and all features are made of. As there, the structs are the format.

use serde::{Deserialize, Serialize};

use crate::value::{self, Decimal, ItemType, TimeUnit};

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
    /// A field for each variable of the layer, with a code for each row.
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
