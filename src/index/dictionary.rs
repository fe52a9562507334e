//! Between the codes of a variable and its values.

use super::texts::Texts;
use crate::{
    format::{
        Field, Reader,
        hash::{self, Slots},
    },
    value::{Direction, TextBuffer, Type, Value},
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
    Texts { texts: Texts, slots: Option<Slots> },
}

impl Dictionary {
    /// A compressed text then stays in memory for as long as the index is open.
    #[inline]
    pub(super) fn value<'a>(&'a self, reader: &Reader<'a>, code: u32) -> Value<'a> {
        self.value_with(reader, code, None)
    }

    #[inline]
    pub(super) fn value_with<'a>(
        &'a self,
        reader: &Reader<'a>,
        code: u32,
        buffer: Option<&'a TextBuffer>,
    ) -> Value<'a> {
        self.direction.entry(code, self.len).map_or(Value::Null, |entry| self.entry(reader, entry, buffer))
    }

    /// As [`Self::value_with`]. An integer is written in place, which spares copying a whole `Value` just built.
    #[inline(always)]
    pub(super) fn read_into<'a>(
        &'a self,
        reader: &Reader<'a>,
        code: u32,
        buffer: Option<&'a TextBuffer>,
        cell: &mut Value<'a>,
    ) {
        match (self.direction.entry(code, self.len), &self.values, self.value_type) {
            (Some(entry), Values::Range { min }, Type::Integer) => {
                *cell = Value::Integer((*min as i64).wrapping_add(entry.into()))
            }
            _ => *cell = self.value_with(reader, code, buffer),
        }
    }

    pub(super) fn entry<'a>(
        &'a self,
        reader: &Reader<'a>,
        entry: u32,
        buffer: Option<&'a TextBuffer>,
    ) -> Value<'a> {
        match &self.values {
            Values::Texts { texts, .. } => texts.value(reader, entry, buffer),
            _ => self
                .entry_ordinal(reader, entry)
                .map_or(Value::Null, |ordinal| self.value_type.value(ordinal)),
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
    pub(super) fn entry_bytes<'a>(&'a self, reader: &Reader<'a>, entry: u32) -> &'a [u8] {
        if let Values::Texts { texts, .. } = &self.values { texts.kept(reader, entry) } else { &[] }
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
            (Values::Texts { texts, slots }, _) => {
                let text = self.value_type.cast(*value).kept()?;
                hash::find(
                    slots,
                    reader,
                    0..self.len,
                    || hash::of_text(text.as_bytes()),
                    |entry| texts.is_kept_as(reader, entry, &text),
                )
            }
        }
    }

    /// Whether an entry is this value, as [`Self::find`] compares them.
    pub(super) fn is_entry(&self, reader: &Reader<'_>, entry: u32, value: &Value<'_>) -> bool {
        match &self.values {
            Values::Texts { texts, .. } => {
                self.value_type.cast(*value).kept().is_some_and(|text| texts.is_kept_as(reader, entry, &text))
            }
            _ => self.value_type.ordinal(value) == self.entry_ordinal(reader, entry),
        }
    }
}
