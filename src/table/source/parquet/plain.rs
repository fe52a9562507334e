//! Parquet's plain values, as they stand in a dictionary or in a page that has none.

use arrow_schema::DataType;
use parquet::{basic::Type as PhysicalType, schema::types::ColumnDescriptor};

use crate::{
    base::work::limits,
    table::chunk::{Chunk, Entries, Strings},
    value::{Decimal, float_ordinal},
};

/// The values that have been read of one column.
pub(super) enum Plain {
    /// Ordinals of values that are stored as this type.
    Narrow(PhysicalType, Vec<i64>),
    /// Decimals of so many bytes each.
    Wide(usize, Vec<i128>),
    Texts {
        bytes: Vec<u8>,
        ends: Vec<usize>,
    },
}

impl Plain {
    /// `None` unless the stored values of such a column are its values as they are.
    pub(super) fn of_column(data_type: &DataType, stored: &ColumnDescriptor) -> Option<Self> {
        use DataType::*;
        let is_decimal =
            matches!(data_type, Decimal32(_, 0..=38) | Decimal64(_, 0..=38) | Decimal128(_, 0..=38));
        let is_narrow = match stored.physical_type() {
            PhysicalType::INT32 => {
                is_decimal || matches!(data_type, Int8 | Int16 | Int32 | UInt8 | UInt16 | Date32)
            }
            PhysicalType::INT64 => is_decimal || matches!(data_type, Int64 | Timestamp(..)),
            PhysicalType::FLOAT => *data_type == Float32,
            PhysicalType::DOUBLE => *data_type == Float64,
            PhysicalType::BYTE_ARRAY => {
                let is_text = matches!(data_type, Utf8 | LargeUtf8 | Utf8View | Dictionary(..));
                return is_text.then(|| Self::Texts { bytes: Vec::new(), ends: Vec::new() });
            }
            PhysicalType::FIXED_LEN_BYTE_ARRAY => {
                return (is_decimal && (1..=16).contains(&stored.type_length()))
                    .then(|| Self::Wide(stored.type_length() as usize, Vec::new()));
            }
            PhysicalType::BOOLEAN | PhysicalType::INT96 => false,
        };
        is_narrow.then(|| Self::Narrow(stored.physical_type(), Vec::new()))
    }

    pub(super) fn len(&self) -> usize {
        match self {
            Self::Narrow(_, ordinals) => ordinals.len(),
            Self::Wide(_, units) => units.len(),
            Self::Texts { ends, .. } => ends.len(),
        }
    }

    /// Adds the `count` values of a page, or those at some ascending `places`. `None` if the page is too short.
    pub(super) fn extend(&mut self, page: &[u8], count: usize, places: Option<&[u32]>) -> Option<()> {
        match self {
            Self::Narrow(PhysicalType::INT32, ordinals) => {
                extend_fixed(ordinals, page, count, places, |bytes| i32::from_le_bytes(bytes).into())
            }
            Self::Narrow(PhysicalType::FLOAT, ordinals) => {
                extend_fixed(ordinals, page, count, places, |bytes| {
                    float_ordinal(f32::from_le_bytes(bytes).into()) as i64
                })
            }
            Self::Narrow(PhysicalType::DOUBLE, ordinals) => {
                extend_fixed(ordinals, page, count, places, |bytes| {
                    float_ordinal(f64::from_le_bytes(bytes)) as i64
                })
            }
            Self::Narrow(_, ordinals) => extend_fixed(ordinals, page, count, places, i64::from_le_bytes),
            Self::Wide(width, units) => {
                let page = page.get(..count * *width)?;
                let value = |place: usize| signed_big_endian(&page[place * *width..][..*width]);
                match places {
                    Some(places) => units.extend(places.iter().map(|&place| value(place as usize))),
                    None => units.extend((0..count).map(value)),
                }
                Some(())
            }
            Self::Texts { bytes, ends } => extend_texts(bytes, ends, page, count, places),
        }
    }

    /// A row for each value. `None` if one is not a value of its type.
    pub(super) fn into_chunk(self) -> Option<Chunk> {
        match self {
            Self::Narrow(_, ordinals) => Some(Chunk::of_varied_integers(&ordinals)),
            Self::Wide(_, units) => {
                units.iter().all(|&units| Decimal::new(units, 0).is_some()).then(|| Chunk::of_numbers(units))
            }
            Self::Texts { bytes, ends } => {
                let texts = Strings { text: String::from_utf8(bytes).ok()?, ends };
                let are_whole = texts.ends.iter().all(|&end| texts.text.is_char_boundary(end));
                let most = limits::RECORD_BYTES.most;
                (are_whole && (texts.text.len() <= most || texts.iter().all(|text| text.len() <= most))).then(
                    || Chunk { ids: (0..texts.ends.len() as u32).collect(), entries: Entries::Texts(texts) },
                )
            }
        }
    }
}

fn extend_fixed<const BYTES: usize>(
    ordinals: &mut Vec<i64>,
    page: &[u8],
    count: usize,
    places: Option<&[u32]>,
    ordinal: impl Fn([u8; BYTES]) -> i64,
) -> Option<()> {
    let values = page.as_chunks().0.get(..count)?;
    match places {
        Some(places) => ordinals.extend(places.iter().map(|&place| ordinal(values[place as usize]))),
        None => ordinals.extend(values.iter().map(|&value| ordinal(value))),
    }
    Some(())
}

fn signed_big_endian(bytes: &[u8]) -> i128 {
    let sign = -i128::from(bytes[0] >> 7);
    bytes.iter().fold(sign, |number, &byte| number << 8 | i128::from(byte))
}

/// Each text follows its length.
fn extend_texts(
    bytes: &mut Vec<u8>,
    ends: &mut Vec<usize>,
    mut page: &[u8],
    count: usize,
    places: Option<&[u32]>,
) -> Option<()> {
    let wanted = places.map_or(count, <[u32]>::len);
    ends.reserve(wanted.min(page.len()));
    bytes.reserve(page.len() / count.max(1) * wanted);
    let mut next_text = || {
        let (&len, rest) = page.split_first_chunk()?;
        let (text, rest) = rest.split_at_checked(u32::from_le_bytes(len) as usize)?;
        page = rest;
        Some(text)
    };
    let (mut passed, mut text) = (0, &[][..]);
    for at in 0..wanted {
        let place = places.map_or(at, |places| places[at] as usize);
        while passed <= place {
            text = next_text()?;
            passed += 1;
        }
        bytes.extend_from_slice(text);
        ends.push(bytes.len());
    }
    Some(())
}
