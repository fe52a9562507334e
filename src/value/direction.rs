//! Sort directions, and the codes that carry them.

use std::cmp::Ordering;

use super::Value;

/// How one key sorts. The default is ascending with NULLs last.
///
/// A variable with `len` values has the codes `0..=len`: one for each value and one for NULL, numbered
/// in the direction of its key. So everything that works on codes sorts ascending and knows no NULL.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Direction {
    pub descending: bool,
    pub nulls_first: bool,
}

impl Direction {
    /// The code of the `entry`-th smallest of `len` values.
    #[inline]
    pub(crate) fn code(self, entry: u32, len: u32) -> u32 {
        self.mirrored(entry, len) + u32::from(self.nulls_first)
    }

    #[inline]
    pub(crate) fn null_code(self, len: u32) -> u32 {
        if self.nulls_first { 0 } else { len }
    }

    /// The inverse of [`Self::code`]; `None` for NULL.
    #[inline]
    pub(crate) fn entry(self, code: u32, len: u32) -> Option<u32> {
        let place = code.wrapping_sub(u32::from(self.nulls_first));
        (place < len).then(|| self.mirrored(place, len))
    }

    #[inline]
    fn mirrored(self, place: u32, len: u32) -> u32 {
        if self.descending { len - 1 - place } else { place }
    }

    /// Which of two comparable values comes first.
    pub(crate) fn compare(self, a: &Value<'_>, b: &Value<'_>) -> Ordering {
        let (natural, reversed) = match a.compare(b) {
            Some(ordering) => (ordering, self.descending),
            None => (a.is_null().cmp(&b.is_null()), self.nulls_first),
        };
        if reversed { natural.reverse() } else { natural }
    }

    /// What follows a key in an `ORDER BY`.
    pub(crate) fn suffix(self) -> &'static str {
        match (self.descending, self.nulls_first) {
            (false, false) => "",
            (true, false) => " DESC",
            (false, true) => " NULLS FIRST",
            (true, true) => " DESC NULLS FIRST",
        }
    }
}
