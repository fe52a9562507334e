//! A row as bytes, for what a live index reads and writes one row at a time.
//!
//! Each cell starts with a number, which is 0 for NULL. Otherwise it is 1 more than the length of the text that follows, or than
//! the ordinal with its sign in the lowest bit. Equal rows have equal bytes.

use crate::value::{Type, Value};

/// Seven bits a byte, the lowest first.
#[inline]
pub(crate) fn push_number(out: &mut Vec<u8>, number: impl Into<u128>) {
    let mut number = number.into();
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

/// Some bytes after their length.
#[inline]
pub(crate) fn push_bytes(out: &mut Vec<u8>, bytes: &[u8]) {
    push_number(out, bytes.len() as u64);
    out.extend_from_slice(bytes);
}

/// A value of a column, as it is stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cell<'a> {
    Null,
    Ordinal(i128),
    Text(&'a str),
}

impl<'a> Cell<'a> {
    #[inline]
    pub(crate) fn push(self, out: &mut Vec<u8>) {
        match self {
            Self::Null => out.push(0),
            Self::Ordinal(ordinal) => push_number(out, ((ordinal << 1) ^ (ordinal >> 127)) as u128 + 1),
            Self::Text(text) => {
                push_number(out, text.len() as u64 + 1);
                out.extend_from_slice(text.as_bytes());
            }
        }
    }

    #[inline]
    pub(crate) fn value(self, value_type: Type) -> Value<'a> {
        match self {
            Self::Null => Value::Null,
            Self::Ordinal(ordinal) => value_type.value(ordinal),
            Self::Text(text) => value_type.value_kept_as(text),
        }
    }
}

/// A row of which only some cells are known. The others are spelled as NULL.
#[derive(Default)]
#[cfg_attr(not(feature = "postgres"), allow(dead_code, reason = "only a follower needs it"))]
pub(crate) struct PartialRow {
    pub cells: Vec<u8>,
    /// Their places, in ascending order.
    unknown: Vec<usize>,
}

#[cfg_attr(not(feature = "postgres"), allow(dead_code, reason = "only a follower needs it"))]
impl PartialRow {
    pub(crate) fn push_unknown(&mut self, place: usize) {
        self.unknown.push(place);
        Cell::Null.push(&mut self.cells);
    }

    pub(crate) fn is_whole(&self) -> bool {
        self.unknown.is_empty()
    }

    /// With the cells of another row where its own are not known.
    pub(crate) fn filled_from(&self, other: &[u8], types: &[Type]) -> Vec<u8> {
        let mut filled = Vec::with_capacity(other.len());
        for (place, (own, other)) in cells(&self.cells, types).zip(cells(other, types)).enumerate() {
            if self.unknown.contains(&place) { other } else { own }.push(&mut filled);
        }
        filled
    }
}

/// Returns whether the type has that value.
#[inline]
pub(crate) fn push_value(out: &mut Vec<u8>, value: Value<'_>, value_type: Type) -> bool {
    if value.is_null() {
        Cell::Null.push(out);
        true
    } else if value_type.is_kept_as_text() {
        value_type.cast(value).kept().map(|text| Cell::Text(&text).push(out)).is_some()
    } else {
        value_type.ordinal(&value).map(|ordinal| Cell::Ordinal(ordinal).push(out)).is_some()
    }
}

/// What is still to be read. Each method gives `None` if the bytes end too soon or make no sense.
#[derive(Clone, Copy)]
pub(crate) struct Bytes<'a>(pub &'a [u8]);

