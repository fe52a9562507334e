//! The items of a list as numbers of one width, end to end and little-endian.
//!
//! An item's *word* is its ordinal, or for a float its 64 bits. A float of width 4 is stored as one of 32 bits.

use super::{Type, Value};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Packing {
    is_of_floats: bool,
    width: u8,
}

impl Packing {
    /// `None` unless items of the type can have so many bytes.
    pub(crate) fn new(item_type: Type, width: u8) -> Option<Self> {
        let is_of_floats = item_type == Type::Float;
        let widths: &[u8] = if is_of_floats { &[4, 8] } else { &[1, 2, 4, 8] };
        (widths.contains(&width) && !item_type.is_kept_as_text()).then_some(Self { is_of_floats, width })
    }

    pub(crate) fn narrowest(item_type: Type, words: &[i64]) -> Option<Self> {
        let all = [1, 2, 4, 8].into_iter().filter_map(|width| Self::new(item_type, width));
        all.into_iter().find(|own| words.iter().all(|&word| own.holds(word)))
    }

    pub(crate) fn width(self) -> u8 {
        self.width
    }

    fn holds(self, word: i64) -> bool {
        let unused = i64::BITS - 8 * u32::from(self.width);
        match self.is_of_floats && unused > 0 {
            true => f64::from(f64::from_bits(word as u64) as f32).to_bits() == word as u64,
            false => word << unused >> unused == word,
        }
    }

    /// It must hold the word.
    #[inline]
    pub(crate) fn write(self, word: i64, room: &mut [u8]) {
        let is_single = self.is_of_floats && self.width == 4;
        let stored = if is_single { (f64::from_bits(word as u64) as f32).to_bits().into() } else { word };
        room.copy_from_slice(&stored.to_le_bytes()[..self.width.into()]);
    }

    /// Appends the word of each item.
    #[inline(always)]
    pub(crate) fn read(self, bytes: &[u8], words: &mut Vec<i64>) {
        #[inline(always)]
        fn each<const N: usize>(bytes: &[u8], words: &mut Vec<i64>, word: impl Fn([u8; N]) -> i64) {
            words.extend(bytes.as_chunks().0.iter().map(|&own| word(own)));
        }
        match self.width {
            4 if self.is_of_floats => {
                each(bytes, words, |own| f64::from(f32::from_le_bytes(own)).to_bits() as i64)
            }
            1 => each(bytes, words, |own| i8::from_le_bytes(own).into()),
            2 => each(bytes, words, |own| i16::from_le_bytes(own).into()),
            4 => each(bytes, words, |own| i32::from_le_bytes(own).into()),
            _ => each(bytes, words, i64::from_le_bytes),
        }
    }
}

/// `None` for NULL, and for what takes more than 64 bits.
pub(crate) fn word_of(item: Value<'_>, item_type: Type) -> Option<i64> {
    match item {
        Value::Float(float) => Some(float.to_bits() as i64),
        _ => item_type.ordinal(&item)?.try_into().ok(),
    }
}

pub(super) fn item_of(word: i64, item_type: Type) -> Value<'static> {
    if item_type == Type::Float { f64::from_bits(word as u64).into() } else { item_type.value(word.into()) }
}
