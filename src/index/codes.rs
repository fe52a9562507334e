//! The codes of a layer's or a lookup's rows.

use std::ops::Range;

use crate::format::{
    Packed, Reader,
    hash::{self, Slots},
};
use smallvec::SmallVec;

/// A number for each layer or variable, on the stack for all but huge queries.
pub(super) type Scratch = SmallVec<[u32; 32]>;

/// The codes of some rows, by which a row can be found in constant time.
pub(super) struct Codes {
    pub fields: Vec<Packed>,
    /// All fields as one, if one load holds them.
    joined: Option<Packed>,
    pub slots: Option<Slots>,
}

impl Codes {
    pub(super) fn new(fields: Vec<Packed>, slots: Option<Slots>) -> Self {
        Self { joined: Packed::joined(&fields), fields, slots }
    }

    #[inline(always)]
    pub(super) fn hash(codes: &[u32]) -> u64 {
        hash::of_words(codes.iter().map(|&code| code.into()))
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, reader: &Reader<'_>, row: u32) {
        if let Some(first) = self.fields.first() {
            first.prefetch(reader, row.into());
        }
    }

    /// Whether a row has these codes.
    #[inline(always)]
    pub(super) fn matcher<'a>(
        &'a self,
        reader: &'a Reader<'_>,
        codes: &'a [u32],
    ) -> impl Fn(u32) -> bool + 'a {
        let mut word = 0u64;
        let mut too_wide = 0;
        for (field, &code) in self.fields.iter().zip(codes).rev() {
            (word, too_wide) =
                (word << field.width | u64::from(code), too_wide | u64::from(code) >> field.width);
        }
        let word = if too_wide == 0 { word } else { u64::MAX };
        #[inline(always)]
        move |row| match &self.joined {
            Some(joined) => joined.get(reader, row.into()) == word,
            None => self.has_codes(reader, row, codes),
        }
    }

    fn has_codes(&self, reader: &Reader<'_>, row: u32, codes: &[u32]) -> bool {
        self.fields.iter().zip(codes).all(|(field, &code)| field.get(reader, row.into()) == u64::from(code))
    }

    /// The row among `rows` that has these codes.
    pub(super) fn find(&self, reader: &Reader<'_>, rows: Range<u32>, codes: &[u32]) -> Option<u32> {
        hash::find(&self.slots, reader, rows, || Self::hash(codes), self.matcher(reader, codes))
    }
}
