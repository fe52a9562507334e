//! Some rows of a kept table. Each has one record, with a number for each column: an offset from the least ordinal, or that of a text.

use serde::{Deserialize, Serialize};

use crate::{
    format::{
        Body, Field, Numbers, Reader,
        coding::{LONGEST_CODED, ends_of},
        manifest,
        rows::Cell,
        symbols::{self, Decoder, Encoder, Symbols},
    },
    table::{
        chunk::{Chunk, Entries, NULL, Strings},
        spill::Summary,
    },
    value::{TextBuffer, Type},
};

#[derive(Serialize, Deserialize)]
pub(super) struct StoredPiece {
    pub rows: u32,
    columns: Vec<StoredColumn>,
}

#[derive(Serialize, Deserialize)]
struct StoredColumn {
    numbers: manifest::Field,
    /// If so, the number 0 is NULL, and the others are greater by 1.
    has_nulls: bool,
    values: StoredValues,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
enum StoredValues {
    Nulls,
    Ordinals {
        least: i128,
        most: i128,
    },
    /// `offsets` has the start of each in the table `bytes`, and the end.
    Texts {
        count: u32,
        bytes: u32,
        offsets: manifest::Field,
        /// If they are compressed: the table of the symbols, and the bytes of all texts.
        symbols: Option<(u32, u64)>,
    },
}

/// A column of a piece as it is about to be written.
pub(super) struct Draft {
    numbers: List,
    has_nulls: bool,
    bounds: Option<(i128, i128)>,
    texts: Option<DraftTexts>,
}

struct DraftTexts {
    bytes: Vec<u8>,
    ends: Vec<u64>,
    /// With the bytes of all texts.
    encoder: Option<(Encoder, u64)>,
}

impl DraftTexts {
    fn new(texts: Strings) -> Self {
        let sample = || texts.iter().step_by(texts.ends.len() / symbols::SAMPLE_TEXTS + 1).map(str::as_bytes);
        if (symbols::FEWEST_BYTES..=LONGEST_CODED as usize).contains(&texts.text.len())
            && let Some(encoder) = Encoder::new(sample())
        {
            let (bytes, lens) = encoder.encode(&Vec::from_iter(texts.iter().map(str::as_bytes)));
            let ends = ends_of(lens).collect();
            return Self { bytes, ends, encoder: Some((encoder, texts.text.len() as u64)) };
        }
        Self {
            bytes: texts.text.into_bytes(),
            ends: texts.ends.into_iter().map(|end| end as u64).collect(),
            encoder: None,
        }
    }
}

enum List {
    Narrow(Vec<u32>),
    Wide(Vec<u128>),
}

impl Draft {
    pub(super) fn new(chunk: Chunk) -> Self {
        let has_nulls = chunk.ids.contains(&NULL);
        let (bounds, shift) = (chunk.bounds(), u32::from(has_nulls));
        let narrow = |ids: &[u32], first: u32| {
            List::Narrow(ids.iter().map(|&id| if id == NULL { 0 } else { id - first + shift }).collect())
        };
        let least = bounds.map_or(0, |(least, _)| least);
        let (numbers, texts) = match chunk.entries {
            Entries::Range { min, .. } => (narrow(&chunk.ids, least.wrapping_sub(min) as u32), None),
            Entries::Numbers(_) => {
                let number = |&id: &u32| {
                    chunk.entries.ordinal(id).map_or(0, |own| own.abs_diff(least) + u128::from(shift))
                };
                (List::Wide(chunk.ids.iter().map(number).collect()), None)
            }
            Entries::Texts(_) => match without_repeats(chunk) {
                Chunk { entries: Entries::Texts(texts), ids } if !texts.ends.is_empty() => {
                    (narrow(&ids, 0), Some(DraftTexts::new(texts)))
                }
                Chunk { ids, .. } => (narrow(&ids, 0), None),
            },
        };
        Self { numbers, has_nulls, bounds, texts }
    }

    fn numbers(&self) -> Numbers<'_> {
        match &self.numbers {
            List::Narrow(numbers) => Numbers::U32(numbers),
            List::Wide(numbers) => Numbers::U128(numbers),
        }
    }
}