impl<'a> Bytes<'a> {
    #[inline]
    fn wide_number(&mut self) -> Option<u128> {
        let mut number = 0;
        for shift in (0..u128::BITS).step_by(7) {
            let byte = *self.0.split_off_first()?;
            number |= u128::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Some(number);
            }
        }
        None
    }

    #[inline]
    pub(crate) fn number(&mut self) -> Option<u64> {
        self.wide_number()?.try_into().ok()
    }

    /// The inverse of [`push_bytes`].
    #[inline]
    pub(crate) fn bytes(&mut self) -> Option<&'a [u8]> {
        let len = self.number()?.try_into().ok()?;
        self.0.split_off(..len)
    }

    #[inline]
    pub(crate) fn cell(&mut self, value_type: Type) -> Option<Cell<'a>> {
        let Some(number) = self.wide_number()?.checked_sub(1) else { return Some(Cell::Null) };
        if value_type.is_kept_as_text() {
            return str::from_utf8(self.0.split_off(..number.try_into().ok()?)?).ok().map(Cell::Text);
        }
        Some(Cell::Ordinal((number >> 1) as i128 ^ -((number & 1) as i128)))
    }

    /// The bytes of the next cell.
    #[inline]
    pub(crate) fn skip_cell(&mut self, value_type: Type) -> Option<&'a [u8]> {
        let (all, number) = (self.0, self.wide_number()?);
        if value_type.is_kept_as_text() {
            self.0.split_off(..number.saturating_sub(1).try_into().ok()?)?;
        }
        Some(&all[..all.len() - self.0.len()])
    }
}

/// The cells of a row, one for each type. Those that it lacks are NULL.
#[inline]
pub(crate) fn cells<'a>(row: &'a [u8], types: &[Type]) -> impl Iterator<Item = Cell<'a>> {
    let mut rest = Bytes(row);
    types.iter().map(move |&value_type| rest.cell(value_type).unwrap_or(Cell::Null))
}

#[inline]
pub(crate) fn cell_at<'a>(row: &'a [u8], types: &[Type], place: usize) -> Cell<'a> {
    let mut rest = Bytes(row);
    let skipped = types[..place].iter().try_for_each(|&value_type| rest.skip_cell(value_type).map(drop));
    skipped.and_then(|()| rest.cell(types[place])).unwrap_or(Cell::Null)
}

#[inline]
pub(crate) fn values<'a>(row: &'a [u8], types: &[Type]) -> impl Iterator<Item = Value<'a>> {
    cells(row, types).zip(types).map(|(cell, &value_type)| cell.value(value_type))
}

/// Replaces `out` by some cells of a row, whose places ascend.
#[inline]
pub(crate) fn project(row: &[u8], types: &[Type], places: &[usize], out: &mut Vec<u8>) {
    let (mut rest, mut next) = (Bytes(row), 0);
    out.clear();
    for &place in places {
        let skipped = types[next..=place].iter().map(|&value_type| rest.skip_cell(value_type));
        out.extend_from_slice(skipped.last().flatten().unwrap_or_default());
        next = place + 1;
    }
}

/// That of some cells. Files hold it, so it never changes.
#[inline]
pub(crate) fn hash(cells: &[u8]) -> u64 {
    xxhash_rust::xxh3::xxh3_64(cells)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::value::Decimal;

    #[test]
    fn the_widest_values_come_back() {
        let most = 10i128.pow(38) - 1;
        let [least, greatest] = [-most, most].map(|units| Value::Decimal(Decimal::new(units, 0).unwrap()));
        let row = [
            least,
            Value::Text(""),
            Value::Null,
            greatest,
            Value::Float(-0.5),
            Value::Text("é"),
            i64::MIN.into(),
        ];
        let types = row.map(|value| value.value_type().unwrap_or(Type::Text));
        let (mut bytes, mut some) = (Vec::new(), Vec::new());
        assert!(row.iter().zip(types).all(|(&value, own)| push_value(&mut bytes, value, own)));
        assert!(values(&bytes, &types).eq(row));
        project(&bytes, &types, &[3, 5], &mut some);
        assert!(values(&some, &[types[3], types[5]]).eq([row[3], row[5]]));
        assert!(!push_value(&mut bytes, Value::Float(0.5), Type::Integer));
    }
}
