//! The pages of one flat column of a row group, straight into a chunk.
//!
//! A dictionary and its indexes are already a chunk's entries and ids, so no value is looked up, hashed or copied for
//! each row, and a page with no wanted row is never decompressed. Every function gives `None` for what it cannot
//! read, be that a rare encoding or damage. Arrow's reader then reads it, or says what is wrong.

use std::ops::Range;

use parquet::{
    basic::Encoding,
    column::page::{Page, PageReader},
};

use super::{plain::Plain, runs};
use crate::table::chunk::{Chunk, NULL};

/// The wanted rows of a row group.
pub(super) struct Wanted<'a> {
    pub range: Range<usize>,
    /// If not all of the range is wanted, some ascending rows, counted from its start.
    pub rows: Option<&'a [u32]>,
}

/// A column that is being read.
pub(super) struct Decoder {
    is_optional: bool,
    values: Plain,
    /// The first so many values are those of the dictionary.
    dictionary_len: usize,
    /// For each row so far, the place of its value.
    places: Vec<u32>,
    /// Whether each row so far has a value to itself, in order.
    is_one_to_one: bool,
}

impl Wanted<'_> {
    pub(super) fn len(&self) -> usize {
        self.rows.map_or(self.range.len(), <[u32]>::len)
    }

    /// Those in a page, counted from its start, or `None` for all of it.
    fn within(&self, page: Range<usize>) -> Option<Vec<u32>> {
        let Some(rows) = self.rows else {
            let both = self.range.start.max(page.start)..self.range.end.min(page.end);
            return (both != page).then(|| both.map(|row| (row - page.start) as u32).collect());
        };
        let before = |end: usize| rows.partition_point(|&row| self.range.start + (row as usize) < end);
        let shift = self.range.start.wrapping_sub(page.start) as u32;
        Some(rows[before(page.start)..before(page.end)].iter().map(|row| row.wrapping_add(shift)).collect())
    }
}

impl Decoder {
    pub(super) fn new(values: Plain, is_optional: bool) -> Self {
        Self { is_optional, values, dictionary_len: 0, places: Vec::new(), is_one_to_one: true }
    }

    /// `group_rows` is how many rows the footer says that the pages have.
    pub(super) fn read(
        mut self,
        mut pages: impl PageReader,
        group_rows: usize,
        wanted: &Wanted<'_>,
    ) -> Option<Chunk> {
        let mut first_row = 0;
        self.places.reserve(wanted.len());
        while let Some(about) = pages.peek_next_page().ok()? {
            if about.is_dict {
                self.add_dictionary(pages.get_next_page().ok()??)?;
                continue;
            }
            let page_rows =
                first_row..first_row + about.num_levels.filter(|&rows| rows <= group_rows - first_row)?;
            first_row = page_rows.end;
            match wanted.within(page_rows) {
                Some(rows) if rows.is_empty() => pages.skip_next_page().ok()?,
                rows => self.add_page(&pages.get_next_page().ok()??, rows)?,
            }
        }
        if first_row != group_rows || self.places.len() != wanted.len() {
            return None;
        }
        let values = self.values.into_chunk()?;
        Some(if self.is_one_to_one { values } else { values.picked(self.places) })
    }

    fn add_dictionary(&mut self, page: Page) -> Option<()> {
        let Page::DictionaryPage {
            buf,
            num_values,
            encoding: Encoding::PLAIN | Encoding::PLAIN_DICTIONARY,
            ..
        } = page
        else {
            return None;
        };
        if self.values.len() > 0 {
            return None;
        }
        self.dictionary_len = num_values as usize;
        self.is_one_to_one = false;
        self.values.extend(&buf, self.dictionary_len, None)
    }

    /// `rows` are the wanted ones, unless that is all.
    fn add_page(&mut self, page: &Page, rows: Option<Vec<u32>>) -> Option<()> {
        let (levels, bytes) = self.levels_and_values(page)?;
        let mut count = page.num_values() as usize;
        // For each wanted row, its place among the values of the page, which has none for a NULL.
        let mut in_page = rows;
        if self.is_optional && !runs::are_all_ones(levels, count) {
            let mut by_row = Vec::new();
            runs::decode(levels, 1, count, &mut by_row)?;
            count = 0;
            for level in &mut by_row {
                let has_value = *level == 1;
                *level = if has_value { count as u32 } else { NULL };
                count += usize::from(has_value);
            }
            if count < by_row.len() {
                in_page = Some(match in_page {
                    Some(rows) => rows.iter().map(|&row| by_row[row as usize]).collect(),
                    None => by_row,
                });
                self.is_one_to_one = false;
            }
        }
        match page.encoding() {
            Encoding::PLAIN => self.add_plain(bytes, count, in_page),
            Encoding::PLAIN_DICTIONARY | Encoding::RLE_DICTIONARY => self.add_indexes(bytes, count, in_page),
            _ => None,
        }
    }

    /// The levels say which rows have a value.
    fn levels_and_values<'p>(&self, page: &'p Page) -> Option<(&'p [u8], &'p [u8])> {
        match page {
            Page::DataPage { buf, .. } if !self.is_optional => Some((&[], buf)),
            Page::DataPage { buf, def_level_encoding: Encoding::RLE, .. } => {
                let (&len, rest) = buf.split_first_chunk()?;
                rest.split_at_checked(u32::from_le_bytes(len) as usize)
            }
            Page::DataPageV2 { buf, def_levels_byte_len, rep_levels_byte_len: 0, .. } => {
                buf.split_at_checked(*def_levels_byte_len as usize)
            }
            _ => None,
        }
    }

    fn add_plain(&mut self, bytes: &[u8], count: usize, in_page: Option<Vec<u32>>) -> Option<()> {
        let first = self.values.len() as u32;
        let Some(mut in_page) = in_page else {
            self.values.extend(bytes, count, None)?;
            self.places.extend(first..first + count as u32);
            return Some(());
        };
        let mut next = first;
        self.places.extend(in_page.iter().map(|&place| {
            next += u32::from(place != NULL);
            if place == NULL { NULL } else { next - 1 }
        }));
        in_page.retain(|&place| place != NULL);
        self.values.extend(bytes, count, Some(&in_page))
    }

    fn add_indexes(&mut self, bytes: &[u8], count: usize, in_page: Option<Vec<u32>>) -> Option<()> {
        let (&width, bytes) = bytes.split_first().unwrap_or((&0, &[]));
        let mut all = Vec::new();
        let indexes = if in_page.is_some() { &mut all } else { &mut self.places };
        let start = indexes.len();
        runs::decode(bytes, width, count, indexes)?;
        let len = self.dictionary_len as u32;
        if indexes[start..].iter().fold(false, |any, &index| any | (index >= len)) {
            return None;
        }
        let index = |&place: &u32| all.get(place as usize).copied().unwrap_or(NULL);
        self.places.extend(in_page.unwrap_or_default().iter().map(index));
        Some(())
    }
}