/// Texts that are mostly different are not searched for any.
fn without_repeats(chunk: Chunk) -> Chunk {
    let chunk = chunk.compacted();
    if chunk.entries.len() as usize > chunk.ids.len() / 2 {
        return chunk;
    }
    chunk.entries.interned(&Vec::from_iter(0..chunk.entries.len())).picked(chunk.ids)
}

pub(super) fn write(rows: usize, drafts: &[Draft], body: &mut Body<'_>) -> StoredPiece {
    let implied = Vec::from_iter(drafts.iter().map(|draft| draft.numbers().linear()));
    let stored = Vec::from_iter(
        drafts.iter().zip(&implied).filter(|(_, own)| own.is_none()).map(|(draft, _)| draft.numbers()),
    );
    let mut fields = if stored.is_empty() { Vec::new() } else { body.table(&stored) }.into_iter();
    let column = |(draft, implied): (&Draft, Option<manifest::Field>)| {
        let values = match (&draft.texts, draft.bounds) {
            (Some(DraftTexts { bytes, ends, encoder }), _) => StoredValues::Texts {
                count: ends.len() as u32,
                bytes: body.bytes(bytes),
                offsets: body.list(Numbers::U64(&[&[0], &ends[..]].concat())),
                symbols: encoder.as_ref().map(|(own, text_bytes)| (body.bytes(own.table()), *text_bytes)),
            },
            (_, Some((least, most))) => StoredValues::Ordinals { least, most },
            _ => StoredValues::Nulls,
        };
        Some(StoredColumn { numbers: implied.or_else(|| fields.next())?, has_nulls: draft.has_nulls, values })
    };
    StoredPiece { rows: rows as u32, columns: drafts.iter().zip(implied).filter_map(column).collect() }
}

/// A column of a piece as it is read.
pub(super) struct Column {
    numbers: Field,
    has_nulls: bool,
    values: Values,
}

enum Values {
    Nulls,
    Ordinals { least: i128, most: i128 },
    Texts(Texts),
}

struct Texts {
    count: u32,
    bytes: std::ops::Range<u64>,
    offsets: Field,
    symbols: Option<Symbols>,
    text_bytes: usize,
}

/// `None` if the piece points outside the file, or does not have these types.
pub(super) fn resolve(
    piece: &StoredPiece,
    types: &[Type],
    tables: &[manifest::Table],
) -> Option<Vec<Column>> {
    const OFFSET_BITS: u32 = 48;
    let column = |(stored, value_type): (&StoredColumn, &Type)| {
        let values = match (stored.values, value_type.is_kept_as_text()) {
            (StoredValues::Nulls, _) => Values::Nulls,
            (StoredValues::Ordinals { least, most }, false) if least <= most => {
                Values::Ordinals { least, most }
            }
            (StoredValues::Texts { count, bytes, offsets, symbols }, true) if count <= piece.rows => {
                let table = tables.get(bytes as usize)?;
                let offsets = Field::resolve(offsets, tables, u64::from(count) + 1, OFFSET_BITS)?;
                Values::Texts(Texts {
                    count,
                    bytes: table.offset..table.offset.checked_add(table.records)?,
                    offsets,
                    symbols: symbols
                        .map_or(Some(None), |(own, _)| Symbols::resolve(own, tables).map(Some))?,
                    text_bytes: symbols.map_or(table.records, |(_, bytes)| bytes) as usize,
                })
            }
            _ => return None,
        };
        let numbers = Field::resolve(stored.numbers, tables, piece.rows.into(), u128::BITS)?;
        Some(Column { numbers, has_nulls: stored.has_nulls, values })
    };
    (piece.columns.len() == types.len()).then(|| piece.columns.iter().zip(types).map(column).collect())?
}

impl Column {
    /// `None` for NULL.
    #[inline]
    fn number(&self, reader: &Reader<'_>, row: u32) -> Option<u128> {
        self.numbers.get_wide(reader, row.into()).checked_sub(self.has_nulls.into())
    }

    #[inline]
    pub(super) fn cell<'f>(&self, reader: &Reader<'f>, row: u32, buffer: &'f TextBuffer) -> Cell<'f> {
        match (self.number(reader, row), &self.values) {
            (None, _) | (_, Values::Nulls) => Cell::Null,
            (Some(offset), Values::Ordinals { least, .. }) => {
                Cell::Ordinal(least.wrapping_add_unsigned(offset))
            }
            (Some(number), Values::Texts(texts)) => Cell::Text(texts.get(reader, number, buffer)),
        }
    }

