//! Reading one number of a list, whether it is stored or implied.

use std::ops::RangeInclusive;

use super::{
    Reader,
    manifest::{self, Table},
};

/// What one unaligned 64-bit load is sure to hold.
const WORD_BITS: u32 = 56;

/// The same bits of every record of a table.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Packed {
    first_bit: u64,
    record_bits: u64,
    mask: u64,
    pub width: u32,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Field {
    Linear(u128),
    Packed(Packed),
}

impl Packed {
    fn new(first_bit: u64, record_bits: u64, width: u32) -> Self {
        Self { first_bit, record_bits, mask: (1 << width.min(WORD_BITS)) - 1, width }
    }

    /// The fields as one, if they lie side by side and one load holds them.
    pub(crate) fn joined(fields: &[Self]) -> Option<Self> {
        let first = fields.first()?;
        let width = fields.iter().map(|field| field.width).sum();
        let adjoin = |pair: &[Self]| {
            pair[1].first_bit == pair[0].first_bit + u64::from(pair[0].width)
                && pair[1].record_bits == first.record_bits
        };
        (width <= WORD_BITS && fields.windows(2).all(adjoin))
            .then(|| Self::new(first.first_bit, first.record_bits, width))
    }

    #[inline(always)]
    fn bit(&self, record: u64) -> u64 {
        self.first_bit.wrapping_add(record.wrapping_mul(self.record_bits))
    }

    /// For a field of at most 56 bits.
    #[inline(always)]
    pub(crate) fn get(&self, reader: &Reader<'_>, record: u64) -> u64 {
        reader.bits(self.bit(record)) & self.mask
    }

    /// [`Self::get`] of each of these records.
    #[inline(always)]
    pub(crate) fn get_all<const N: usize>(&self, reader: &Reader<'_>, records: &[u32; N]) -> [u64; N] {
        let mut numbers = reader.gather_bits(self.first_bit, self.record_bits as u32, records);
        numbers.iter_mut().for_each(|number| *number &= self.mask);
        numbers
    }

    /// Asks for the record that lies so many after each of these.
    #[inline(always)]
    pub(crate) fn prefetch_all(&self, reader: &Reader<'_>, records: &[u32], offset: i32) {
        let field = Self { first_bit: self.bit(offset as u64), ..*self };
        reader.prefetch_all(records.iter().map(move |&record| field.bit(record.into()) / 8));
    }

    /// Appends the field of each of these records. For a field of at most 32 bits.
    pub(crate) fn gather(&self, reader: &Reader<'_>, records: &[u32], numbers: &mut Vec<u32>) {
        let field = *self;
        numbers.extend(records.iter().map(|&record| field.get(reader, record.into()) as u32));
    }

    /// As [`Self::gather`], for records that tend to lie close together, whose blocks are then checked once.
    #[inline(always)]
    pub(crate) fn gather_nearby(
        &self,
        reader: &Reader<'_>,
        records: &[u32],
        span: &RangeInclusive<u32>,
    ) -> Vec<u32> {
        if span.start() == span.end() {
            return vec![self.get(reader, (*span.start()).into()) as u32; records.len()];
        }
        let mut numbers = vec![0; records.len()];
        let [first, last] = [span.start(), span.end()].map(|&record| self.bit(record.into()) / 8);
        if last.wrapping_sub(first) > 64 * records.len() as u64 {
            numbers.clear();
            self.gather(reader, records, &mut numbers);
        } else if let words @ [_, _, _, _, _, _, _, _, ..] = reader.words(first, last) {
            let last_word = words.len() - 8;
            let field = Self { first_bit: self.first_bit.wrapping_sub(first * 8), ..*self };
            for (number, &record) in numbers.iter_mut().zip(records) {
                let bit = field.bit(record.into());
                let word = words[last_word.min(bit as usize / 8)..]
                    .first_chunk()
                    .map_or(0, |word| u64::from_le_bytes(*word));
                *number = (word >> (bit % 8) & field.mask) as u32;
            }
        }
        numbers
    }

    #[inline(always)]
    pub(super) fn get_wide(&self, reader: &Reader<'_>, record: u64) -> u128 {
        if self.width <= WORD_BITS {
            return self.get(reader, record).into();
        }
        let word = |done: u32| {
            let bits = reader.bits(self.bit(record).wrapping_add(done.into()));
            u128::from(bits & ((1 << (self.width - done).min(WORD_BITS)) - 1)) << done
        };
        word(0) | word(WORD_BITS) | if self.width > 2 * WORD_BITS { word(2 * WORD_BITS) } else { 0 }
    }

    #[inline(always)]
    pub(crate) fn prefetch(&self, reader: &Reader<'_>, record: u64) {
        reader.prefetch(self.bit(record) / 8);
    }
}

impl Field {
    /// `None` unless the field lies within its table, and has `len` numbers of at most `most_bits`.
    pub(crate) fn resolve(
        field: manifest::Field,
        tables: &[Table],
        len: u64,
        most_bits: u32,
    ) -> Option<Self> {
        match field {
            manifest::Field::Linear { stride } => {
                let last = stride.checked_mul(len.saturating_sub(1).into())?;
                (u128::BITS - last.max(stride).leading_zeros() <= most_bits).then_some(Self::Linear(stride))
            }
            manifest::Field::Packed { table, offset, width } => {
                let table = tables.get(table as usize)?;
                let width = u32::from(width);
                let fits = (1..=most_bits).contains(&width)
                    && offset.checked_add(width)? <= table.record_bits
                    && len <= table.records;
                fits.then(|| {
                    Self::Packed(Packed::new(
                        table.offset * 8 + u64::from(offset),
                        table.record_bits.into(),
                        width,
                    ))
                })
            }
        }
    }

    /// For a field of at most 56 bits.
    #[inline(always)]
    pub(crate) fn get(&self, reader: &Reader<'_>, at: u64) -> u64 {
        match self {
            Self::Linear(stride) => at.wrapping_mul(*stride as u64),
            Self::Packed(packed) => packed.get(reader, at),
        }
    }

    #[inline]
    pub(crate) fn get_wide(&self, reader: &Reader<'_>, at: u64) -> u128 {
        match self {
            Self::Linear(stride) => stride.wrapping_mul(at.into()),
            Self::Packed(packed) => packed.get_wide(reader, at),
        }
    }

    #[inline(always)]
    pub(crate) fn prefetch(&self, reader: &Reader<'_>, at: u64) {
        if let Self::Packed(packed) = self {
            packed.prefetch(reader, at);
        }
    }
}
