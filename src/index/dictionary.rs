//! Between the codes of a variable and its values.

use std::ops::Range;

use crate::{
    format::{
        Field, Reader,
        hash::{self, Slots},
    },
    value::{Direction, Type, Value},
};

pub(super) struct Dictionary {
    pub value_type: Type,
    pub direction: Direction,
    pub len: u32,
    pub values: Values,
    /// A rider has an entry for each row of its layer. They are not sorted, and cannot be searched.
    pub is_rider: bool,
}

/// Ascending, unless they are a rider's. Numbers are ordinals, counted from `min`.
pub(super) enum Values {
    Range { min: i128 },
    Numbers { min: i128, offsets: Field, slots: Option<Slots> },
    Texts { offsets: Field, bytes: Range<u64>, slots: Option<Slots> },
}

impl Dictionary {
    #[inline]
    pub(super) fn value<'a>(&self, reader: &Reader<'a>, code: u32) -> Value<'a> {
        self.direction.entry(code, self.len).map_or(Value::Null, |entry| self.entry(reader, entry))
    }

    /// As [`Self::value`]. An integer is written in place, which spares copying a whole `Value` just built.
    #[inline(always)]
    pub(super) fn read_into<'a>(&self, reader: &Reader<'a>, code: u32, cell: &mut Value<'a>) {
        match (self.direction.entry(code, self.len), &self.values, self.value_type) {
            (Some(entry), Values::Range { min }, Type::Integer) => {
                *cell = Value::Integer((*min as i64).wrapping_add(entry.into()))
            }
            _ => *cell = self.value(reader, code),
        }
    }

    pub(super) fn entry<'a>(&self, reader: &Reader<'a>, entry: u32) -> Value<'a> {
        match self.entry_ordinal(reader, entry) {
            Some(ordinal) => self.value_type.value(ordinal),
            None => self.value_type.value_kept_as(
                str::from_utf8(self.entry_bytes(reader, entry)).unwrap_or_else(|_| reader.broken()),
            ),
        }
    }

    /// `None` for NULL and for text.
    #[inline]
    pub(super) fn ordinal(&self, reader: &Reader<'_>, code: u32) -> Option<i128> {
        self.entry_ordinal(reader, self.direction.entry(code, self.len)?)
    }

    #[inline]
    pub(super) fn entry_ordinal(&self, reader: &Reader<'_>, entry: u32) -> Option<i128> {
        match &self.values {
            Values::Range { min } => Some(min.wrapping_add(entry.into())),
            Values::Numbers { min, offsets, .. } => {
                Some(min.wrapping_add_unsigned(offsets.get_wide(reader, entry.into())))
            }
            Values::Texts { .. } => None,
        }
    }

    #[inline]
    pub(super) fn entry_bytes<'a>(&self, reader: &Reader<'a>, entry: u32) -> &'a [u8] {
        let Values::Texts { offsets, bytes, .. } = &self.values else { return &[] };
        reader.bytes(text_span(reader, offsets, bytes, entry))
    }

    /// `None` if the variable has no such value.
    #[inline(always)]
    pub(super) fn code(&self, reader: &Reader<'_>, value: &Value<'_>) -> Option<u32> {
        match (value, &self.values) {
            (Value::Null, _) => Some(self.direction.null_code(self.len)),
            (&Value::Integer(integer), Values::Range { min }) if matches!(self.value_type, Type::Integer) => {
                let entry = integer.wrapping_sub(*min as i64) as u64;
                (entry < self.len.into()).then(|| self.direction.code(entry as u32, self.len))
            }
            _ => self.find(reader, value).map(|entry| self.direction.code(entry, self.len)),
        }
    }

    /// The inverse of [`Self::entry`].
    pub(super) fn find(&self, reader: &Reader<'_>, value: &Value<'_>) -> Option<u32> {
        let offset = |min: i128| {
            self.value_type
                .ordinal(value)
                .filter(|&ordinal| ordinal >= min)
                .map(|ordinal| ordinal.abs_diff(min))
        };
        match (&self.values, value) {
            (Values::Range { min }, _) => {
                offset(*min).filter(|&entry| entry < self.len.into()).map(|entry| entry as u32)
            }
            (Values::Numbers { min, offsets, slots }, _) => {
                let offset = offset(*min)?;
                hash::find(
                    slots,
                    reader,
                    0..self.len,
                    || hash::of_number(offset),
                    |entry| offsets.get_wide(reader, entry.into()) == offset,
                )
            }
            (Values::Texts { slots, .. }, _) => {
                let text = self.value_type.cast(*value).kept()?;
                hash::find(
                    slots,
                    reader,
                    0..self.len,
                    || hash::of_text(text.as_bytes()),
                    |entry| self.entry_bytes(reader, entry) == text.as_bytes(),
                )
            }
        }
    }

    /// Whether an entry is this value, as [`Self::find`] compares them.
    pub(super) fn is_entry(&self, reader: &Reader<'_>, entry: u32, value: &Value<'_>) -> bool {
        match self.entry_ordinal(reader, entry) {
            Some(ordinal) => self.value_type.ordinal(value) == Some(ordinal),
            None => self
                .value_type
                .cast(*value)
                .kept()
                .is_some_and(|text| self.entry_bytes(reader, entry) == text.as_bytes()),
        }
    }
}

/// Where an entry's text lies within `bytes`.
#[inline(always)]
pub(super) fn text_span(reader: &Reader<'_>, offsets: &Field, bytes: &Range<u64>, entry: u32) -> Range<u64> {
    let start = bytes.start + offsets.get(reader, entry.into());
    let end = bytes.start + offsets.get(reader, u64::from(entry) + 1);
    if start <= end && end <= bytes.end { start..end } else { reader.broken() }
}