    pub(super) fn chunk(&self, reader: &Reader<'_>, rows: impl ExactSizeIterator<Item = u32>) -> Chunk {
        /// Reading all texts at once is about so many times as fast as reading each.
        const TEXTS_A_ROW: usize = 4;
        let count = rows.len();
        let id_below = |len: u32| {
            move |row| match self.number(reader, row) {
                Some(number) if number < len.into() => number as u32,
                Some(_) => reader.broken(),
                None => NULL,
            }
        };
        match &self.values {
            Values::Nulls => Chunk::nulls(count),
            &Values::Ordinals { least, most } => match i32::try_from(most.abs_diff(least)) {
                Ok(span) => Chunk {
                    entries: Entries::Range { min: least, len: span as u32 + 1 },
                    ids: rows.map(id_below(span as u32 + 1)).collect(),
                },
                Err(_) => Chunk::of_ordinals(&Vec::from_iter(
                    rows.map(|row| Some(least.wrapping_add_unsigned(self.number(reader, row)?))),
                )),
            },
            Values::Texts(texts) if count * TEXTS_A_ROW >= texts.count as usize => Chunk {
                entries: Entries::Texts(texts.all(reader)),
                ids: rows.map(id_below(texts.count)).collect(),
            },
            Values::Texts(texts) => {
                let buffer = TextBuffer::default();
                Chunk::of_texts(rows.map(|row| Some(texts.get(reader, self.number(reader, row)?, &buffer))))
            }
        }
    }

    pub(super) fn summary(&self, rows: usize) -> Summary {
        let (bounds, entry_bytes) = match &self.values {
            Values::Nulls => (None, 0),
            &Values::Ordinals { least, most } if most.abs_diff(least) <= i32::MAX as u128 => {
                (Some((least, most)), 0)
            }
            &Values::Ordinals { least, most } => (Some((least, most)), (rows * size_of::<i128>()) as u64),
            Values::Texts(texts) => (
                None,
                (texts.text_bytes as u64).saturating_add(u64::from(texts.count) * size_of::<usize>() as u64),
            ),
        };
        let has_values = rows > 0 && !matches!(self.values, Values::Nulls);
        Summary { rows, has_values, may_have_nulls: self.has_nulls, bounds, entry_bytes }
    }
}

impl Texts {
    #[inline]
    fn get<'f>(&self, reader: &Reader<'f>, number: u128, buffer: &'f TextBuffer) -> &'f str {
        if number >= self.count.into() {
            return reader.broken();
        }
        let [start, end] =
            [0, 1].map(|next| self.bytes.start + self.offsets.get(reader, number as u64 + next));
        let text = match self.symbols {
            Some(symbols) => {
                Decoder::at(symbols, reader).text(reader.bytes(start..end), self.text_bytes, buffer)
            }
            None => str::from_utf8(reader.bytes(start..end)).ok(),
        };
        text.unwrap_or_else(|| reader.broken())
    }

    /// After a fault there are none, so the reader must be asked before they are used.
    fn all(&self, reader: &Reader<'_>) -> Strings {
        let (stored, mut start) = (reader.bytes(self.bytes.clone()), 0);
        let mut ends =
            Vec::from_iter((1..=self.count).map(|at| self.offsets.get(reader, at.into()) as usize));
        let bytes = self.symbols.map_or_else(
            || Some(stored.to_vec()),
            |symbols| {
                let (decoder, mut room, mut len) = (
                    Decoder::at(symbols, reader),
                    vec![0; Decoder::room_for(stored.len(), self.text_bytes)],
                    0,
                );
                for end in &mut ends {
                    len += decoder
                        .decode(stored.get(std::mem::replace(&mut start, *end)..*end)?, &mut room[len..])?;
                    *end = len;
                }
                room.truncate(len);
                Some(room)
            },
        );
        match bytes.map(String::from_utf8) {
            Some(Ok(text)) if ends.is_sorted() && ends.iter().all(|&end| text.is_char_boundary(end)) => {
                Strings { text, ends }
            }
            _ => reader.broken(),
        }
    }
}
